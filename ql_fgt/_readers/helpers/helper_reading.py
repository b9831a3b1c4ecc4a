"""A calibration helper's instrument, as plain data."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ql_fgt._fit.formulas import Formulas
from ql_fgt._fit.quoted_options import Annuity, QuotedOptions
from ql_fgt._readers.coupon_legs import CouponLeg
from ql_fgt._readers.market import Market


class HelperReading(NamedTuple):
    """A helper's swaption or cap in the market as it stands."""

    label: str
    nominal: float
    quoted: QuotedOptions  # Its formula is the helper's `blackPrice`. Its vol is not filled in.
    on_model_curve: (
        Formulas  # This gives the price by QuantLib's Bachelier engine on the reader's `nearest_curve`.
    )
    observables: list[Any]  # The reading depends only on these and on the model's curve.


def annuity_of(days: list[int], amounts: ArrayLike, market: Market) -> Annuity:
    market.expect_payments(days)
    discounts, times = np.array(list(map(market.payment, days))).T
    return Annuity(amounts * discounts, times)


def leg_annuity(leg: CouponLeg, market: Market) -> Annuity:
    return annuity_of(leg.payment.tolist(), leg.nominal * leg.accrual, market)


def root_time(day: int, today: int) -> float:
    """Return sqrt(T) for an expiry day. Helpers measure T by Actual/365 from the evaluation date, on any curve."""
    return math.sqrt(max(day - today, 0) / 365)


def swaption_label(days_to_expiry: int, days_of_swap: int) -> str:
    return f"{tenor_text(days_to_expiry)} x {tenor_text(days_of_swap)}"


def tenor_text(days: int) -> str:
    months = round(days / 30.4375)
    if months < 1:
        return f"{days}d"
    return f"{months}m" if months % 12 else f"{months // 12}y"
