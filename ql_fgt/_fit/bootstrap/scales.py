"""Newton's method for the scales at which each piece's targets have their market prices."""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._fit.bootstrap.errors import TargetErrors, Trial
from ql_fgt._fit.bootstrap.pooling import Pooling, Scales
from ql_fgt._fit.bootstrap.scaling import mean_variances, scalable
from ql_fgt._fit.bootstrap.targets import Targets
from ql_fgt._fit.quoted_options import QuotedOptions
from ql_fgt._model.factors import FactorModel

_ROUGH_STEP = 0.03  # after a step shorter than this, a rough trial has no more to tell
_LAST_STEP = 3e-5  # leaves an error of its square times the errors' curvature, which is under 0.1
_MAX_EVALUATIONS = 30  # two or three are usual
_LOST_ERROR = -0.3  # stands for the error of an option that the model gives no time value yet


class ScaleEquations:
    """The equations of one fit: each piece's mean of its targets' errors is zero, or what pooling makes it."""

    def __init__(
        self, quoted: QuotedOptions, held_side: Floats, targets: Targets, model: FactorModel, tolerance: float
    ) -> None:
        model, self._factors = scalable(model), model.factors
        self.errors = TargetErrors(quoted, held_side, model, targets.piece_ends, tolerance)
        self._mixing = targets.dates.mixing()
        self._vegas = self._mixing @ self.errors.vegas
        self._pooling = Pooling(mean_variances(model, targets.piece_ends), targets.piece_ends, self._vegas)

    def solve(self) -> "Solution":
        errors, mixing = self.errors, self._mixing
        linear = errors.linear_jacobian()
        if not (np.diag(mixing @ linear) > 0).all():
            raise FgtError(
                "the model gives swap rates no variance, so no scaling can fit it: give it volatilities that are "
                "not zero, and that do not cancel each other"
            )
        found = self._pooling.solve(mixing @ linear, np.ones(len(mixing)))
        evaluations, converged, rough = 0, False, self._factors > 1
        while not converged and evaluations < _MAX_EVALUATIONS:
            trial = errors.at(found.scales, rough=rough)
            evaluations += 1
            is_lost = ~(np.isfinite(trial.errors) & ((mixing.T * trial.jacobian).sum(axis=1) > 0))
            jacobian = np.where(is_lost[:, None], linear, trial.jacobian)
            before = jacobian @ found.scales
            wanted = before - np.where(is_lost, _LOST_ERROR, trial.errors)
            found = self._pooling.solve(mixing @ jacobian, mixing @ wanted)
            step = jacobian @ found.scales - before
            size = float((np.abs(step) - np.where(is_lost, 0.0, trial.by_time_value * errors.rounding)).max())
            converged = size <= _LAST_STEP and not rough
            rough = rough and size > _ROUGH_STEP and not is_lost.any()
        return Solution(found, trial.errors + step, trial, size, converged and not is_lost.any(), evaluations)

    def adjoint(self, found: Scales, trial: Trial, by_scale: Floats) -> tuple[Floats, Floats]:
        """Carry a gradient to the scales back to each target's error, at those scales, and to the log of its vega."""
        by_error, by_log_vega = self._pooling.adjoint(self._mixing @ trial.jacobian, found, by_scale)
        return by_error @ self._mixing, (by_log_vega / self._vegas) @ self._mixing * self.errors.vegas


class Solution(NamedTuple):
    found: Scales
    errors: Floats  # each target's, at those scales
    trial: Trial  # the last one made
    step: float  # from that trial to the scales, as the largest change in an error
    converged: bool
    evaluations: int
