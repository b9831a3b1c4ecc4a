"""This package reads QuantLib's curves, models, trades, coupons and calibration helpers into plain data."""

from ql_fgt._readers import releases  # noqa: F401  (first, as it refuses a QuantLib that is too old)
