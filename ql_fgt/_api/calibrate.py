"""`calibrate`, and the derivative of its result by the quotes."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._analytics.calibration.constraints import (
    Bounds,
    Fixed,
    checked_bounds,
    checked_weights,
    free_parameters,
)
from ql_fgt._analytics.calibration.problem import FitProblem
from ql_fgt._analytics.calibration.report import CalibrationReport, make_report
from ql_fgt._analytics.calibration.search import best_fit
from ql_fgt._analytics.calibration.sensitivity import params_by_vols
from ql_fgt._base.arrays import Floats
from ql_fgt._base.checks import integer_between
from ql_fgt._readers.helpers.quoted_basket import QuotedBasket, read_basket
from ql_fgt._readers.models import ModelReader, model_reader


def calibrate(
    model: Any,
    helpers: Iterable[Any],
    *,
    weights: Iterable[float] | None = None,
    fixed: Fixed | None = None,
    bounds: Bounds | None = None,
    restarts: int = 2,
    seed: int = 0,
    max_evaluations: int = 500,
) -> CalibrationReport:
    """Fit a model in place, minimising the weighted sum of the helpers' squared calibration errors.

    Args:
        model: A `ql.G2`, `ql.HullWhite`, `ql.Gsr` or `GaussianModel`. The search starts from its parameters,
            and if this function raises it keeps them.
        helpers: `ql.SwaptionHelper` and `ql.CapHelper` objects. They need no engine, and keep any they have.
        weights: One for each helper, on its squared error, as in QuantLib.
        fixed: The names of parameters to leave as they are, or QuantLib's flag for each parameter.
            "reversion", "volatility" and "correlation" name all the parameters of a kind.
        bounds: `{name: (low, high)}`, or a pair for each parameter. None leaves an end at its default.
        restarts: How many random starts to try as well, unless the fit is already exact.
        seed: Of those starts.
        max_evaluations: The limit on each descent.

        report = calibrate(model, helpers, fixed=["reversion"])
        print(report)
    """
    restarts = integer_between("restarts", restarts, 0, 10_000)
    seed = integer_between("seed", seed, 0, 2**63 - 1)
    max_evaluations = integer_between("max_evaluations", max_evaluations, 1, 1_000_000)
    reader = model_reader(model)
    quoted = read_basket(helpers, reader)
    problem = _problem(reader, quoted, weights, fixed, bounds)
    for note in quoted.notes:
        warnings.warn(note, stacklevel=2)
    report = make_report(*best_fit(problem, restarts, seed, max_evaluations), quoted.labels, quoted.notes)
    try:
        reader.set_params(report.parameters)
    except BaseException:  # one of the model's observers has failed
        reader.set_params(problem.params)
        raise
    return report


def calibration_jacobian(
    model: Any,
    helpers: Iterable[Any],
    *,
    weights: Iterable[float] | None = None,
    fixed: Fixed | None = None,
    bounds: Bounds | None = None,
) -> Floats:
    """d params / d quoted vols, shape (params, helpers), of a model that `calibrate` has fitted thus.

    It raises if the model is not at that optimum, or if the helpers do not determine the answer.
    """
    reader = model_reader(model)
    return params_by_vols(_problem(reader, read_basket(helpers, reader), weights, fixed, bounds))


def _problem(
    reader: ModelReader,
    quoted: QuotedBasket,
    weights: Iterable[float] | None,
    fixed: Fixed | None,
    bounds: Bounds | None,
) -> FitProblem:
    params, layout = np.array(reader.params()), reader.parameterisation()
    layout.model(params)  # checks them
    positive = isinstance(reader.model, ql.G2 | ql.HullWhite)  # as their own constraints demand
    return FitProblem(
        layout,
        params,
        free_parameters(layout, fixed),
        *checked_bounds(layout, params, bounds, positive_reversion=positive),
        bounds is not None and bounds != {},
        quoted.basket,
        quoted.quotes,
        checked_weights(weights, len(quoted.labels)),
    )
