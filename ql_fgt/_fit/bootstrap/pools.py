"""The nearest scales that are positive, by pooling adjacent violators.

A swaption that would need a negative variance in its piece gets next to none, and is pooled with the one before it.
Within a pool the errors, weighted by vega, add up to zero: so its prices are right on average.
"""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints

LEAST_VARIANCE = 1e-3  # a year, against the first piece's: a step with no noise at all needs very fine grids


class Pools(NamedTuple):
    """The scales are  spread @ free,  and  sums @ errors = 0."""

    leaders: Ints  # the first swaption of each pool, whose piece is free
    floors: Floats  # (swaptions,) the least scale of each piece, over that of the first
    vegas: Floats  # (swaptions,)

    @property
    def spread(self) -> Floats:
        spread = np.zeros((len(self.floors), len(self.leaders)))
        spread[:, 0] = self.floors
        spread[self.leaders] = np.eye(len(self.leaders))
        return spread

    @property
    def sums(self) -> Floats:
        pool = np.searchsorted(self.leaders, np.arange(len(self.vegas)), side="right") - 1
        return np.asarray(np.eye(len(self.leaders))[:, pool] * self.vegas / self.shared(self.vegas))

    def shared(self, values: Floats) -> Floats:
        """For each swaption, the sum of `values` over its pool."""
        if len(self.leaders) == len(values):
            return values
        return np.repeat(np.add.reduceat(values, self.leaders), np.diff(self.leaders, append=len(values)))

    @property
    def pooled(self) -> Ints:
        """The swaptions that share a pool with others."""
        return np.flatnonzero(self.shared(np.ones(len(self.vegas))) > 1)

    def nearest(self, jacobian: Floats, wanted: Floats) -> tuple[Floats, "Pools"]:
        """The scales that come nearest to  jacobian @ scales = wanted,  and their pools, found afresh."""
        pools = self._replace(leaders=np.arange(len(wanted)))
        # Far from the solution, no step may take all the variance.
        wanted = np.maximum(wanted, LEAST_VARIANCE)
        scales = free = np.linalg.solve(jacobian, wanted)
        while len(violators := np.flatnonzero(free[1:] < self.floors[pools.leaders[1:]] * free[0])):
            pools = pools._replace(leaders=np.delete(pools.leaders, 1 + violators[0]))
            sums, spread = pools.sums, pools.spread
            free = np.linalg.solve(sums @ jacobian @ spread, sums @ wanted)
            scales = spread @ free
        return np.asarray(scales, float), pools
