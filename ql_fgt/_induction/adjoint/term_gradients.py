"""The price's derivatives to the terms of its flows, from the state prices of exercise."""

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel
from ql_fgt._induction.grid.grids import Grid
from ql_fgt._induction.grid.sums import add_moments
from ql_fgt._model.contract import Flows
from ql_fgt._model.factors import FactorModel, covariance, decay
from ql_fgt._model.payoffs import Exponentials, linear_terms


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

    def change(self, moved: Exponentials) -> float:
        """Return the first-order change in the price if the exponents become those of `moved`."""
        shift, loading = moved.shift - self.terms.shift, moved.loading - self.terms.loading
        return float(self.terms.amount @ (self.amount * shift - np.einsum("ri,ri->r", self.moment, loading)))


@kernel
def add_through_payoffs(
    by_covariance: Floats,
    by_amount: Floats,
    flows: Flows,
    times: Floats,
    date_offsets: Ints,
    model: FactorModel,
    horizon: float,
) -> None:
    """Add to the gradient to each step's covariance what comes through the convexity of later payoffs.

    `by_amount` is `TermGradients.amount`. A term's shift is linear in the state's covariance S on its date:

        shift = sum over i and j of  c_ij * S_ij,    with c symmetric.

    A `unit` model in which only factors i and j covary isolates one coefficient. Off the diagonal its shift is
    2 * c_ij * S_ij, so c_ij = shift * pair[i, j] / S_ij, where pair[i, j] is 1/2, or 1 on the diagonal. A step's noise
    reaches each later state multiplied by the decays of both factors, so the slopes are summed backwards with those.
    """
    factors, unit_vols = len(model.correlation), np.ones(model.volatility.shape)
    for i in range(factors):
        for j in range(i + 1):
            pair = np.zeros((factors, factors))
            pair[i, j] = pair[j, i] = 1.0 if i == j else 0.5
            unit = FactorModel(model.breaks, model.reversion, unit_vols, pair)
            terms, slope, later = linear_terms(flows, times, unit, horizon), 0.0, horizon
            for date in range(len(by_covariance) - 1, -1, -1):
                time, change = times[date_offsets[date]], 0.0
                for row in range(terms.offsets[date_offsets[date]], terms.offsets[date_offsets[date + 1]]):
                    change += by_amount[row] * terms.amount[row] * terms.shift[row]
                slope *= decay(model, i, time, later) * decay(model, j, time, later)
                slope += change * pair[i, j] / max(covariance(unit, 0.0, time)[i, j], 1e-300)
                by_covariance[date, i, j] += slope
                by_covariance[date, j, i] += slope if i != j else 0.0
                later = time
