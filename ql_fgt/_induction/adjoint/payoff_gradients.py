"""The price's derivatives to everything in the payoffs, from the state prices of exercise."""

import math

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import kernel
from ql_fgt._induction.backward import Region
from ql_fgt._induction.grid.grids import Grid, node_states
from ql_fgt._induction.grid.sums import add_moments
from ql_fgt._model.black import black_d1, black_slopes, normal_density
from ql_fgt._model.payoffs import Exponentials, Payoffs


class TermGradients:
    """The derivatives to each row of some `Exponentials`."""

    def __init__(self, terms: Exponentials) -> None:
        self.terms = terms
        self.amount, self.moment = np.zeros_like(terms.amount), np.zeros_like(terms.loading)

    def add(self, rows: int | slice, total: Floats, moment: Floats) -> None:
        """Add the state-price sums of exp(shift - loading . x), and of that times x."""
        self.amount[rows] += total
        self.moment[rows] += moment

    def by_log_loading(self) -> Floats:
        """The derivative to the log of each row's loadings, shape (rows, factors)."""
        return np.asarray(-self.terms.amount[:, None] * self.moment * self.terms.loading)

    def by_shift(self) -> Floats:
        return np.asarray(self.terms.amount * self.amount)

    def change(self, moved: Exponentials) -> float:
        """The first-order change in the price if the exponents become those of `moved`."""
        shift, loading = moved.shift - self.terms.shift, moved.loading - self.terms.loading
        return float(self.terms.amount @ (self.amount * shift - np.einsum("ri,ri->r", self.moment, loading)))


class PayoffGradients:
    """The derivatives to each field of some `Payoffs`. The exercise regions are optimal, so they may be held."""

    def __init__(self, payoffs: Payoffs) -> None:
        self.payoffs = payoffs
        self.linear, self.forward, self.strike = map(TermGradients, payoffs[:3])
        self.weight, self.deviation = np.zeros_like(payoffs.weight), np.zeros_like(payoffs.weight)

    def add(self, grid: Grid, region: Region, prices: Floats) -> None:
        """Count exercise in one region, where the nodes have these state prices."""
        first, stop = self.payoffs.linear.offsets[region.right : region.right + 2]
        add_moments(self.linear.amount, self.linear.moment, self.payoffs.linear, first, stop, grid, prices)
        options = range(*self.payoffs.forward.offsets[region.right : region.right + 2])
        if options:
            exercised = prices != 0
            states, prices = node_states(grid)[exercised], prices[exercised]
            for row in options:
                if self.payoffs.deviation[row] > 0 or row in region.in_the_money:
                    self._add_option(row, states, prices)

    def _add_option(self, row: int, states: Floats, prices: Floats) -> None:
        side, weight, deviation = (
            self.payoffs.side[row],
            self.payoffs.weight[row],
            self.payoffs.deviation[row],
        )
        legs = self.forward, self.strike
        moves = [np.exp(leg.terms.shift[row] - states @ leg.terms.loading[row]) for leg in legs]
        forwards, strikes = (leg.terms.amount[row] * move for leg, move in zip(legs, moves, strict=True))
        *slopes, vegas = _black_derivatives(side, forwards, strikes, deviation)
        self.deviation[row] += weight * (prices @ vegas)
        for leg, move, slope in zip(legs, moves, slopes, strict=True):
            priced = prices * move * slope
            leg.add(row, weight * priced.sum(), weight * (priced @ states))
            self.weight[row] += leg.terms.amount[row] * priced.sum()

    def change(self, moved: Payoffs) -> float:
        """The first-order change in the price from the same contract's payoffs under a nearby model."""
        exponents = (
            self.linear.change(moved.linear)
            + self.forward.change(moved.forward)
            + self.strike.change(moved.strike)
        )
        return exponents + float(self.deviation @ (moved.deviation - self.payoffs.deviation))


@kernel
def _black_derivatives(side: float, forwards: Floats, strikes: Floats, deviation: float) -> Floats:
    """Rows of those to the forward, the strike and the deviation. Without a deviation it is in the money."""
    result = np.empty((3, len(forwards)))
    for i in range(len(forwards)):
        d1 = black_d1(math.log(forwards[i] / strikes[i]), deviation) if deviation > 0 else side * math.inf
        result[0, i], result[1, i] = black_slopes(side, d1, deviation, True)
        result[2, i] = forwards[i] * normal_density(d1)
    return result
