"""The figures of a book that cost too much to compute unasked, such as gamma. Each is computed when first read."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._risk.executors import Task, run_jobs


class Rows(NamedTuple):
    """How trades add up to the rows of a book. A composite's row has several trades, and any other row has one."""

    of_trades: Ints  # This is each trade's row, in an order that never decreases.
    multipliers: Floats  # One unit of a trade's row holds this many units of the trade.
    quantities: Floats  # The book holds this many units of each row.
    errors: dict[int, FgtError]  # These are the errors of the rows that have no trades.

    def trades_of(self, row: int) -> range:
        """Return the numbers of a row's trades."""
        return range(*np.searchsorted(self.of_trades, [row, row + 1]))


class LaterFigure:
    """One figure for each trade, which is kept once it has been computed.

    Args:
        rows: How the trades add up to rows.
        work: Given a trade's number, this returns the task that computes its figure, and the task's input.
        finish: Given a trade's number and the task's result, this returns the trade's figure.
    """

    def __init__(
        self,
        rows: Rows,
        work: Callable[[int], tuple[Task[Any], Any]],
        finish: Callable[[int, Any], Floats | float] = lambda _, result: result,
    ) -> None:
        self._rows, self._work, self._finish = rows, work, finish
        self.results: dict[int, Any] = {}  # A trade that failed has its error here.

    def prepare(self, rows: Sequence[int]) -> None:
        """Compute the figure for many rows at once. This uses threads, as the user's executor may be gone by now."""
        self._compute(trade for row in rows for trade in self._rows.trades_of(row))

    def of_row(self, row: int) -> Floats | float:
        """Return the figure for one unit of a row, or raise the error of one of its trades."""
        trades = self._rows.trades_of(row)
        return sum((self._rows.multipliers[n] * self._finish(n, self.result(n)) for n in trades), 0.0)

    def result(self, trade: int) -> Any:
        """Return the task's result for one trade, or raise its error."""
        self._compute([trade])
        if isinstance(result := self.results[trade], FgtError):
            raise FgtError(str(result))
        return result

    def _compute(self, trades: Iterable[int]) -> None:
        """Run the task for those of the trades that have no result yet."""
        if wanted := [trade for trade in trades if trade not in self.results]:
            work = [(trade, *self._work(trade)) for trade in wanted]
            run_jobs(work, len(work), None, self.results.__setitem__)
