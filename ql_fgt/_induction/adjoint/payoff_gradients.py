"""The price's derivatives to everything in the payoffs, from the state prices of exercise."""

import math

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._induction.backward import Region
from ql_fgt._induction.grid.grids import Grid, node_states
from ql_fgt._induction.grid.sums import grid_moments
from ql_fgt._model.payoffs import Exponentials, Payoffs


class TermGradients:
    """The derivatives to each row of some `Exponentials`."""

    def __init__(self, terms: Exponentials) -> None:
        self.terms = terms
        self.amount, self._moment = np.zeros_like(terms.amount), np.zeros_like(terms.loading)

    def add(self, rows: int | slice, total: Floats, moment: Floats) -> None:
        """Add the state-price sums of exp(shift - loading . x), and of that times x."""
        self.amount[rows] += total
        self._moment[rows] += moment

    def change(self, moved: Exponentials) -> float:
        """The first-order change in the price if the exponents become those of `moved`."""
        shift, loading = moved.shift - self.terms.shift, moved.loading - self.terms.loading
        return float(self.terms.amount @ (self.amount * shift - np.einsum("ri,ri->r", self._moment, loading)))


class PayoffGradients:
    """The derivatives to each field of some `Payoffs`. The exercise regions are optimal, so they may be held."""

    def __init__(self, payoffs: Payoffs) -> None:
        self.payoffs = payoffs
        self.linear, self.forward, self.strike = map(TermGradients, payoffs[:3])
        self.weight, self.deviation = np.zeros_like(payoffs.weight), np.zeros_like(payoffs.weight)
        self._unit_terms = payoffs.linear._replace(amount=np.ones_like(payoffs.linear.amount))

    def add(self, grid: Grid, spans: Ints, region: Region, prices: Floats) -> None:
        """Count exercise in one region, where the nodes have these state prices."""
        first, stop = self.payoffs.linear.offsets[region.right : region.right + 2]
        moments = grid_moments(self._unit_terms, first, stop, grid, spans, prices)
        self.linear.add(slice(first, stop), moments[0], moments[1:].T @ grid["basis"][: grid["factors"]].T)
        options = range(*self.payoffs.forward.offsets[region.right : region.right + 2])
        if options:
            exercised = prices != 0
            states, prices = node_states(grid)[exercised], prices[exercised]
            for row in options:
                if self.payoffs.deviation[row] > 0 or row in region.in_the_money:
                    self._add_option(row, states, prices)

    def _add_option(self, row: int, states: Floats, prices: Floats) -> None:
        """Black's formula is homogeneous: it is forward * N(d1) - strike * N(d2), and those are its derivatives."""
        from scipy.special import ndtr

        payoffs = self.payoffs
        side, weight, deviation = payoffs.side[row], payoffs.weight[row], payoffs.deviation[row]
        forward, strike = (np.exp(terms.shift[row] - states @ terms.loading[row]) for terms in payoffs[1:3])
        amounts = payoffs.forward.amount[row], payoffs.strike.amount[row]
        if deviation > 0:
            upper = np.log(amounts[0] * forward / (amounts[1] * strike)) / deviation + deviation / 2
            density = np.exp(-upper * upper / 2) / math.sqrt(2 * math.pi)
            self.deviation[row] += weight * amounts[0] * (prices @ (forward * density))
            forward, strike = forward * ndtr(side * upper), strike * ndtr(side * (upper - deviation))
        for gradients, amount, leg in (
            (self.forward, amounts[0], forward),
            (self.strike, amounts[1], -strike),
        ):
            priced = side * prices * leg
            gradients.add(row, weight * priced.sum(), weight * (priced @ states))
            self.weight[row] += amount * priced.sum()

    def change(self, moved: Payoffs) -> float:
        """The first-order change in the price from the same contract's payoffs under a nearby model."""
        exponents = (
            self.linear.change(moved.linear)
            + self.forward.change(moved.forward)
            + self.strike.change(moved.strike)
        )
        return exponents + float(self.deviation @ (moved.deviation - self.payoffs.deviation))
