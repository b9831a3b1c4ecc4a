"""Every QuantLib method that the package wraps. Each wrapper calls the original unless our objects are involved."""

from ql_fgt._plugin.patches import baskets, bonds, calibration, composites, constructors, coupons, instruments  # noqa: F401
