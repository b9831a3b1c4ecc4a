"""Chooses the Europeans that a trade's model is fitted to, and reads their vols."""

from bisect import bisect_left, bisect_right
from typing import Any

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._fit.bootstrap.basket import TargetBasket
from ql_fgt._fit.bootstrap.targets import (
    NO_RIGHT,
    OwnSwaps,
    Smiles,
    StandardSwaps,
    TargetLegs,
    Targets,
    deliveries,
    has_caplets,
)
from ql_fgt._induction.problem import useful_rights
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._readers.coupon_legs import coupon_legs, plain_swap
from ql_fgt._readers.days import days_at
from ql_fgt._readers.market import Dates, Market, explaining
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.target_swaps import (
    SHORTEST_PERIOD,
    aligned,
    delivers_only,
    own_swaps,
    standard_swaps,
)
from ql_fgt._readers.trades.trade import Reading
from ql_fgt._readers.vols import VolReader, swap_lengths

SPACING = 85  # days: quarterly dates are all kept, whatever holidays do to them
_COTERMINAL_SPACING = 365  # days, for a trade that has no exercise dates
_AT_THE_MONEY_NOTE = "No European has time value at the deal's strike, so all are fitted at the money."


def is_at_the_money(strike: str) -> bool:
    if strike not in ("atm", "deal"):
        raise FgtError(f'`strike` must be "atm" or "deal", not {strike!r}')
    return strike == "atm"


