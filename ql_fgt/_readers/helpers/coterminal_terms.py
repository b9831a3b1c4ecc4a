"""The terms of the helpers that `coterminal_helpers` builds."""

from typing import Any, NamedTuple

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._fit.bootstrap.market_prices import TargetSwaptions
from ql_fgt._fit.bootstrap.representatives import target_swaps
from ql_fgt._fit.bootstrap.targets import NO_RIGHT
from ql_fgt._readers.coupon_legs import CouponLeg, PlainSwap
from ql_fgt._readers.helpers.any_helper import naming
from ql_fgt._readers.releases import exercise_of
from ql_fgt._readers.targets.target_reader import TargetReader
from ql_fgt._readers.trades.exercises import visible_rebates
from ql_fgt._readers.trades.reading import read_contract
from ql_fgt._readers.vols.vol_reader import swap_lengths

# A representative swap whose length is within this relative distance of whole periods is the trade's own swap.
_WHOLE_MONTHS = 1e-4
_NO_DATE = "the trade has no exercise date after today that delivers a coupon"


class HelperTerms(NamedTuple):
    """The terms of one co-terminal or representative swaption."""

    expiry: ql.Date
    length: ql.Period
    end: ql.Date | ql.Period
    strike: float
    nominal: float = 1.0
    # This is the representative swap's forward, if the helper's will differ from it.
    forward: float | None = None


def _months(years: float) -> ql.Period:
    """Return a length in years as a period of whole months, and at least one."""
    return ql.Period(max(round(12 * years), 1), ql.Months)


def representative_terms(trade: Any, reader: TargetReader, period: int) -> list[HelperTerms]:
    """Return the terms of the trade's representative swaptions. `period` is the fixed leg's, in months."""
    reading = read_contract(trade, reader.model)
    contract, quoted = reading.contract, reader.read(trade, reading)
    if quoted is None or quoted.targets.rights[0] == NO_RIGHT:
        raise FgtError(_NO_DATE)
    swaps = target_swaps([(contract, quoted.targets)], reader.model.factor_model())
    strikes, dates = (
        swaps.forward + TargetSwaptions(swaps, [quoted]).distance,
        quoted.targets.dates,
    )
    swaptions = []
    # Of two dates that share a volatility piece, the one with the larger weight is used.
    for place in dates.mixing().argmax(axis=1).tolist():
        day = int(quoted.targets.days[place])
        years, strike, forward = (float(column[place]) for column in (swaps.length, strikes, swaps.forward))
        length = _months(years)
        rounding = 12 * years / length.length()
        size = abs(float(swaps.nominal[place])) / contract.nominal * rounding
        whole = abs(rounding - 1) < _WHOLE_MONTHS and length.length() % period == 0
        swaptions.append(
            HelperTerms(ql.Date(day), length, length, strike, size or 1.0, None if whole else forward)
        )
    return swaptions


def rest_of_swap(swaption: Any, swap: PlainSwap, curve: ql.YieldTermStructureHandle) -> list[HelperTerms]:
    """Return the terms of the Europeans into the rest of a plain swap. Their strikes absorb the spread and rebates."""
    exercise, end = exercise_of(swaption), int(swap.fixed.end[-1])
    # Of two rebates on one date, the larger is kept.
    rebates = dict(sorted(zip(exercise.dates(), visible_rebates(exercise), strict=False)))

    def annuity(leg: CouponLeg, expiry: ql.Date) -> float:
        """Return the sum of accrual * discount factor over the leg's periods that start on or after the expiry."""
        kept = leg.start >= expiry.serialNumber()
        return float(leg.accrual[kept] @ [curve.discount(ql.Date(day)) for day in leg.payment[kept].tolist()])

    def strike(expiry: ql.Date) -> float:
        """Return the fixed rate that gives the rest of the swap the same value with no spread and no rebate."""
        margin = swap.spread * annuity(swap.floating, expiry)
        if expiry in rebates:
            amount, paid = rebates[expiry]
            margin += swap.floating.sign * amount * curve.discount(ql.Date(paid)) / swap.nominal
        return swap.rate - margin / annuity(swap.fixed, expiry)

    with naming("the co-terminal swaptions"):
        return [
            HelperTerms(expiry, _months(float(swap_lengths(start, end))), ql.Date(end), strike(expiry))
            for start, expiry in _starts_and_expiries(exercise, swap.fixed.start.tolist()).items()
        ]


def _starts_and_expiries(exercise: ql.Exercise, starts: list[int]) -> dict[int, ql.Date]:
    """Return, for each first accrual day that a future exercise can deliver, the last exercise date that does so."""
    days = sorted(date.serialNumber() for date in exercise.dates())
    if exercise.type() == ql.Exercise.American:
        days = [*(start for start in starts if days[0] <= start < days[-1]), days[-1]]
    today = ql.Settings.instance().evaluationDate.serialNumber()
    expiries = {
        next(s for s in starts if s >= day): ql.Date(day) for day in days if today < day <= starts[-1]
    }
    if not expiries:
        raise FgtError(_NO_DATE)
    return expiries
