"""The pieces of time in several trades' fits, as tables with a row for each trade.

One trade's arrays are so short that calling numpy costs more than the arithmetic. So a book's trades are fitted
together: their targets are laid end to end, and their pieces are padded to the number that the longest trade has.
No trade's result depends on the others, apart from rounding.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats, joined
from ql_fgt._fit.bootstrap.targets import Targets


class Pieces:
    """Which piece of which trade each target belongs to.

    Attributes:
        counts: Each trade's number of pieces.
        is_real: False for the padding, shape (trades, pieces).
        ends: When each piece ends, in that shape. The padding goes on a year at a time.
        trade: Each target's trade, shape (targets,).
        piece: Each target's piece in its trade.
    """

    def __init__(self, trades: Sequence[Targets]) -> None:
        self.counts = np.array([len(targets.piece_ends) for targets in trades])
        self.is_real = np.arange(self.counts.max()) < self.counts[:, None]
        self._is_padded = not self.is_real.all()
        self.ends = self.table(joined([targets.piece_ends for targets in trades]))
        if self._is_padded:
            self.ends = np.maximum.accumulate(self.ends, axis=1) + (~self.is_real).cumsum(axis=1)
        sizes = np.array([len(targets.times) for targets in trades])
        self.trade, self._first_of_trade = np.arange(len(trades)).repeat(sizes), sizes.cumsum() - sizes
        self.piece = joined([targets.dates.pieces for targets in trades])
        self._weights = joined([targets.dates.weights for targets in trades])
        cells = self.trade * self.is_real.shape[1] + self.piece
        self._first_of_piece = cells.searchsorted(self.is_real.ravel().nonzero()[0])

    def table(self, by_piece: Floats) -> Floats:
        """Return the values of the real pieces, which are laid end to end, padded with zeros."""
        if not self._is_padded:
            return by_piece.reshape(*self.is_real.shape, *by_piece.shape[1:])
        table = np.zeros((*self.is_real.shape, *by_piece.shape[1:]))
        table[self.is_real] = by_piece
        return table

    def means(self, by_target: Floats) -> Floats:
        """Return each piece's weighted mean over its targets, as a table. The targets lie along the first axis."""
        if len(self._first_of_piece) == len(by_target):  # No piece has two targets.
            return self.table(by_target)
        return self.table(np.add.reduceat((by_target.T * self._weights).T, self._first_of_piece))

    def spread(self, table: Floats) -> Floats:
        """Return each target's share of its piece's value. This is the transpose of `means`."""
        return np.asarray(self._weights * table[self.trade, self.piece])

    def own(self, jacobian: Floats) -> Floats:
        """Return each target's entry for its own piece, from an array of shape (targets, pieces)."""
        return np.asarray(jacobian[np.arange(len(jacobian)), self.piece])

    def times(self, jacobian: Floats, table: Floats) -> Floats:
        """Return the product of each target's row with its trade's row of the table."""
        return np.asarray(np.einsum("kj,kj->k", jacobian, table[self.trade]))

    def largest(self, by_target: Floats) -> Floats:
        """Return each trade's largest value."""
        return np.asarray(np.maximum.reduceat(by_target, self._first_of_trade))

    def has_any(self, by_target: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return for each trade whether any of its targets is True."""
        return np.asarray(np.logical_or.reduceat(by_target, self._first_of_trade))
