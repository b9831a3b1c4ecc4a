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
    # This gives the price by QuantLib's Bachelier engine on the reader's `nearest_curve`.
    on_model_curve: Formulas
    observables: list[Any]  # The reading depends only on these and on the model's curve.


def annuity_of(days: list[int], amounts: ArrayLike, market: Market) -> Annuity:
    """Return the annuity that pays these amounts on these days: each payment's present value and time."""
    market.expect_payments(days)
    discounts, times = np.array(list(map(market.payment, days))).T
    return Annuity(amounts * discounts, times)


def leg_annuity(leg: CouponLeg, market: Market) -> Annuity:
    """Return the annuity of a leg, which pays nominal * accrual for each coupon."""
    return annuity_of(leg.payment.tolist(), leg.nominal * leg.accrual, market)


def root_time(day: int, today: int) -> float:
    """Return sqrt(T) for an expiry day. Helpers measure T by Actual/365 from the evaluation date, on any curve."""
    return math.sqrt(max(day - today, 0) / 365)


def swaption_label(days_to_expiry: int, days_of_swap: int) -> str:
    """Return a swaption's expiry and length as a label, such as "2y x 5y"."""
    return f"{tenor_text(days_to_expiry)} x {tenor_text(days_of_swap)}"


def tenor_text(days: int) -> str:
    """Return a number of days as a rounded tenor, such as "7d", "18m" or "2y"."""
    months = round(days / 30.4375)
    if months < 1:
        return f"{days}d"
    return f"{months}m" if months % 12 else f"{months // 12}y"
