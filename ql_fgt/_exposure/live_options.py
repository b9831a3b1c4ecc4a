"""An option followed along a block of paths: its value while it lives, and its exercise."""

import math

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._exposure.holdings import NOT_EXERCISED
from ql_fgt._exposure.option_tables import OptionTables
from ql_fgt._exposure.paths import Snapshot
from ql_fgt._model.contract import HOLDER, ISSUER


class LiveOption:
    """An option on a block of paths. `rights` holds the right that each path has exercised.

    Values are scaled as those of `Holdings` are.
    """

    def __init__(self, tables: OptionTables, paths: int) -> None:
        self._tables, self._problem = tables, tables.problem
        self._date = 0  # This is the index of the next exercise date.
        self.contract = tables.problem.contract
        self.rights = np.full(paths, NOT_EXERCISED)
        owners = self.contract.owners
        self._bounds = -math.inf if ISSUER in owners else 0.0, math.inf if HOLDER in owners else 0.0

    @property
    def next_time(self) -> float:
        """Return the time of the next exercise date, or infinity after the last."""
        times, date = self._problem.times, self._date
        return float(times[date]) if date < len(times) else math.inf

    def exercise(self, now: Snapshot) -> Floats:
        """Take the decisions of `next_time`. Return the payoff on the paths that exercise, and 0 on the others."""
        problem, date = self._problem, self._date
        paths, states, numeraire = self._waiting(now)
        hold = np.clip(self._tables.hold_values(date, states), *self._bounds)
        payoffs = np.zeros(len(self.rights))
        for right in range(problem.date_offsets[date], problem.date_offsets[date + 1]):
            payoff = problem.payoffs.values(right, states)
            used = problem.contract.owners[right] * (payoff - hold) > 0
            self.rights[paths[used]], payoffs[paths[used]] = right, (payoff * numeraire)[used]
        self._date += 1
        return payoffs

    def value(self, now: Snapshot) -> Floats:
        """Return the value of the remaining rights on the paths that have not exercised, and 0 on the others."""
        values = np.zeros(len(self.rights))
        if self.next_time < math.inf and NOT_EXERCISED in self.rights:
            paths, states, numeraire = self._waiting(now)
            values[paths] = (
                np.clip(self._tables.values(self._date, now.time, states), *self._bounds) * numeraire
            )
        return values

    def _waiting(self, now: Snapshot) -> tuple[Ints, Floats, Floats]:
        """Return the indices of the paths that have not exercised, with the induction's state and numeraire on each."""
        paths, horizon = np.flatnonzero(self.rights == NOT_EXERCISED), self._problem.horizon
        return paths, now.states(paths, horizon), np.exp(now.log_bond(horizon)[paths])
