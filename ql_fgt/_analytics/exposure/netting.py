"""A netting set on shared paths, one time after another."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ql_fgt._analytics.exposure.fixings import Fixings
from ql_fgt._analytics.exposure.holdings import NOT_EXERCISED, Holdings
from ql_fgt._analytics.exposure.options import LiveOption
from ql_fgt._analytics.exposure.paths import Snapshot, simulate
from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._induction.problem import Problem, useful_rights
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.held import all_held

_TIGHTEST_TOLERANCE = 1e-7  # of the nominal: already far below any Monte Carlo error


class Position(NamedTuple):
    contract: Contract
    quantity: float  # negative if short


class Statistics(NamedTuple):
    """One date's entries of an `ExposureProfile`."""

    epe: float
    ene: float
    epe_error: float
    pfe: float
    exercised: float
    cash_paid: float


class PathValues(NamedTuple):
    """The set at one time, after that time's exercises and payments. Arrays have shape (paths,)."""

    now: Snapshot
    value: Floats  # multiplied by today's discount factor to this time
    cash: Floats  # all that has been received, discounted along the path
    exercised: float  # the share of paths, averaged over the options

    def statistics(self, quantile: float, discount: float) -> Statistics:
        """`discount` is today's to this time."""
        discounted = self.value * np.exp(self.now.log_discount)
        positive, negative = np.maximum(discounted, 0.0), np.minimum(discounted, 0.0)
        error = positive.std(ddof=1) / math.sqrt(len(positive))
        pfe = max(float(np.quantile(self.value, quantile)), 0.0) / discount
        return Statistics(positive.mean(), negative.mean(), error, pfe, self.exercised, self.cash.mean())


class NettingSet:
    """Positions on shared paths. Exercise uses its options up, so it can `walk` only once."""

    def __init__(
        self, positions: Sequence[Position], model: FactorModel, tolerance: float, paths: int
    ) -> None:
        self._model, self._paths, self._fixings = model, paths, Fixings()
        self._options: list[tuple[LiveOption, Position]] = []
        self._holdings = [
            (Holdings(all_held(*zip(*positions, strict=True)), np.zeros(paths, np.int64), self._fixings), 1.0)
        ]
        self._events: set[float] = set()
        for position in positions:
            rights = useful_rights(position.contract)
            if len(rights):
                self._add_option(position, Problem(position.contract, model, rights), tolerance)
        self._events.update(self._fixings.needed_until, *(held.payment_times for held, _ in self._holdings))

    def _add_option(self, position: Position, problem: Problem, tolerance: float) -> None:
        contract = problem.contract
        option = LiveOption(problem, max(tolerance, _TIGHTEST_TOLERANCE) * contract.nominal, self._paths)
        self._options.append((option, position))
        self._events.update(problem.times.tolist())
        if not contract.cash_settled:
            _check_payments(contract)
            self._holdings.append((Holdings(contract, option.rights, self._fixings), position.quantity))

    @property
    def last_time(self) -> float:
        """When the last payment or exercise can come."""
        return max(self._events, default=0.0)

    def walk(self, times: Sequence[float], seed: int) -> Iterator[PathValues]:
        """The set at each of these increasing times. Fixings, exercises and payments between them count."""
        wanted, cash = set(times), np.zeros(self._paths)
        grid = sorted(wanted.union(time for time in self._events if time < times[-1]))
        for now in simulate(self._model, grid, self._paths, np.random.default_rng(seed)):
            self._fixings.record(now)
            if now.time in self._events:
                cash = cash + self._settle(now) * np.exp(now.log_discount)
            if now.time in wanted:
                shares = [np.mean(option.rights != NOT_EXERCISED) for option, _ in self._options]
                yield PathValues(now, self._value(now), cash, float(np.mean(shares or 0.0)))

    def _settle(self, now: Snapshot) -> Floats:
        """Take this time's exercise decisions, and return its payments."""
        cash = np.zeros(self._paths)
        for option, (contract, quantity) in self._options:
            if option.next_time == now.time:
                payoffs = option.exercise(now)
                if contract.cash_settled:
                    cash += quantity * payoffs
        for holdings, quantity in self._holdings:
            if now.time in holdings.payment_times:
                cash += quantity * holdings.cash(now)
        return cash

    def _value(self, now: Snapshot) -> Floats:
        value = np.zeros(self._paths)
        for option, position in self._options:
            value += position.quantity * option.value(now)
        for holdings, quantity in self._holdings:
            value += quantity * holdings.value(now)
        if not np.isfinite(value).all():
            raise FgtError("a simulated value overflowed; check the model's volatilities and the quantities")
        return value


def _check_payments(contract: Contract) -> None:
    for terms in (contract.flows, contract.caplets):
        if ((terms.first <= terms.last) & (terms.payment < contract.times[terms.last])).any():
            raise FgtError(
                "exercise delivers a coupon that is paid before the exercise date, so no path can hold it; "
                "move its payment date"
            )
