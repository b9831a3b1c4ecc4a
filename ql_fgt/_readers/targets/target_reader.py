"""Chooses the Europeans that a trade's model is fitted to."""

from typing import Any

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._fit.bootstrap.dates import SPACING, FittedDates, fitted_dates
from ql_fgt._fit.bootstrap.targets import (
    NO_RIGHT,
    OwnSwaps,
    QuotedTargets,
    StandardSwaps,
    TargetLegs,
    Targets,
    deliveries,
)
from ql_fgt._induction.stopping_problem import useful_rights
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._readers.coupon_legs import SHORTEST_PERIOD
from ql_fgt._readers.days import days_at
from ql_fgt._readers.market import explaining, iso
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.targets.own_swaps import own_swaps, quotable_days
from ql_fgt._readers.targets.standard_swaps import standard_swaps
from ql_fgt._readers.targets.swap_curves import SwapCurves
from ql_fgt._readers.targets.target_vols import quoted_targets
from ql_fgt._readers.trades.reading import trade_of
from ql_fgt._readers.trades.trade import Reading
from ql_fgt._readers.vols.vol_reader import VolReader, swap_lengths

_COTERMINAL_SPACING = 365  # A trade with no exercise dates gets targets this many days apart.


def is_at_the_money(strike: str) -> bool:
    """Return whether the setting `strike` is "atm" rather than "deal". Raise FgtError if it is neither."""
    if strike not in ("atm", "deal"):
        raise FgtError(f'`strike` must be "atm" or "deal", not {strike!r}')
    return strike == "atm"


class TargetReader:
    """Gives trades their targets, in the market as it stands."""

    def __init__(self, model: ModelReader, vols: VolReader, *, at_the_money: bool) -> None:
        self.model, self.vols, self.at_the_money = model, vols, at_the_money

    def read(self, instrument: Any, reading: Reading) -> QuotedTargets | None:
        """Return the targets with their vols, or None if the trade's price depends on no vol."""
        targets = self.choose(instrument, reading)
        return None if targets is None else self.quoted(reading, targets)

    def choose(self, instrument: Any, reading: Reading, *, always: bool = False) -> Targets | None:
        """Return the targets alone. Only with `always` does a trade whose price depends on no vol get any."""
        contract = reading.contract
        with explaining():
            choice = _TargetChooser(instrument, reading, self)
            targets = choice.of_rights()
            if targets is None and (always or contract.times.any() or contract.has_coupons):
                targets = choice.coterminal()
        return targets

    def quoted(self, reading: Reading, targets: Targets, model: FactorModel | None = None) -> QuotedTargets:
        """Return the targets with their vols. `model` is the one to be fitted, if that is not the engine's."""
        model = model or self.model.factor_model()
        return quoted_targets([(reading.job(model).for_fit(), targets)], model, self.vols)[0]


