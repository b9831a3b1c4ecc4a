"""Standard swaps on a trade's conventions, from which its representatives are chosen."""

from typing import Any, NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._fit.bootstrap.matching import longest_swaps
from ql_fgt._fit.bootstrap.targets import StandardSwaps, TargetLegs
from ql_fgt._fit.quoted_options import joined_flows
from ql_fgt._readers.coupon_legs import (
    DAYS_IN_MONTH,
    SHORTEST_PERIOD,
    CouponLeg,
    CouponLegs,
    coupon_legs,
    period_months,
)
from ql_fgt._readers.targets.swap_curves import SwapCurves
from ql_fgt._readers.vols.vol_reader import swap_lengths


class _Periods(NamedTuple):
    """The fixed periods that all of a trade's standard swaps share."""

    days: Ints  # On each of these days one period ends and the next starts.
    accrued: Floats  # This is the year fraction accrued from the first day to each.


class _Rows(NamedTuple):
    """Periods of standard swaps, each in the swaps of the targets `first` to `last`."""

    start: Ints
    end: Ints
    accrual: Floats
    period: Ints  # This is the index of `end` in `_Periods.days`.
    first: Ints
    last: Ints


def standard_swaps(
    instrument: Any, starts: Ints, ends: Ints, curves: SwapCurves, *, may_run_on: bool = True
) -> tuple[TargetLegs, StandardSwaps]:
    """Return swaps from each of `starts`, for rights whose last payments are on `ends`.

    Each swap has a first period of its own, and shares the later ones. Those are the periods of the trade's fixed leg,
    extended at both ends, or whole years if it has no fixed leg that a market could quote.
    """
    targets, coupons = np.arange(len(starts)), coupon_legs(instrument)
    longest, easing = longest_swaps((ends - starts) / 365.25)
    limits = starts + np.ceil(365.25 * (longest + easing)).astype(np.int64) if may_run_on else ends
    fixed = coupons.conventional_fixed
    lagging = _lagging_leg(coupons)
    if fixed is not None and lagging is not None:
        fixed = fixed._replace(payment=fixed.end)  # The periods then follow the accrual dates.
    days, accrued = _periods(fixed, coupons.daily_accrual, int(starts[0]), int(ends.max()), int(limits.max()))
    resets = max(round(period_months(fixed) / period_months(coupons.main_floating or fixed)), 1)
    own = np.minimum(np.searchsorted(days, starts + SHORTEST_PERIOD), len(days) - 1)
    shared = np.arange(own[0] + 1, len(days))
    period = np.concatenate([own, shared])
    start, end = np.concatenate([starts, days[shared - 1]]), days[period]
    first = np.concatenate([targets, np.zeros_like(shared)])
    last = np.concatenate([targets, np.searchsorted(own, shared) - 1])

    accrual = accrued[period] - np.interp(start, days, accrued)
    legs = _period_legs(_Rows(start, end, accrual, period, first, last), resets, lagging, curves)
    places = np.arange(len(days))
    allowed = (places == own[:, None]) | (
        (places > own[:, None]) & (days <= limits[:, None] + SHORTEST_PERIOD)
    )
    start_times, end_times = curves.times(starts), curves.times(ends)
    lengths = allowed * swap_lengths(starts[:, None], days)
    return legs, StandardSwaps(
        start_times,
        lengths,
        end_times - start_times,
        swap_lengths(starts, ends),
        (curves.last_day() - starts) / 365.25,
    )


def _lagging_leg(coupons: CouponLegs) -> CouponLeg | None:
    """Return the floating leg, if the trade has both kinds and pays its floating coupons after their ends."""
    leg = coupons.main_floating
    return leg if coupons.conventional_fixed and leg and (leg.payment > leg.end).any() else None


def _period_legs(rows: _Rows, resets: int, lagging: CouponLeg | None, curves: SwapCurves) -> TargetLegs:
    """Return the terms of the periods' coupons. Each period has `resets` floating coupons and one fixed coupon.

    A floating coupon pays F(start) / F(end) - 1, which makes two terms. Coupons are paid as long after their ends as
    those of the leg `lagging` are, if there is one.
    """
    edges = np.rint(np.linspace(rows.start, rows.end, resets + 1)).astype(np.int64)
    forecasts = curves.forecasts(edges.ravel()).reshape(edges.shape)
    ends = paid = edges[1:].ravel()
    if lagging is not None:
        paid = ends + np.rint(np.interp(ends, lagging.end, lagging.payment - lagging.end)).astype(np.int64)
    known = curves.unit_payments(paid, np.tile(rows.first, resets), np.tile(rows.last, resets))
    ones, starts = np.ones(len(known.value)), curves.times(edges[:-1].ravel())
    growths = known._replace(
        value=known.value * (forecasts[:-1] / forecasts[1:]).ravel(),
        start=starts,
        end=curves.times(ends),
        power=ones,
    )
    return TargetLegs(
        joined_flows(growths, known),
        floating=np.concatenate([ones, -ones]),
        annuity=np.append(np.zeros(2 * len(ones) - len(rows.accrual)), rows.accrual),
        margin=np.zeros(2 * len(ones)),
        period=np.tile(rows.period, 2 * resets),
        start_day=np.append(edges[:-1], paid),
        end_day=np.append(ends, paid),
        payment_day=np.tile(paid, 2),
    )


def _periods(leg: CouponLeg | None, daily: float, first: int, end: int, last: int) -> _Periods:
    """Return periods from the day `first` or earlier to about `last`, for a trade whose final payment is on `end`."""
    days, accruals, length = np.array([end]), np.empty(0), 365.25
    if leg is not None:
        days, accruals = np.append(leg.start[0], leg.payment), leg.accrual
        length = DAYS_IN_MONTH * period_months(leg)
    earlier, later = (length * np.arange(1, gap / length + 2) for gap in (days[0] - first, last - days[-1]))
    accruals = np.concatenate(
        [np.full(len(earlier), daily * length), accruals, np.full(len(later), daily * length)]
    )
    days = np.rint(np.concatenate([days[0] - earlier[::-1], days, days[-1] + later])).astype(np.int64)
    accrued, kept = np.append(0.0, accruals.cumsum()), days <= last
    if days[kept][-1] < end - SHORTEST_PERIOD:  # The other leg outlasts the fixed one.
        return _Periods(np.append(days[kept], end), np.append(accrued[kept], np.interp(end, days, accrued)))
    return _Periods(days[kept], accrued[kept])