class TargetReader:
    """Gives contracts their `targets`, in the market as it stands."""

    def __init__(self, model: ModelReader, vols: VolReader, *, at_the_money: bool) -> None:
        self.model, self.vols, self.at_the_money = model, vols, at_the_money

    def market(self) -> Market:
        """That of quoted swaptions, which carry no spread."""
        return Market(self.model.curves._replace(oas=None), Dates())

    def with_targets(self, instrument: Any, reading: Reading, *, always: bool = False) -> Contract:
        """Only with `always` does a trade get targets although its price depends on no vol."""
        contract = reading.contract
        with explaining():
            market = self.market()
            first_day = max(market.reference, market.settings.today, self.vols.reference) + 1
            targets = self._of_rights(instrument, reading, market, first_day)
            if targets is None and (always or contract.times.any() or has_caplets(contract)):
                targets = self._coterminal(instrument, contract, market, first_day)
        return contract if targets is None else self.quoted(contract._replace(targets=targets))

    def quoted(self, contract: Contract) -> Contract:
        """With the vols read, or read again after the contract's flows have changed."""
        if contract.targets is None:
            return contract
        model = self.model.factor_model()
        at_the_money = self.at_the_money or bool(contract.targets.rights[0] == NO_RIGHT)
        basket = self._basket(contract, contract.targets._replace(at_the_money=at_the_money, notes=()), model)
        if not (at_the_money or len(basket.worth_fitting)):
            targets = contract.targets._replace(at_the_money=True, notes=(_AT_THE_MONEY_NOTE,))
            basket = self._basket(contract, targets, model)
        return contract._replace(targets=basket.targets)

    def _of_rights(self, instrument: Any, reading: Reading, market: Market, first_day: int) -> Targets | None:
        contract, rights = reading.contract, useful_rights(reading.contract)
        days = np.array(reading.days, np.int64)
        rights = rights[(days[rights] >= first_day) & (contract.times[rights] > 0)]
        # The vol of a swap of a month or two says more of its day count than of the market.
        long = 365 * (last_payment(contract) - contract.times[rights]) >= SPACING
        rights = rights[long] if long.any() else rights
        if not len(rights):
            return None

        def targets(rights: Ints, legs: TargetLegs, swaps: OwnSwaps | StandardSwaps) -> Targets:
            steps = tuple(self.model.step_days())
            return Targets(
                rights, days[rights], contract.times[rights], legs, swaps, self.at_the_money, steps
            )

        coupons = coupon_legs(instrument)
        swap, oas = plain_swap(coupons), self.model.curves.oas
        if swap is not None and swap.nominal and len(own := rights[aligned(swap, days[rights])]):
            own, spread = own[_thinned(days[own])], oas.value() if oas else 0.0
            if (key := days[own].tobytes()) not in coupons.delivered_plainly:
                coupons.delivered_plainly[key] = delivers_only(swap, contract, own, days[own], market, spread)
            if coupons.delivered_plainly[key]:
                return targets(own, *own_swaps(swap, days[own], market, spread))

        rights = rights[_thinned(days[rights])]
        starts, ends = _spans(contract, rights)
        lasting = 365 * (ends - starts) >= SHORTEST_PERIOD
        if not lasting.any():
            return None
        rights = rights[lasting]
        starts, ends = days_at(np.array([starts[lasting], ends[lasting]]), self.model.curve)
        starts = np.minimum.accumulate(starts[::-1])[::-1]  # in order, so that the swaps can share periods
        return targets(rights, *standard_swaps(instrument, np.maximum(starts, days[rights]), ends, market))

    def _coterminal(
        self, instrument: Any, contract: Contract, market: Market, first_day: int
    ) -> Targets | None:
        """Swaptions at the money into the rest of the trade's life: yearly back from its end, or one half way."""
        end = int(days_at(np.array([last_payment(contract)]), self.model.curve)[0])
        days = np.arange(end - _COTERMINAL_SPACING, first_day - 1, -_COTERMINAL_SPACING)[::-1]
        if not len(days):
            days = np.array([(first_day + end) // 2])
        if end - days[-1] <= SHORTEST_PERIOD:
            return None
        legs, _ = standard_swaps(instrument, days, np.full(len(days), end), market, may_run_on=False)
        swaps = OwnSwaps(contract.nominal, 0.0, swap_lengths(days, end), 0.0)
        times = market.times.of_days(days.tolist())
        steps = tuple(self.model.step_days())
        return Targets(np.full(len(days), NO_RIGHT), days, np.array(times), legs, swaps, True, steps)

    def _basket(self, contract: Contract, targets: Targets, model: FactorModel) -> TargetBasket:
        basket = TargetBasket(contract, targets, model)
        times = self.vols.times(targets.days)
        if isinstance(targets.swaps, OwnSwaps):
            lengths = np.stack([basket.swaps.length] * 2, axis=1)
            columns = [self.vols.smiles(times, lengths[:, 0], basket.strike, lengths[:, 0])] * 2
        else:  # whole months go with the month before them, as the curve may end with the trade
            upper = np.maximum(np.ceil(12 * basket.swaps.length - 1e-6), 2)
            lengths = np.stack([upper - 1, upper], axis=1) / 12
            columns = [
                self.vols.smiles(times, length, basket.strike, targets.swaps.lives) for length in lengths.T
            ]
        quotes = np.array(columns).T  # the fields of `Smile`, by target and month
        smiles = Smiles(self.vols.normal, self.vols.reference, times, basket.strike, lengths, *quotes)
        basket.targets = targets._replace(smiles=smiles)
        return basket


def last_payment(contract: Contract) -> float:
    of_flows = (float(flows.payment.max(initial=0.0)) for flows in (contract.flows, contract.held))
    return max([*of_flows, *(coupon.payment for coupon in contract.coupons + contract.held_coupons)])


def _spans(contract: Contract, rights: Ints) -> tuple[Floats, Floats]:
    """When what each right delivers starts, and when it ends. A known amount starts when it is paid."""
    starts, ends = np.full(len(rights), np.inf), np.full(len(rights), -np.inf)
    flows, (place, term) = contract.flows, deliveries(contract.flows, rights)
    np.minimum.at(starts, place, np.minimum(flows.start, flows.payment)[term])
    np.maximum.at(ends, place, flows.payment[term])
    for coupon in contract.coupons:
        its = (coupon.first <= rights) & (rights <= coupon.last)
        starts[its] = np.minimum(starts[its], min(coupon.rate.start[0], coupon.payment))
        ends[its] = np.maximum(ends[its], coupon.payment)
    return np.maximum(starts, contract.times[rights]), ends


def _thinned(days: Ints) -> Ints:
    """The places of days at least `SPACING` apart, with the first and the last, and the first of equal days.

    Counting back from the last keeps the choice the same from one day to the next.
    """
    listed = days.tolist()
    kept = [bisect_left(listed, listed[-1])]
    while (place := bisect_right(listed, listed[kept[-1]] - SPACING) - 1) >= 0:
        kept.append(bisect_left(listed, listed[place]))
    if len(kept) > 1:
        kept[-1] = 0
    return np.array(kept[::-1])
