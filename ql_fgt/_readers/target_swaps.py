"""The swaps behind a trade's targets: its own if they are plain, and otherwise standard ones on its conventions."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._fit.bootstrap.targets import OwnSwaps, StandardSwaps, TargetLegs, deliveries, joined
from ql_fgt._model.contract import Contract, Flows
from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupon_legs import CouponLeg, PlainSwap, coupon_legs
from ql_fgt._readers.market import Dates, Discounts, Market
from ql_fgt._readers.trades.reading import trade_of
from ql_fgt._readers.vols import swap_lengths

SHORTEST_PERIOD = 10  # days: anything shorter is a payment lag or a notice
_LONGEST_PERIOD = 400  # days: a fixed leg with longer periods shows no market's convention
_LONGEST_SWAP = 10_958  # days, or 30 years: quotes go no further, so only a longer trade gets a longer swap
_DAYS_IN_MONTH = 365.25 / 12
_AMOUNT_TOLERANCE = 1e-11  # per unit of nominal


def aligned(swap: PlainSwap, days: Ints) -> Any:
    """Which of these exercise days deliver both legs from one date on, as the market's swaptions do."""
    fixed, floating = (np.append(leg.start, 0)[np.searchsorted(leg.start, days)] for leg in swap[:2])
    return (fixed > 0) & (np.abs(fixed - floating) < SHORTEST_PERIOD)


def own_swaps(swap: PlainSwap, days: Ints, market: Market, oas: float) -> tuple[TargetLegs, OwnSwaps]:
    """With the contract's flows, the fixed coupons make the floating leg; `market` has no spread."""
    fixed, floating = swap.fixed, swap.floating
    payment, accrual, last = _delivered(fixed, days)
    margin = np.zeros(len(accrual))
    if swap.spread:
        more_payment, more_accrual, more_last = _delivered(floating, days)
        payment, last = np.append(payment, more_payment), np.append(last, more_last)
        accrual, margin = np.append(accrual, 0 * more_accrual), np.append(margin, swap.spread * more_accrual)
    flows = _flows(market, payment, np.zeros_like(last), last)
    lengths = swap_lengths(floating.start[np.searchsorted(floating.start, days)], floating.end[-1])
    legs = TargetLegs(flows, swap.rate * accrual, accrual, margin, np.zeros_like(last), payment, payment)
    return legs, OwnSwaps(floating.sign * swap.nominal, swap.rate, lengths, oas)


def _delivered(leg: CouponLeg, days: Ints) -> tuple[Ints, Floats, Ints]:
    """The payment days and accruals of the coupons that any of `days` delivers, and the last one that does."""
    last = np.searchsorted(days, leg.start, side="right") - 1
    return leg.payment[last >= 0], leg.accrual[last >= 0], last[last >= 0]


def delivers_only(
    swap: PlainSwap, contract: Contract, rights: Ints, days: Ints, market: Market, oas: float
) -> bool:
    """Whether each right is worth the swap's coupons from its day on, so that no fee, cap or notice comes in."""
    end = market.times[int(max(swap.fixed.payment.max(), swap.floating.payment.max()))]
    if contract.coupons or contract.flows.payment.max(initial=0.0) > end:
        return False
    target, term = deliveries(contract.flows, rights)
    values = contract.flows.value[term] * np.exp(oas * contract.flows.payment[term])
    gaps = np.bincount(target, values, len(rights))
    for leg in swap[:2]:
        payment, _, last = _delivered(leg, days)
        try:
            amounts = list(map(native.CashFlow_amount, leg.coupons[len(leg.coupons) - len(last) :]))
        except RuntimeError:  # a coupon with no pricer
            return False
        by_last = np.bincount(
            last, np.multiply(amounts, market.discounts.of_days(payment.tolist())), len(rights)
        )
        gaps = gaps - leg.sign * by_last[::-1].cumsum()[::-1]
    return bool(np.abs(gaps).max() <= _AMOUNT_TOLERANCE * abs(swap.nominal))


def forecast_curve(instrument: Any, market: Market) -> Any:
    """That of the standard swaps: the curve of the trade's first index, or the model's if it has none."""
    for index in trade_of(instrument).indexes:
        with suppress(RuntimeError):  # an index whose coupons have all fixed needs no curve that works
            curve = index.forwardingTermStructure()
            curve.maxDate()
            return curve
    return market.curves.own


class _Periods(NamedTuple):
    days: Ints  # where one period ends and the next starts
    accrued: Floats  # by each of those days, since the first


class _Rows(NamedTuple):
    """Periods of standard swaps, each in the swaps of the targets `first` to `last`."""

    start: Ints
    end: Ints
    accrual: Floats
    period: Ints  # the place of `end` in `_Periods`
    first: Ints
    last: Ints


