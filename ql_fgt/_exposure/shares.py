"""Each trade's share of a netting set's exposure, by Euler's rule.

A set is worth V = sum of V_i, against collateral C = sum of C_i. Trade i's share of the positive exposure is

    E[D (V_i - C_i) 1{V > C}],

so the shares add up to E[D max(V - C, 0)]. With no collateral, or with no threshold and no minimum transfer, a share
is the derivative of the exposure to the log of the trade's quantity. A call's balance is shared in proportion to the
trades' values at that call (Pykhtin and Rosen's rule for a threshold). An amount that no trade's value gave rise to,
such as the independent amount, is shared in proportion to their nominals.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._exposure.margin import MarginAccount
from ql_fgt._exposure.measure import Timetable
from ql_fgt._exposure.netting import NettingSet, PathValues, SimulatedPosition
from ql_fgt._exposure.option_tables import TableBudget
from ql_fgt._exposure.paths import Simulation
from ql_fgt._model.factors import FactorModel


class Shares(NamedTuple):
    """By day, each trade's share of the discounted exposure, shape (trades,)."""

    positive: dict[int, Floats]
    negative: dict[int, Floats]


class Allocation:
    """The inputs of a run of `exposure`. When `shares` is first read, it makes a second run on the same paths."""

    def __init__(
        self,
        trades: Sequence[Sequence[SimulatedPosition]],
        model: FactorModel,
        tolerance: float,
        simulation: Simulation,
        timetable: Timetable,
    ) -> None:
        self._trades, self._model, self._tolerance = trades, model, tolerance
        self._simulation, self._timetable = simulation, timetable

    @cached_property
    def shares(self) -> Shares:
        """Return each trade's share of the positive and of the negative exposure on every measured day."""
        simulation, table, paths = self._simulation, self._timetable, sum(self._simulation.block_sizes)
        budget = TableBudget(paths)
        sets = [NettingSet(parts, self._model, self._tolerance, budget) for parts in self._trades]
        sizes = np.array([sum(abs(p.quantity) * p.contract.nominal for p in parts) for parts in self._trades])
        weights, last_time = sizes[:, None] / (sizes.sum() or 1.0), max(one.last_time for one in sets)
        shares = Shares(*({day: np.zeros(len(sets)) for day in table.times} for _ in Shares._fields))
        days_at = table.days_by_time()
        for block in range(len(simulation.block_sizes)):
            account = MarginAccount(table.margin, last_time, weights) if table.margin else None
            for by_trade in zip(*(one.walk(simulation, block, table.discounts) for one in sets), strict=True):
                values = _stacked(by_trade)
                if account:
                    account.record(values)
                for day in days_at[values.now.time]:
                    net = (values.value - (account.held(day, values) if account else 0.0)) * values.discount
                    total = net.sum(axis=0)
                    shares.positive[day] += net @ (total > 0) / paths
                    shares.negative[day] += net @ (total < 0) / paths
        return shares


def _stacked(by_trade: Sequence[PathValues]) -> PathValues:
    """Return the trades' values at one time, with `value` and `cash` of shape (trades, paths)."""
    return by_trade[0]._replace(
        value=np.array([one.value for one in by_trade]), cash=np.array([one.cash for one in by_trade])
    )
