"""The swaps behind a trade's targets, where its rights deliver plain ones."""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats, Ints, sums_by
from ql_fgt._fit.bootstrap.targets import OwnSwaps, TargetLegs, deliveries
from ql_fgt._model.contract import Contract
from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupon_legs import SHORTEST_PERIOD, CouponLeg, CouponLegs, PlainSwap, coupon_legs
from ql_fgt._readers.targets.swap_curves import SwapCurves
from ql_fgt._readers.vols.vol_reader import swap_lengths

_AMOUNT_TOLERANCE = 1e-11  # Two values are equal if they differ by less than this per unit of nominal.


class _Group(NamedTuple):
    """Exercise days that enter the same swap."""

    legs: CouponLegs
    swap: PlainSwap
    places: Ints  # These are the indices of the days.


def quotable_days(instrument: Any, days: Ints) -> NDArray[np.bool_]:
    """Return which exercise days deliver both legs of a plain swap from one date on, as the market's swaptions do."""
    is_quotable = np.zeros(len(days), bool)
    for _, swap, places in _groups(instrument, days):
        fixed, floating = (
            np.append(leg.start, 0)[np.searchsorted(leg.start, days[places])] for leg in swap[:2]
        )
        is_quotable[places] = (fixed > 0) & (np.abs(fixed - floating) < SHORTEST_PERIOD)
    return is_quotable


def own_swaps(
    instrument: Any, contract: Contract, rights: Ints, days: Ints, curves: SwapCurves
) -> tuple[TargetLegs, OwnSwaps] | None:
    """Return the swaps that these rights, on `quotable_days`, deliver; or None if they deliver anything more."""
    rows, (nominals, rates, lengths) = [], np.empty((3, len(days)))
    delivered = cache(partial(_delivered_flows, contract, rights, curves.oas))
    for legs, swap, places in _groups(instrument, days):
        # The answer does not depend on the market, so it is kept.
        if (key := days[places].tobytes()) not in legs.delivered_plainly:
            values, ends = delivered()[:, places]
            legs.delivered_plainly[key] = not contract.coupons and _delivers_only(
                legs, values, ends.max(), days[places], curves, _AMOUNT_TOLERANCE * contract.nominal
            )
        if not legs.delivered_plainly[key]:
            return None
        fixed, floating = swap.fixed, swap.floating
        nominals[places], rates[places] = floating.sign * swap.nominal, swap.rate
        lengths[places] = swap_lengths(
            floating.start[np.searchsorted(floating.start, days[places])], floating.end[-1]
        )
        # The contract's flows are the floating leg less the fixed one, so adding the fixed coupons leaves the former.
        for leg, weights in ((fixed, (swap.rate, 1.0, 0.0)), (floating, (0.0, 0.0, swap.spread))):
            if any(weights):
                is_delivered, last = _delivered(leg, days[places])
                first, accrual = np.full(len(last), places[0]), leg.accrual[is_delivered]
                rows.append((leg.payment[is_delivered], first, places[last], *np.outer(weights, accrual)))
    payment, first, last, *parts = map(np.concatenate, zip(*rows, strict=True))
    flows, no_periods = curves.unit_payments(payment, first, last), np.zeros_like(last)
    target_legs = TargetLegs._make((flows, *parts, no_periods, payment, payment, payment))
    return target_legs, OwnSwaps(nominals, rates, lengths, curves.oas)


def _groups(instrument: Any, days: Ints) -> list[_Group]:
    """Return the days by the swap that they enter, or nothing unless each swap is one that the market quotes."""
    by_day: dict[int, Any] | None = getattr(instrument, "_fgt_swaps_by_day", None)
    if by_day is None:
        entered = [(coupon_legs(instrument), np.arange(len(days)))]
    else:
        entered = [(coupon_legs(by_day[day]), np.array([place])) for place, day in enumerate(days.tolist())]
    groups = [
        _Group(legs, legs.quoted_swap, places) for legs, places in entered if legs.quoted_swap is not None
    ]
    return groups if len(groups) == len(entered) else []


def _delivered(leg: CouponLeg, days: Ints) -> tuple[NDArray[np.bool_], Ints]:
    """Return which coupons any of `days` delivers, and for each of those the index of the last day that does."""
    last = np.searchsorted(days, leg.start, side="right") - 1
    return last >= 0, last[last >= 0]


def _delivered_flows(contract: Contract, rights: Ints, oas: float) -> Floats:
    """Return the value of each right's flows without the spread, and in a second row the time of its last payment."""
    flows, ends = contract.flows, np.zeros(len(rights))
    target, term = deliveries(flows, rights)
    np.maximum.at(ends, target, flows.payment[term])
    return np.array([sums_by(target, (flows.value * np.exp(oas * flows.payment))[term], len(rights)), ends])


def _delivers_only(
    legs: CouponLegs, values: Floats, end: float, days: Ints, curves: SwapCurves, slack: float
) -> bool:
    """Return whether flows of these values and this end are the coupons from each day on, with no fee or notice."""
    every_leg, gaps = [*legs.fixed, *legs.floating], values
    if end > curves.market.times[max(int(leg.payment.max()) for leg in every_leg)]:
        return False
    for leg in every_leg:
        is_delivered, last = _delivered(leg, days)
        try:
            amounts = [native.CashFlow_amount(leg.coupons[place]) for place in np.flatnonzero(is_delivered)]
        except RuntimeError:  # A coupon has no pricer.
            return False
        by_last = sums_by(last, amounts * curves.discounts(leg.payment[is_delivered]), len(days))
        gaps = gaps - leg.sign * by_last[::-1].cumsum()[::-1]
    return bool(np.abs(gaps).max() <= slack)
