"""Calibration helpers: our engine inside QuantLib's calibration, and a calibration of our own."""

from ql_fgt._adapter.calibration import hook

hook.install()
