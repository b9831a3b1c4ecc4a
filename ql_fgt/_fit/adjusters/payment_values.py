"""What the adjusters have done to each coupon, and the warnings about that."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.warning import QUOTED_PRECISION, FgtApproximationWarning, FgtInputWarning, FgtWarning
from ql_fgt._fit.adjusters.adjustment import AdjustedCoupons, Adjustment
from ql_fgt._model.coupons.today import todays_state_law, value_today
from ql_fgt._model.factors import FactorModel


class PaymentValues(NamedTuple):
    """Today's values of the adjusted coupons that are paid on one day, in currency."""

    day: int
    model_value: float
    market_value: float
    out_of_reach: float


def payment_values(adjustment: Adjustment, model: FactorModel) -> list[PaymentValues]:
    """Return the adjusted coupons' values for each payment day, in order. `model` gives the unadjusted values."""
    totals = defaultdict[int, Floats](lambda: np.zeros(3))
    for day, group, number in _distinct_coupons(adjustment):
        coupon = group.originals[number]
        unadjusted = value_today(coupon, todays_state_law(coupon, model))
        totals[day] += unadjusted, group.market_values[number], group.out_of_reach[number]
    return [PaymentValues(day, *totals[day].tolist()) for day in sorted(totals)]


def adjustment_warnings(adjustment: Adjustment) -> tuple[FgtWarning, ...]:
    """Return warnings about stray quotes, and about value that the model cannot reach."""
    strays = dict.fromkeys(stray for group in adjustment.groups for stray in group.marks.warnings)
    found: list[FgtWarning] = [
        FgtInputWarning(f"{stray}, and bears on a coupon: check that quote") for stray in strays
    ]
    size = sum(group.out_of_reach[number] for _, group, number in _distinct_coupons(adjustment))
    if size > QUOTED_PRECISION * adjustment.original.nominal:
        found.append(
            FgtApproximationWarning(
                f"no option in the model reaches {size:.2g} of the coupons' market value, so that much counts as fixed "
                "amounts when a right is weighed. A smile may imply a negative probability, or the model may leave a "
                "rate next to no variance, as one factor does a spread: see `adjustments`"
            )
        )
    return tuple(found)


def _distinct_coupons(adjustment: Adjustment) -> Iterator[tuple[int, AdjustedCoupons, int]]:
    """Yield (payment day, group, index in the group) once for each adjusted coupon of the trade.

    A contract may hold several copies of one coupon. If it has held coupons, only those are yielded. Otherwise the
    copies that are yielded for a payment day are those of the first right that delivers that day.
    """
    contract, first_rights = adjustment.original, dict[int, int]()
    for coupon in contract.coupons:
        if seen := coupon.observation:
            first_rights[seen.payment_day] = min(
                coupon.first, first_rights.get(seen.payment_day, coupon.first)
            )
    for group in adjustment.groups:
        for number, (place, coupon) in enumerate(
            zip(group.marks.places.tolist(), group.originals, strict=True)
        ):
            assert coupon.observation is not None
            day = coupon.observation.payment_day
            is_held = place >= len(contract.coupons)
            if is_held if contract.held_coupons else coupon.first == first_rights[day]:
                yield day, group, number
