"""An option's value between its exercise dates, at scattered states.

Each value comes by one step back from the next exercise date, so no error builds up however many times are
asked for. That date's grid is laid anew for each step, since a shorter step has a narrower kernel to resolve.
"""

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._base.matrices import as_vector, diagonal
from ql_fgt._induction.backward import values_in_order
from ql_fgt._induction.grid.chain import Chain, model_chain
from ql_fgt._induction.grid.grids import Grids, node_counts, step_map
from ql_fgt._induction.grid.layout import plan_grids
from ql_fgt._induction.grid.payoff_geometry import PayoffGeometry
from ql_fgt._induction.grid.resolution import Resolution, choose_resolution
from ql_fgt._induction.limits import MAX_GRID_NODES
from ql_fgt._induction.stopping_problem import Problem
from ql_fgt._transform.lattice.interpolation import STENCIL, ValueTable
from ql_fgt._transform.lattice.lattice_transform import lattice_transform

# A grid of this many standard deviations reaches far enough past any simulated state not to bend its value.
_PATH_RADIUS = 7.0
_MAX_NODES = 1.5e6  # This limits the next date's grid, and the box that the values are interpolated on.
# Where the kernel cannot be resolved in every direction, the kinks' planned error is multiplied by each of these in
# turn. A value at one state gains nothing from the averaging that a price has, so these start finer than a price's.
_KINK_ERRORS = (1e-4, 1e-2, 1.0, 100.0)
_CHEAP_NODES = 20_000
_FINE_SPACING, _COARSE_SPACING = 0.25, 0.7  # The box has the fine spacing where that is cheap.


class ValuesBetweenDates:
    """An option's values at any time, found by walking forward through a problem's dates. `date` is the next one.

    States and values are the problem's own, so the values lack the coupons that `CouponSchedule.left_out` gives.

    It takes the problem over, and widens its grids.
    """

    def __init__(self, problem: Problem, accuracy: float) -> None:
        dates, factors = problem.chain.decay.shape
        self._resolution = choose_resolution(accuracy, problem.geometry.amplitude, dates, factors)
        problem.widen(max(_PATH_RADIUS - self._resolution.radius, 0.0))
        self._problem, self._grids = problem, problem.solve(accuracy).grids
        self._rewind()
        self._sharpness = problem.sharpness(accuracy)

    def _rewind(self) -> None:
        """Go back to the first exercise date, which costs a new backward pass."""
        self._relaid = self._problem.scheme(self._grids.copy(), keep_regions=False)
        self._values = values_in_order(self._problem.scheme(self._grids, keep_regions=False))
        self.date = 0
        next(self._values)
        self._later = next(self._values, None)  # These are the values on the date after `date`.

    def go_to(self, date: int) -> None:
        """Make this date the next one. Going back costs a backward pass."""
        if date < self.date:
            self._rewind()
        while self.date < date:
            self.date += 1
            self._later = next(self._values, None)

    def hold_values(self, states: Floats) -> Floats:
        """Return the continuation value on `date`, at states of shape (points, factors)."""
        if self._later is None or not len(states):
            return np.zeros(len(states))
        return self.hold_table(states, 1.0).at(states)

    def hold_table(self, states: Floats, stretch: float) -> ValueTable:
        """Return the continuation value on a box `stretch` times as wide as these states.

        `date` must not be the last exercise date.
        """
        assert self._later is not None
        return _expectation(self._later, self._grids[self.date : self.date + 2], states, stretch)

    def table(self, time: float, states: Floats, stretch: float) -> ValueTable:
        """Return the option's value at `time`, on a box `stretch` times as wide as these states.

        `time` lies before `date`, with no other exercise date between them.
        """
        date, scheme = self.date, self._relaid
        grids = self._plan(time)
        scheme.grids[date] = grids[1]
        hold = None if self._later is None else scheme.step_back(date + 1, self._later)
        return _expectation(scheme.exercise(date, hold), grids, states, stretch)

    def _plan(self, time: float) -> Grids:
        """Return grids for `time` and for `date`. The second still leads on to the existing grid of the next date."""
        problem, date = self._problem, self.date
        chain = model_chain(problem.model, np.array([time, problem.times[date]]))
        (normals, _, growth, amplitude), sharpness = problem.geometry, self._sharpness
        geometry = PayoffGeometry(
            np.array([normals[date] * chain.decay[1], normals[date]]),
            np.array([np.zeros_like(sharpness[date]), sharpness[date]]),
            growth[[date, date]],
            amplitude,
        )
        # An interpolated grid on the next date leaves nothing in the hold value that is finer than its own spacing.
        later = self._grids[min(date + 1, len(self._grids) - 1)]
        coarseness = np.maximum(later["source"].diagonal() / self._resolution.kernel_spacing, 1.0)[:, None]
        grids = _affordable_grids(chain, geometry, self._resolution, self._grids[date]["onward"] / coarseness)
        grids[1]["target"] *= coarseness
        for field in ("smoothing", "precision"):
            grids[1][field] = self._grids[date][field]
        return grids


def _affordable_grids(
    chain: Chain, geometry: PayoffGeometry, resolution: Resolution, onward: Floats
) -> Grids:
    """Return grids that resolve the step's kernel if that is affordable, and otherwise only the boundary's kink."""
    coarser = (resolution._replace(kink_error=factor * resolution.kink_error) for factor in _KINK_ERRORS)
    for trial in (resolution._replace(pointwise=True), *coarser):
        grids = plan_grids(chain, geometry, trial, onward=onward)
        if node_counts(grids)[1] <= _MAX_NODES:
            break
    if node_counts(grids)[1] > MAX_GRID_NODES:
        raise FgtError(
            f"a value between exercise dates needs {node_counts(grids)[1]:.2g} nodes, past the limit of "
            f"{MAX_GRID_NODES:.0e}; use a looser tolerance or fewer factors"
        )
    return grids


def _expectation(values: Floats, grids: Grids, states: Floats, stretch: float) -> ValueTable:
    """Return a table of the expectation of `values` on the second of two grids, given states on the date of the first.

    It is tabulated on a box around the states, in the frame where the step's kernel is round. The first
    grid would not do: its axes may be so skewed that neighbours in the array are far apart.
    """
    factors = states.shape[1]
    frame = grids[0]["onward"][:factors, :factors].copy()
    means = frame @ states.T
    low, high = means.min(axis=1), means.max(axis=1)
    widths = stretch * (high - low)
    finest = np.maximum(grids[1]["source"].diagonal()[:factors], 1.0)
    spacing = finest * _spacing(widths / finest)
    centre, sizes = (low + high) / 2, [*(widths / spacing + STENCIL).astype(int).tolist(), 1, 1]
    where = step_map(grids, 1)._replace(target=diagonal(as_vector(spacing)), shift=as_vector(centre))
    sums = lattice_transform(values, where, (sizes[2], sizes[1], sizes[0]))
    return ValueTable(sums, frame / spacing[:, None], centre / spacing, widths / spacing / 2)


def _spacing(widths: Floats) -> float:
    """Return the spacing for a box of these widths. Both are in units of the finest detail that the values have."""
    spacing = _FINE_SPACING
    while (widths / spacing + STENCIL).prod() > (_CHEAP_NODES if spacing < _COARSE_SPACING else _MAX_NODES):
        spacing *= 1.1
    return spacing
