"""QuantLib's calibration helpers as plain data."""
