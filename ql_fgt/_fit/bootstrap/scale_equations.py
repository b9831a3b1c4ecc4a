"""Newton's method for the scales at which each piece's targets have their market prices, for several trades at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._fit.bootstrap.pieces import Pieces
from ql_fgt._fit.bootstrap.pooling import PooledSystems, Scales
from ql_fgt._fit.bootstrap.scaled_models import mean_variances, scalable
from ql_fgt._fit.bootstrap.target_errors import TargetErrors, Trial
from ql_fgt._fit.quoted_options import QuotedOptions
from ql_fgt._model.factors import FactorModel

_ROUGH_STEP = 0.03  # After a step shorter than this, a trade's trials change from rough to exact.
# A step this short is the last. It leaves an error of its square times the errors' curvature, which is under 0.1.
_LAST_STEP = 3e-5
_MAX_EVALUATIONS = 30  # Two or three evaluations are usual.
# If a trial's vols are so low that an option has no time value, its error has no slope. This error, with the slope of
# a linear model, then stands in, and raises the vols.
_STAND_IN_ERROR = -0.3


class Step(NamedTuple):
    """One step of Newton's method."""

    found: Scales  # This is where the step ends.
    errors: Floats  # These are the targets' errors there, to first order.
    sizes: Floats  # This is each trade's largest change in an error.
    has_no_slope: NDArray[np.bool_]  # This is True for a trade with a target whose trial gave no slope.


class Solution(NamedTuple):
    """The last step, and the trial that it started from. The other fields have an entry for each trade."""

    step: Step
    trial: Trial
    converged: NDArray[np.bool_]
    evaluations: Ints


class ScaleEquations:
    """The equations of the fits: each piece's mean of its targets' errors is zero, or what pooling makes it."""

    def __init__(
        self, quoted: QuotedOptions, held_side: Floats, pieces: Pieces, model: FactorModel, tolerance: float
    ) -> None:
        model, self._pieces, self._factors = scalable(model), pieces, model.factors
        self.errors = TargetErrors(quoted, held_side, model, pieces, tolerance)
        self._vegas = pieces.means(self.errors.vegas)
        self._systems = PooledSystems(pieces, mean_variances(model, pieces.ends), self._vegas)

    def solve(self, guess: Floats | None = None) -> Solution:
        """Return the solution. A `guess` is a table of scales that are close to it.

        A trade that is done keeps its last trial while the others go on, and so repeats its last step.
        """
        pieces, linear = self._pieces, self.errors.linear_jacobian()
        if not (pieces.own(linear) > 0).all():
            raise FgtError(
                "the model gives swap rates no variance, so no scaling can fit it: give it volatilities that are "
                "not zero, and that do not cancel each other"
            )
        scales = self._systems.solve(linear, np.ones(len(linear))).scales if guess is None else guess
        is_open, evaluations = np.ones(len(scales), bool), np.zeros(len(scales), np.int64)
        is_rough, trial = is_open & (self._factors > 1 and guess is None), None
        while True:
            trial = self.errors.at(scales, rough=is_rough, earlier=trial, changed=is_open)
            evaluations += is_open
            step = self._step(scales, trial, linear)
            is_open = is_rough | ~(step.sizes <= _LAST_STEP)
            if not is_open.any() or evaluations.max() == _MAX_EVALUATIONS:
                return Solution(step, trial, ~(is_open | step.has_no_slope), evaluations)
            is_rough = is_rough & (step.sizes > _ROUGH_STEP) & ~step.has_no_slope
            scales = np.where(is_open[:, None], step.found.scales, scales)

    def _step(self, scales: Floats, trial: Trial, linear: Floats) -> Step:
        """Return the Newton step from a trial at these scales. Where a target has no slope, `linear` stands in."""
        pieces = self._pieces
        has_no_slope = ~(np.isfinite(trial.errors) & (pieces.own(trial.jacobian) > 0))
        jacobian = np.where(has_no_slope[:, None], linear, trial.jacobian)
        before = pieces.times(jacobian, scales)
        found = self._systems.solve(jacobian, before - np.where(has_no_slope, _STAND_IN_ERROR, trial.errors))
        change = pieces.times(jacobian, found.scales) - before
        rounding = np.where(has_no_slope, 0.0, trial.by_time_value * self.errors.rounding)
        sizes = pieces.largest(np.abs(change) - rounding)
        return Step(found, trial.errors + change, sizes, pieces.has_any(has_no_slope))

    def adjoint(self, found: Scales, trial: Trial, by_scale: Floats) -> tuple[Floats, Floats]:
        """Carry a gradient to the scales back to each target's error, at those scales, and to the log of its vega."""
        pieces = self._pieces
        by_error, by_log_vega = self._systems.adjoint(trial.jacobian, found, by_scale)
        by_vega = pieces.table(by_log_vega[pieces.is_real] / self._vegas[pieces.is_real])
        return pieces.spread(by_error), pieces.spread(by_vega) * self.errors.vegas
