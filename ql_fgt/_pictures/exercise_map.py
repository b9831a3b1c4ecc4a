"""Where exercise pays, on a mesh over the state's distribution.

The state is shown through two rates, the short rate and a long zero rate, each less its forward of today. They
mean the same under every model, and keep apart where strongly correlated factors would crowd onto a line.
"""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._exposure.between_dates import ValuesBetweenDates
from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.factors import bond_loadings

LONG_RATE_YEARS = 10.0
REACH = 3.5  # A mesh reaches this many standard deviations.
_TOLERANCE = 1e-6  # This is per unit of nominal. A tighter tolerance moves no boundary by a pixel.
_ON_A_LINE = 1e-6  # The two rates lie on a line if 1 - correlation**2 is below this.


class Gain(NamedTuple):
    """What a right's owner gains by exercising rather than waiting, at each point of a mesh."""

    owner: int
    values: Floats


class ExerciseMap:
    """The gains from exercise on each date of a valuation. Dates must be asked for in increasing order."""

    def __init__(self, valuation: Valuation) -> None:
        self._problem = problem = valuation.problem()
        self._between = ValuesBetweenDates(
            problem, max(valuation.tolerance, _TOLERANCE) * problem.contract.nominal
        )
        self.times = problem.times

    def _loading(self, date: int, maturity: float) -> Floats:
        """Return B(time of `date`, maturity) for every factor, shape (factors,)."""
        model = self._problem.model
        return bond_loadings(model, self.times[date], maturity)

    def _rates(self, date: int) -> tuple[Floats, Floats]:
        """Return the two rates' loadings on the factors, shape (2, factors), and the rates' covariance."""
        long = self._loading(date, self.times[date] + LONG_RATE_YEARS) / LONG_RATE_YEARS
        loadings = np.array([np.ones_like(long), long])
        return loadings, loadings @ self._problem.chain.state[date] @ loadings.T

    def spans_a_plane(self, date: int) -> bool:
        """Return whether the two rates are imperfectly correlated on this date, so that they need two axes."""
        _, covariance = self._rates(date)
        return bool(np.linalg.det(covariance) > _ON_A_LINE * covariance.diagonal().prod())

    def on_mesh(self, date: int, normals: Floats) -> tuple[Floats, list[Gain]]:
        """Return the two rates, shape (2, points), and each right's gain from exercise, at the points of a mesh.

        `normals` has shape (1 or 2, points), and gives the independent standard normals that drive the first one or two
        rates. The rest of the state is set to its conditional mean.
        """
        problem, count = self._problem, len(normals)
        (loadings, covariance), state = self._rates(date), problem.chain.state[date]
        root = np.linalg.cholesky(covariance[:count, :count] + 1e-300 * np.eye(count))
        centred = state @ loadings[:count].T @ np.linalg.solve(root.T, normals)
        rates = loadings @ centred
        rates[1] += LONG_RATE_YEARS * covariance[1, 1] / 2  # This term is the zero rate's convexity.
        states = np.ascontiguousarray(centred.T + state @ self._loading(date, problem.horizon))
        self._between.go_to(date)
        hold, gains = (
            self._between.hold_values(states)
            + problem.coupons.left_out(date + 1, self.times[date]).at(states),
            [],
        )
        for right in range(problem.date_offsets[date], problem.date_offsets[date + 1]):
            owner = int(problem.contract.owners[right])
            gains.append(Gain(owner, owner * (problem.payoffs.values(right, states) - hold)))
        return rates, gains
