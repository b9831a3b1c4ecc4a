"""The settings that define a model's best fit to its helpers. `calibrate` and `risk` share them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import QuantLib as ql

from ql_fgt._base.arrays import Floats
from ql_fgt._base.checks import integer_between, number_between
from ql_fgt._base.errors import FgtError
from ql_fgt._fit.least_squares.constraints import (
    Bounds,
    Fixed,
    checked_bounds,
    checked_weights,
    free_parameters,
)
from ql_fgt._fit.least_squares.fit_problem import FitProblem
from ql_fgt._fit.least_squares.helper_errors import IMPLIED_VOL_ERROR, RELATIVE_PRICE_ERROR
from ql_fgt._fit.least_squares.helpers import joined_helpers
from ql_fgt._fit.least_squares.newton import Descent
from ql_fgt._readers.helpers.helper_basket import HelperBasket
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.vols.vol_reader import VolReader

_LARGEST_PENALTY = 1e3  # From a penalty of about 10 on, the parameters stay at their start anyway.


def last_fit(model: ModelReader) -> Descent | None:
    """Return the result and start of the last `calibrate`, or None if the model's parameters have changed since."""
    fit: Descent | None = getattr(model.model, "_fgt_fit", None)
    return fit if fit and fit.trial.params.tolist() == model.params() else None


@dataclass(frozen=True)
class FitSettings:
    """The keywords of `calibrate` that define the best fit, as opposed to those that control the search for it."""

    vols: VolReader | None
    error_type: int
    weights: Iterable[float] | None
    fixed: Fixed | None
    bounds: Bounds | None
    penalty: float

    @classmethod
    def checked(
        cls, vols: Any, error_type: Any, weights: Any, fixed: Any, bounds: Any, penalty: Any
    ) -> "FitSettings":
        """Return the settings for these keywords of `calibrate`, or raise FgtError if they are not valid."""
        if error_type is not None and vols is None:
            raise FgtError(
                "`error_type` is for plain swaptions with `vols`: a calibration helper has its own"
            )
        return cls(
            None if vols is None else VolReader(vols),
            integer_between("error_type", error_type or RELATIVE_PRICE_ERROR, 0, IMPLIED_VOL_ERROR),
            weights,
            fixed,
            bounds,
            number_between("penalty", 0.0 if penalty is None else penalty, 0.0, _LARGEST_PENALTY),
        )

    def read_basket(self, helpers: Iterable[Any], model: ModelReader, start: int = 0) -> HelperBasket:
        """Return the helpers read under these settings. `start` is as in `SwaptionSource`."""
        return HelperBasket(helpers, model, self.vols, self.error_type, start)

    def problem(self, model: ModelReader, quoted: HelperBasket, start: Floats) -> FitProblem:
        """Return the least-squares problem of fitting the model to the helpers, from the parameters `start`."""
        layout, (basket, quotes) = model.parameterisation(), joined_helpers(quoted.helpers)
        layout.model(start)  # Building the model validates the starting parameters.
        # These models' own constraints require a positive reversion.
        positive = isinstance(model.model, ql.G2 | ql.HullWhite)
        weights = checked_weights(self.weights, len(quoted.labels)) * ~quotes.left_out
        if not weights.any():
            raise FgtError(
                "no helper that has a weight has any time value: weight others, or check their strikes"
            )
        free = free_parameters(layout, self.fixed)
        bounds = checked_bounds(layout, start, self.bounds, positive_reversion=positive)
        return FitProblem(layout, start, free, *bounds, basket, quotes, weights, self.penalty)
