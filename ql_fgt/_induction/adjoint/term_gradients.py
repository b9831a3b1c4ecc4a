"""The price's derivatives to the terms of its flows, from the state prices of exercise."""

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._induction.grid.grids import Grid
from ql_fgt._induction.grid.sums import add_moments
from ql_fgt._model.payoffs import Exponentials


class TermGradients:
    """The derivatives to each row of some `Exponentials`."""

    def __init__(self, terms: Exponentials) -> None:
        self.terms = terms
        self.amount, self.moment = np.zeros_like(terms.amount), np.zeros_like(terms.loading)

    def add(self, right: int, grid: Grid, prices: Floats) -> None:
        """Add a right's state-price sums of exp(shift - loading . x) to `amount`, and of that times x to `moment`."""
        first, stop = self.terms.offsets[right : right + 2]
        add_moments(self.amount, self.moment, self.terms, first, stop, grid, prices)

    def by_log_loading(self) -> Floats:
        """Return the derivative to the log of each row's loadings, shape (rows, factors)."""
        return np.asarray(-self.terms.amount[:, None] * self.moment * self.terms.loading)

    def by_shift(self) -> Floats:
        """Return the derivative to each row's shift, shape (rows,)."""
        return np.asarray(self.terms.amount * self.amount)

    def change(self, moved: Exponentials) -> float:
        """Return the first-order change in the price if the exponents become those of `moved`."""
        shift, loading = moved.shift - self.terms.shift, moved.loading - self.terms.loading
        return float(self.terms.amount @ (self.amount * shift - np.einsum("ri,ri->r", self.moment, loading)))