class _TargetChooser:
    """Chooses the targets of one trade in one market."""

    def __init__(self, instrument: Any, reading: Reading, reader: TargetReader) -> None:
        self._instrument, self._contract, self._reader = instrument, reading.contract, reader
        self._days, self._end = np.array(reading.days, np.int64), last_payment(reading.contract)
        self._curves = SwapCurves(reader.model, trade_of(instrument))
        self._today = max(self._curves.market.reference, self._curves.market.settings.today)

    def of_rights(self) -> Targets | None:
        """Return the trade's own Europeans if they are on plain swaps, and otherwise those that stand for them."""
        contract, days = self._contract, self._days
        rights = useful_rights(contract)
        rights = rights[contract.times[rights] > self._curves.market.times[self._today]]
        if not len(rights):
            return None
        if (first := int(days[rights[0]])) <= (reference := self._reader.vols.reference):
            raise FgtError(
                f"`vols` is dated {iso(reference)}, and so has no vol for the exercise date {iso(first)}: give it an "
                "earlier reference date, or no settlement days"
            )
        if len(quotable := rights[quotable_days(self._instrument, days[rights])]):
            chosen, dates = self._thinned(quotable)
            if swaps := own_swaps(self._instrument, contract, chosen, days[chosen], self._curves):
                return self._targets(chosen, days[chosen], dates, *swaps)
        while len(rights):
            chosen, dates = self._thinned(rights)
            starts, ends = _spans(contract, chosen)
            if (is_brief := 365 * (ends - starts) < SHORTEST_PERIOD).any():
                rights = np.setdiff1d(rights, chosen[is_brief])
                continue
            starts, ends = days_at(np.array([starts, ends]), self._reader.model.curve)
            # The swaps start in order, so that they can share periods.
            starts = np.minimum.accumulate(starts[::-1])[::-1]
            standard = standard_swaps(self._instrument, np.maximum(starts, days[chosen]), ends, self._curves)
            return self._targets(chosen, days[chosen], dates, *standard)
        return None

    def coterminal(self) -> Targets | None:
        """Return swaptions at the money whose swaps end with the trade, or None if too little of it is left.

        They expire at yearly intervals back from that end. With under a year left, one expires half way to it.
        """
        end = int(days_at(np.array([self._end]), self._reader.model.curve)[0])
        today = max(self._today, self._reader.vols.reference)
        days = np.arange(end - _COTERMINAL_SPACING, today, -_COTERMINAL_SPACING)[::-1]
        if not len(days):
            days = np.array([(today + 1 + end) // 2])
        if end - days[-1] <= SHORTEST_PERIOD:
            return None
        legs, _ = standard_swaps(
            self._instrument, days, np.full(len(days), end), self._curves, may_run_on=False
        )
        ones, places = np.ones(len(days)), np.arange(len(days))
        swaps = OwnSwaps(self._contract.nominal * ones, 0 * ones, swap_lengths(days, end), 0.0)
        targets = self._targets(
            np.full(len(days), NO_RIGHT), days, FittedDates(places, places, ones), legs, swaps
        )
        return targets._replace(at_the_money=True)

    def _thinned(self, rights: Ints) -> tuple[Ints, FittedDates]:
        """Return the rights that `fitted_dates` keeps as targets, and how they are assigned to the model's pieces."""
        is_long = 365 * (self._end - self._contract.times[rights]) >= SPACING
        dates = fitted_dates(self._days[rights], is_long, self._today)
        return rights[dates.places], dates

    def _targets(
        self, rights: Ints, days: Ints, dates: FittedDates, legs: TargetLegs, swaps: OwnSwaps | StandardSwaps
    ) -> Targets:
        """Return the `Targets` of these rights. Each piece ends on the weighted mean of its targets' days."""
        piece_days, times = (
            np.rint(np.bincount(dates.pieces, dates.weights * days)).astype(np.int64),
            self._curves.times,
        )
        at_the_money, steps = self._reader.at_the_money, tuple(self._reader.model.step_days())
        return Targets(
            rights, days, times(days), dates, piece_days, times(piece_days), legs, swaps, at_the_money, steps
        )


def last_payment(contract: Contract) -> float:
    """Return the time of the contract's last payment, whether it is held or delivered by a right."""
    of_flows = (float(flows.payment.max(initial=0.0)) for flows in (contract.flows, contract.held))
    return max([*of_flows, *(coupon.payment for coupon in contract.coupons + contract.held_coupons)])


def _spans(contract: Contract, rights: Ints) -> tuple[Floats, Floats]:
    """Return the start and end times of what each right delivers. A known amount starts when it is paid."""
    starts, ends = np.full(len(rights), np.inf), np.full(len(rights), -np.inf)
    flows, (place, term) = contract.flows, deliveries(contract.flows, rights)
    np.minimum.at(starts, place, np.minimum(flows.start, flows.payment)[term])
    np.maximum.at(ends, place, flows.payment[term])
    for coupon in contract.coupons:
        its = (coupon.first <= rights) & (rights <= coupon.last)
        starts[its] = np.minimum(starts[its], min(coupon.rate.start[0], coupon.payment))
        ends[its] = np.maximum(ends[its], coupon.payment)
    return np.maximum(starts, contract.times[rights]), ends
