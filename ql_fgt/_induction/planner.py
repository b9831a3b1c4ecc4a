"""Plans one problem's grids for an accuracy, or refuses and names a tolerance that would fit the limits."""

import math

import numpy as np

from ql_fgt._base.errors import FgtError, NodeLimitError
from ql_fgt._induction.coupons.ridges import Resolving, Ridges, resolve
from ql_fgt._induction.grid.chain import Chain, whitened
from ql_fgt._induction.grid.grids import Grids, Levels, node_counts
from ql_fgt._induction.grid.layout import CLOSER_NODES, Layout, plan_grids
from ql_fgt._induction.grid.payoff_geometry import PayoffGeometry
from ql_fgt._induction.grid.resolution import Resolution, choose_resolution
from ql_fgt._induction.limits import LOOSEST, MAX_GRID_NODES, MAX_GROWTH, MAX_TOTAL_NODES, count_nodes
from ql_fgt._induction.refinement import AGREEING_PASSES

# A grid is outsize if it has this many times the median grid's nodes. That threshold is clipped to a range, from the
# least size that is worth the risk of a second pass up to a third of the limit.
_OUTSIZE, _OUTSIZE_RANGE = 8.0, (1e6, MAX_GRID_NODES / 3)
# An outsize grid is coarsened by at most this many levels. Any more, and its error fails the first pass too often.
_LOOSER_LEVELS = 3
# Each level of refinement multiplies the width over which a coupon's kink is smoothed by this. The same level already
# moves the nodes closer by `CLOSER_NODES`, so the planner asks only for the rest of the resolution that this needs.
_NARROWER = 0.65
# So many nodes take about two seconds, which is the longest pass to make for a price that may yet be refused.
_QUICK_NODES = 3e8


class Planner:
    """The source of one problem's grids, which checks each plan against the size limits."""

    def __init__(
        self, chain: Chain, geometry: PayoffGeometry, nominal: float, ridges: Ridges | None = None
    ) -> None:
        self._chain, self._geometry, self._nominal, self._ridges = chain, geometry, nominal, ridges

    def grids(self, accuracy: float, levels: Levels, tighter: float = 1.0) -> Grids:
        """Return the grids for one pass, or raise `FgtError` if they are past the limits.

        `tighter` multiplies the errors allowed for the rim and the cutoff.
        """
        return self._checked(self._plan(accuracy, levels, tighter), accuracy)

    def hopeful_grids(self, accuracy: float) -> Grids:
        """Return optimistic grids for a first pass, whose error estimate will show whether they are fine enough.

        A grid far larger than the rest is nearly always planned for a corner that no path reaches, so it starts
        below level zero.
        """
        grids = planned = self._plan(accuracy, 0)
        usual = np.clip(_OUTSIZE * np.median(node_counts(planned)), *_OUTSIZE_RANGE)
        for _ in range(_LOOSER_LEVELS):
            if (outsize := node_counts(grids) > usual).any():
                grids = self._plan(accuracy, grids["level"] - outsize)
        is_worth_trying = self._fits(planned) or self._count(grids)[1] <= _QUICK_NODES
        return grids if is_worth_trying and self._fits(grids) else self._checked(planned, accuracy)

    def layout(self, accuracy: float) -> Layout:
        """Return everything that determines the grids for this accuracy, except their levels."""
        return Layout(self._chain, whitened(self._chain), self._geometry, self._resolution(accuracy))

    def resolving(self, accuracy: float, levels: Levels = 0) -> Resolving:
        """Return what the problem's coupons require of its grids."""
        assert self._ridges is not None
        narrower = np.ones(len(self._chain.decay)) * (_NARROWER / CLOSER_NODES) ** np.maximum(levels, 0.0)
        return resolve(self._ridges, self._chain, self._geometry, float(accuracy), narrower)

    def _plan(self, accuracy: float, levels: Levels, tighter: float = 1.0) -> Grids:
        """Return the grids at these levels, with what any coupons require, but without checking the size limits."""
        resolution = self._resolution(accuracy, tighter)
        if self._ridges is None:
            return plan_grids(self._chain, self._geometry, resolution, levels)
        sharpness, smoothing, precision = self.resolving(accuracy, levels)
        grids = plan_grids(self._chain, self._geometry._replace(sharpness=sharpness), resolution, levels)
        grids["smoothing"] = smoothing * CLOSER_NODES ** np.maximum(levels, 0.0)
        grids["precision"] = tighter * precision
        return grids

    def _resolution(self, accuracy: float, tighter: float = 1.0) -> Resolution:
        """Return the resolution for this accuracy, with the radius and the cutoff for `tighter` times it.

        Raise `FgtError` if the payoffs grow too fast with the state.
        """
        growth, amplitude = self._geometry.growth[0], self._geometry.amplitude
        if not (growth <= MAX_GROWTH and math.isfinite(amplitude)):
            raise FgtError(
                f"a payoff's log moves by {growth:.3g} over one standard deviation of the state, past the "
                f"limit of {MAX_GROWTH:g}; check that the volatilities are absolute (0.01 is 100 bp a year)"
            )
        dates, factors = self._chain.decay.shape
        return choose_resolution(accuracy, amplitude, dates, factors, tighter)

    def _count(self, grids: Grids) -> tuple[float, float]:
        """Return the counts of `count_nodes`, with the coupons' work added to the total.

        Valuing one part of a coupon at a node takes about as long as the node itself does.
        """
        largest, total = count_nodes(grids, self._geometry.growth)
        if self._ridges is not None:
            total += float(node_counts(grids) @ np.diff(self._ridges.offsets))
        return largest, total

    def _fits(self, grids: Grids) -> bool:
        """Return whether the grids are within the limits on the nodes of one date and of all dates."""
        largest, total = self._count(grids)
        return largest <= MAX_GRID_NODES and total <= MAX_TOTAL_NODES

    def _checked(self, grids: Grids, accuracy: float) -> Grids:
        """Return the grids if they are within the limits, and otherwise raise `NodeLimitError` with advice."""
        if not self._fits(grids):
            largest, total = self._count(grids)
            raise NodeLimitError(
                f"this tolerance needs {largest:.2g} nodes on one date and {total:.2g} in all, past the limits of "
                f"{MAX_GRID_NODES:.0e} and {MAX_TOTAL_NODES:.0e}; {self._advice(accuracy, grids['level'])}"
            )
        return grids

    def _advice(self, accuracy: float, levels: Levels) -> str:
        """Return advice that names the tightest tolerance, a power of ten, that would fit the limits.

        The grids must still fit after the refinements that `AGREEING_PASSES` passes need.
        """
        refused = math.ceil(-math.log10(accuracy / self._nominal) - 0.01)
        further = np.clip(levels, 0, AGREEING_PASSES - 1) + AGREEING_PASSES - 1
        for digits in reversed(range(round(-math.log10(LOOSEST)), refused)):
            if self._fits(self._plan(self._nominal * 10.0**-digits, further)):
                return f"use a looser tolerance, such as 1e-{digits}, or fewer exercise dates"
        return "no looser tolerance is enough, so use fewer exercise dates or factors"