def standard_swaps(
    instrument: Any, starts: Ints, ends: Ints, market: Market, *, may_run_on: bool = True
) -> tuple[TargetLegs, StandardSwaps]:
    """Swaps from each of `starts`, for rights whose last payments are on `ends`.

    They share their periods, but for a first one of their own. Those are the periods of the trade's fixed leg,
    carried on at both ends, or years of Actual/365 if it has none.
    """
    curve, targets = forecast_curve(instrument, market), np.arange(len(starts))
    reach = min(map(_last_day, (curve, market.curves.discounting()))) - SHORTEST_PERIOD
    limits = np.maximum(ends, np.minimum(starts + _LONGEST_SWAP, reach)) if may_run_on else ends
    coupons = coupon_legs(instrument)
    fixed = conventional_leg(coupons.fixed)
    days, accrued = _periods(fixed, int(starts[0]), int(ends.max()), int(limits.max()))
    resets = max(round(period_months(fixed) / period_months(next(iter(coupons.floating), fixed))), 1)
    own = np.minimum(np.searchsorted(days, starts + SHORTEST_PERIOD), len(days) - 1)
    shared = np.arange(own[0] + 1, len(days))
    period = np.concatenate([own, shared])
    start, end = np.concatenate([starts, days[shared - 1]]), days[period]
    first = np.concatenate([targets, np.zeros_like(shared)])
    last = np.concatenate([targets, np.searchsorted(own, shared) - 1])

    accrual = accrued[period] - np.interp(start, days, accrued)
    legs = _period_legs(_Rows(start, end, accrual, period, first, last), resets, curve, market)
    places = np.arange(len(days))
    allowed = (places == own[:, None]) | (
        (places > own[:, None]) & (days <= limits[:, None] + SHORTEST_PERIOD)
    )
    start_times, end_times = (np.array(market.times.of_days(edge.tolist())) for edge in (starts, ends))
    lengths = allowed * swap_lengths(starts[:, None], days)
    return legs, StandardSwaps(start_times, lengths, end_times - start_times)


def _period_legs(rows: _Rows, resets: int, curve: Any, market: Market) -> TargetLegs:
    """A floating coupon is its growth less 1. Each period has `resets` of them, and a fixed one with the last."""
    edges = np.rint(np.linspace(rows.start, rows.end, resets + 1)).astype(np.int64)
    forecasts = np.reshape(
        Discounts(curve, Dates(), "the forecast curve").of_days(edges.ravel().tolist()), edges.shape
    )
    known = _flows(market, edges[1:].ravel(), np.tile(rows.first, resets), np.tile(rows.last, resets))
    ones, starts = np.ones(len(known.value)), np.array(market.times.of_days(edges[:-1].ravel().tolist()))
    growths = known._replace(
        value=known.value * (forecasts[:-1] / forecasts[1:]).ravel(), start=starts, power=ones
    )
    return TargetLegs(
        joined(growths, known),
        floating=np.concatenate([ones, -ones]),
        annuity=np.append(np.zeros(2 * len(ones) - len(rows.accrual)), rows.accrual),
        margin=np.zeros(2 * len(ones)),
        period=np.tile(rows.period, 2 * resets),
        start_day=np.append(edges[:-1], edges[1:]),
        end_day=np.append(edges[1:], edges[1:]),
    )


def _periods(leg: CouponLeg | None, first: int, end: int, last: int) -> _Periods:
    """From no later than the day `first` to about `last`, for a trade whose final payment is on `end`."""
    days, accruals, length, daily = np.array([end]), np.empty(0), 365.25, 1 / 365
    if leg is not None:
        days, accruals = np.append(leg.start[0], leg.payment), leg.accrual
        daily = leg.accrual.sum() / (leg.end - leg.start).sum()
        length = _DAYS_IN_MONTH * period_months(leg)
    earlier, later = (length * np.arange(1, gap / length + 2) for gap in (days[0] - first, last - days[-1]))
    accruals = np.concatenate(
        [np.full(len(earlier), daily * length), accruals, np.full(len(later), daily * length)]
    )
    days = np.rint(np.concatenate([days[0] - earlier[::-1], days, days[-1] + later])).astype(np.int64)
    accrued, kept = np.append(0.0, accruals.cumsum()), days <= last
    if days[kept][-1] < end - SHORTEST_PERIOD:  # the other leg outlasts the fixed one
        return _Periods(np.append(days[kept], end), np.append(accrued[kept], np.interp(end, days, accrued)))
    return _Periods(days[kept], accrued[kept])


def conventional_leg(fixed_legs: list[CouponLeg]) -> CouponLeg | None:
    """The fixed leg with the most coupons, if its periods and day count could be those of a market's swaps."""
    leg = max(fixed_legs, key=lambda leg: len(leg.coupons), default=None)
    if leg is None or not SHORTEST_PERIOD < np.median(leg.end - leg.start) < _LONGEST_PERIOD:
        return None
    return leg if (leg.accrual > 0).all() and (np.diff(leg.payment, prepend=leg.start[0]) > 0).all() else None


def period_months(leg: CouponLeg | None) -> int:
    """The usual length of a period, which a stub at either end does not show; a year if there is no leg."""
    if leg is None:
        return 12
    lengths = leg.end - leg.start
    return max(round(float(np.median(lengths) if len(lengths) > 3 else lengths.max()) / _DAYS_IN_MONTH), 1)


def _last_day(curve: Any) -> int:
    return int((ql.Date.maxDate() if curve.allowsExtrapolation() else curve.maxDate()).serialNumber())


def _flows(market: Market, days: Ints, first: Ints, last: Ints) -> Flows:
    """A unit paid on each day."""
    listed, zeros = days.tolist(), np.zeros(len(days))
    values, times = np.array(market.discounts.of_days(listed)), np.array(market.times.of_days(listed))
    return Flows(values, times, times, times, zeros, zeros, first, last)
