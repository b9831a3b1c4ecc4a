"""Every QuantLib method that the package wraps. Each wrapper calls the original unless our objects are involved."""

from ql_fgt._plugin.patches import (  # noqa: F401
    baskets,
    bond_prices,
    calibration,
    composites,
    constructors,
    coupons,
    instruments,
)
