"""Every QuantLib method that the package wraps. Each wrapper hands over to the original unless we are needed."""

from ql_fgt._plugin.patches import baskets, bonds, calibration, composites, constructors, coupons, instruments  # noqa: F401
