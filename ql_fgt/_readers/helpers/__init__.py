"""Reads QuantLib's calibration helpers into plain data."""
