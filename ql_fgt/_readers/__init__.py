"""QuantLib's objects read into plain data: curves, models, trades, coupons and calibration helpers."""

from ql_fgt._readers.releases import check_quantlib

check_quantlib()  # first, as the other modules use QuantLib's names when they are imported
