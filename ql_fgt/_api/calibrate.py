"""`calibrate`, which fits a model in place to a basket of helpers."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import QuantLib as ql

from ql_fgt._base.checks import integer_between
from ql_fgt._base.interrupts import check_signals, holds_signals
from ql_fgt._base.warning import FgtInputWarning, warn
from ql_fgt._fit.least_squares.calibration_report import CalibrationReport, make_report
from ql_fgt._fit.least_squares.constraints import (
    Bounds,
    Fixed,
)
from ql_fgt._fit.least_squares.search import best_fit
from ql_fgt._plugin.gaussian_model import Model
from ql_fgt._readers.helpers.settings import FitSettings
from ql_fgt._readers.models import model_reader

Vols: TypeAlias = ql.SwaptionVolatilityStructure | ql.SwaptionVolatilityStructureHandle


@holds_signals
def calibrate(
    model: Model,
    helpers: Iterable[ql.CalibrationHelper | ql.Swaption],
    *,
    weights: Iterable[float] | None = None,
    fixed: Fixed | None = None,
    bounds: Bounds | None = None,
    restarts: int = 2,
    seed: int = 0,
    max_evaluations: int = 500,
    vols: Vols | None = None,
    error_type: int | None = None,
    penalty: float = 0.0,
    discount_curve: ql.YieldTermStructureHandle | None = None,
) -> CalibrationReport:
    """Fit a model in place, minimising the weighted sum of the helpers' squared calibration errors.

    Args:
        model: A `ql.G2`, `ql.HullWhite`, `ql.Gsr` or `GaussianModel`. The search starts from its parameters,
            and if this function raises it keeps them.
        helpers: Each a `ql.SwaptionHelper`, a `ql.CapHelper`, or with `vols` a plain European `ql.Swaption`. They
            need no engine, and keep any they have. One with next to no time value is left out, with a note.
        weights: One for each helper, on its squared error, as in QuantLib.
        fixed: The names of parameters to leave as they are, or QuantLib's flag for each parameter.
            "reversion", "volatility" and "correlation" name all the parameters of a kind.
        bounds: `{name: (low, high)}`, or a pair for each parameter. None leaves an end at its default.
        restarts: How many random starts to try as well, unless the fit is already exact.
        seed: The seed of the random starts.
        max_evaluations: The limit on each descent, in which a Newton step counts as 10.
        vols: The market's swaption vol structure, or its handle. A swaption's market price is what QuantLib's Bachelier
            or Black engine gives with these vols.
        error_type: The calibration error of the plain swaptions, as in `ql.BlackCalibrationHelper`. The default is
            `RelativePriceError`.
        penalty: The weight of a penalty on moving away from the model's parameters, which keeps daily fits steady. At
            0.01, multiplying a vol or a large reversion by e, or adding 1 to a correlation, costs as much as vols that
            are wrong by 1%.
        discount_curve: The curve that discounts in place of the model's, as for the engines.

    Returns:
        The fitted parameters, each helper's prices, vols and error, and notes on what the fit leaves open.

    Raises:
        FgtError: If a setting is bad, or a helper is unsupported, has expired, or seems quoted in the wrong unit.

    Example:
        >>> report = calibrate(model, swaptions, vols=vols, penalty=0.01)
        >>> print(report)
    """
    restarts = integer_between("restarts", restarts, 0, 10_000)
    seed = integer_between("seed", seed, 0, 2**63 - 1)
    max_evaluations = integer_between("max_evaluations", max_evaluations, 1, 1_000_000)
    reader = model_reader(model, discount_curve)
    settings = FitSettings.checked(vols, error_type, weights, fixed, bounds, penalty)
    basket = settings.read_basket(helpers, reader)
    problem = settings.problem(reader, basket, np.array(reader.params()))
    for mistake in basket.mistakes:
        warn(FgtInputWarning, mistake)
    best, evaluations = best_fit(problem, restarts, seed, max_evaluations)
    report = make_report(best, evaluations, basket.labels, basket.notes)
    check_signals()  # This is the last chance to stop with the model unchanged.
    try:
        reader.set_params(report.parameters)
    except BaseException:  # One of the model's observers has failed.
        reader.set_params(problem.params)
        raise
    model._fgt_fit = best
    return report
