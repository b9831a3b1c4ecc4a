"""A netting set on shared paths, one time after another."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._exposure.holdings import NOT_EXERCISED, Holdings
from ql_fgt._exposure.live_options import LiveOption
from ql_fgt._exposure.option_tables import OptionTables, TableBudget
from ql_fgt._exposure.path_fixings import Fixings
from ql_fgt._exposure.paths import Simulation, Snapshot
from ql_fgt._induction.stopping_problem import Problem, useful_rights
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.held import all_held

_TIGHTEST_TOLERANCE = 1e-7  # This share of the nominal is already far below any Monte Carlo error.


@dataclass(frozen=True, eq=False)
class Spread:
    """The discount factors of the netting set's curve over those of a position's own, at increasing times.

    A contract holds values that are discounted to today on its own curve, and the paths discount on the set's.
    """

    times: Floats
    ratios: Floats

    def at(self, time: float) -> float:
        """Return the ratio of the discount factors at this time, interpolated linearly."""
        return float(np.interp(time, self.times, self.ratios))


NO_SPREAD = Spread(np.zeros(1), np.ones(1))


class SimulatedPosition(NamedTuple):
    """A quantity of one contract in a netting set."""

    contract: Contract
    quantity: float  # negative if short
    npv: float  # This is the value of the whole quantity, under the model of the paths.
    spread: Spread = NO_SPREAD


class _Multiplier(NamedTuple):
    """What a contract's values are multiplied by."""

    quantity: float
    spread: Spread

    def at(self, now: Snapshot) -> float:
        """Return the quantity times the spread's ratio at the snapshot's time."""
        return self.quantity * self.spread.at(now.time)


class PathValues(NamedTuple):
    """The set on a block of paths at one time, after its exercises and payments. Arrays have shape (paths,)."""

    now: Snapshot
    value: Floats  # This value is not discounted.
    discount: Floats  # This is the discount factor to today, along the path.
    cash: Floats  # This is all the cash received so far, discounted along the path.
    exercised: float  # This is the share of paths that have exercised, averaged over the options.


class NettingSet:
    """Positions, with what all blocks of paths share. `npv`, the sum of their prices, is today's value."""

    def __init__(
        self,
        positions: Sequence[SimulatedPosition],
        model: FactorModel,
        tolerance: float,
        budget: TableBudget,
    ) -> None:
        self.npv = math.fsum(position.npv for position in positions)
        self._options: list[tuple[OptionTables, _Multiplier]] = []
        by_spread = defaultdict(list)
        for contract, quantity, _, spread in positions:
            by_spread[spread].append((contract, quantity))
            if quantity and len(rights := useful_rights(contract)):
                problem = Problem(contract, model, rights)
                if not contract.cash_settled:
                    _check_payments(problem.contract)
                accuracy = max(tolerance, _TIGHTEST_TOLERANCE) * contract.nominal
                self._options.append((OptionTables(problem, accuracy, budget), _Multiplier(quantity, spread)))
        self._held = [
            (all_held(*zip(*pairs, strict=True)), _Multiplier(1.0, spread))
            for spread, pairs in by_spread.items()
        ]
        self.last_time = max((last_time(p.contract) for p in positions if p.quantity), default=0.0)

    def walk(
        self, simulation: Simulation, block: int, discounts: Mapping[float, float]
    ) -> Iterator[PathValues]:
        """Yield the set's values at each time for which `discounts` has today's discount factor.

        Fixings, exercises and payments between those times count.
        """
        paths, last = simulation.block_sizes[block], max(discounts)
        trades, cash = _LiveTrades(self._held, self._options, paths), np.zeros(paths)
        times = sorted({*discounts, *(time for time in trades.events if time < last)})
        for now in simulation.snapshots(block, times):
            discount = np.exp(now.log_discount)
            if now.time in trades.events:
                cash = cash + trades.settle(now) * discount
            if now.time in discounts:
                today = discounts[now.time]
                value = trades.value(now) / today if now.time > 0 else self.npv - cash
                yield PathValues(now, value, discount * today, cash, trades.exercised())


class _LiveTrades:
    """What one block of paths holds. Values are scaled as those of `Holdings`."""

    def __init__(
        self,
        held: Sequence[tuple[Contract, _Multiplier]],
        options: Sequence[tuple[OptionTables, _Multiplier]],
        paths: int,
    ) -> None:
        self._paths, self._fixings = paths, Fixings()
        self._options = [(LiveOption(tables, paths), units) for tables, units in options]
        self._holdings = [
            (Holdings(flows, np.zeros(paths, np.int64), self._fixings), units) for flows, units in held
        ]
        self.events: set[float] = set()  # `settle` must be called at these times.
        for option, units in self._options:
            self.events.update(option.contract.times.tolist())
            if not option.contract.cash_settled:
                self._holdings.append((Holdings(option.contract, option.rights, self._fixings), units))
        self.events.update(self._fixings.needed_until, *(held.payment_times for held, _ in self._holdings))
        self.events.update(*(held.set_at for held, _ in self._holdings))

    def settle(self, now: Snapshot) -> Floats:
        """Note this time's fixings, take its exercise decisions, and return its payments."""
        self._fixings.record(now)
        cash = np.zeros(self._paths)
        for option, units in self._options:
            if option.next_time == now.time:
                payoffs = option.exercise(now)
                if option.contract.cash_settled:
                    cash += units.at(now) * payoffs
        for holdings, units in self._holdings:
            holdings.record(now)
            if now.time in holdings.payment_times:
                cash += units.at(now) * holdings.cash(now)
        return cash

    def value(self, now: Snapshot) -> Floats:
        """Return the value of all the live options and holdings on each path."""
        value = np.zeros(self._paths)
        for option, units in self._options:
            value += units.at(now) * option.value(now)
        for holdings, units in self._holdings:
            value += units.at(now) * holdings.value(now)
        if not np.isfinite(value).all():
            raise FgtError("a simulated value overflowed; check the model's volatilities and the quantities")
        return value

    def exercised(self) -> float:
        """Return the share of paths that have exercised, averaged over the options."""
        shares = [np.mean(option.rights != NOT_EXERCISED) for option, _ in self._options]
        return float(np.mean(shares or 0.0))


def last_time(contract: Contract) -> float:
    """Return the time of the last payment or exercise that a path can meet."""
    times = [*contract.times, *contract.held.payment, *(coupon.payment for coupon in contract.held_coupons)]
    if not contract.cash_settled:
        times += [*contract.flows.payment, *(coupon.payment for coupon in contract.coupons)]
    return float(max(times, default=0.0))


def _check_payments(contract: Contract) -> None:
    """Raise FgtError if a right delivers a flow or a coupon that is paid before that right's time."""
    flows, times = contract.flows, contract.times
    if ((flows.first <= flows.last) & (flows.payment < times[flows.last])).any() or any(
        coupon.first <= coupon.last and coupon.payment < times[coupon.last] for coupon in contract.coupons
    ):
        raise FgtError(
            "exercise delivers a coupon that is paid before the exercise date, so no path can hold it; "
            "move its payment date"
        )
