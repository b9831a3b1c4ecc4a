"""QuantLib's objects read into plain data: curves, models, trades, coupons and calibration helpers."""

from ql_fgt._readers import releases  # noqa: F401  (first, as it refuses a QuantLib that is too old)
