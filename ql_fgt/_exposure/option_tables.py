"""An option's values for one block of paths after another, from tables that the first block leaves behind."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._exposure.between_dates import ValuesBetweenDates
from ql_fgt._exposure.paths import BLOCK_PATHS
from ql_fgt._induction.stopping_problem import Problem
from ql_fgt._transform.lattice.interpolation import ValueTable

# All of a set's tables may take 200 MB, which is about what the process takes anyway.
_KEPT_NODES = 25_000_000
# The distance of a block's furthest path varies by 7%, so few later blocks reach past this margin.
_REACH_MARGIN = 1.12


class TableBudget:
    """How far the tables of a set's options reach beyond a block's states, and how many nodes may yet be kept."""

    def __init__(self, paths: int) -> None:
        reused = paths > BLOCK_PATHS
        self.nodes = _KEPT_NODES if reused else 0
        # The furthest of n normals is about sqrt(2 log n) out.
        self.stretch = _REACH_MARGIN * math.sqrt(math.log(paths, BLOCK_PATHS)) if reused else 1.0


class OptionTables:
    """An option's value tables. A table is made anew only if it was not kept, or if a block has states outside it.

    `date` is the next exercise date. States have shape (points, factors), and values are the problem's own.
    """

    def __init__(self, problem: Problem, accuracy: float, budget: TableBudget) -> None:
        self.problem, self._budget = problem, budget
        self._between = ValuesBetweenDates(problem, accuracy)
        self._kept: dict[tuple[int, float], ValueTable] = {}

    def hold_values(self, date: int, states: Floats) -> Floats:
        """Return the continuation value on `date`."""
        if date + 1 == len(self.problem.times) or not len(states):
            return np.zeros(len(states))
        time = float(self.problem.times[date])
        return self._look_up(date, time, states, self._between.hold_table) + self._coupons(
            date + 1, time, states
        )

    def values(self, date: int, time: float, states: Floats) -> Floats:
        """Return the option's value at a `time` before `date`, with no other exercise date between them."""
        return self._look_up(date, time, states, partial(self._between.table, time)) + self._coupons(
            date, time, states
        )

    def _coupons(self, date: int, time: float, states: Floats) -> Floats | float:
        """Return the value at `time` of the coupons that the induction's values on `date` leave out."""
        return 0.0 if self.problem.is_linear else self.problem.coupons.left_out(date, time).at(states)

    def _look_up(
        self, date: int, time: float, states: Floats, make: Callable[[Floats, float], ValueTable]
    ) -> Floats:
        """Return the values at these states from the table kept for (date, time), if it covers them.

        Otherwise `make(states, stretch)` builds a new table, which is kept if the budget has room for it.
        """
        budget, table = self._budget, self._kept.get((date, time))
        if table is None or not table.covers(states):
            self._between.go_to(date)
            freed = 0 if table is None else table.values.size
            table = make(states, budget.stretch)
            if table.values.size - freed <= budget.nodes:
                budget.nodes -= table.values.size - freed
                self._kept[date, time] = table
        return table.at(states)
