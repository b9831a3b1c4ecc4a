"""The result of a calibration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ql_fgt._analytics.calibration.quotes import implied_volatilities
from ql_fgt._analytics.calibration.search import Descent
from ql_fgt._base.arrays import Floats
from ql_fgt._base.tables import format_table

_STALLED = (
    "The fit stalled short of an optimum: raise max_evaluations, tighten the bounds or fix a parameter."
)
_UNDETERMINED = "The helpers leave {} undetermined: other values fit as well. Fix some, or add helpers."


@dataclass(frozen=True, repr=False, eq=False)
class CalibrationReport:
    """What `calibrate` found. Arrays other than `parameters` have one entry for each helper.

    Attributes:
        parameters: The fitted values, in the order of `model.params()` and of `parameter_names`.
        rmse: The root mean square of `errors`, without weights.
        labels: Each helper's expiry and length, such as "2y x 5y" or "cap 10y".
        errors: What each helper's `calibrationError()` gives under `FgtSwaptionEngine`.
        market_vols, model_vols: Normal or shifted lognormal, as the helper is quoted. A model vol is NaN if
            no vol gives the model's price.
        converged: False if the fit stalled short of an optimum.
        at_bound: The names of the parameters that a bound holds back.
        undetermined: The names of the free parameters that the helpers do not pin down.
        notes: Those three in words, and any warnings about the helpers. Empty for a clean fit.
        evaluations: How many times the basket and its derivatives were priced.
    """

    parameter_names: tuple[str, ...]
    parameters: Floats
    rmse: float
    labels: tuple[str, ...]
    errors: Floats
    market_prices: Floats
    model_prices: Floats
    market_vols: Floats
    model_vols: Floats
    converged: bool
    at_bound: tuple[str, ...]
    undetermined: tuple[str, ...]
    notes: tuple[str, ...]
    evaluations: int

    def to_dict(self) -> dict[str, list[Any]]:
        """The table of helpers, by column."""
        return {
            "helper": list(self.labels),
            "market_price": self.market_prices.tolist(),
            "model_price": self.model_prices.tolist(),
            "market_vol": self.market_vols.tolist(),
            "model_vol": self.model_vols.tolist(),
            "error": self.errors.tolist(),
        }

    def __repr__(self) -> str:
        parameters = format_table({"parameter": self.parameter_names, "value": self.parameters.tolist()})
        formats = {"market_price": ".8f", "model_price": ".8f", "market_vol": ".6f", "model_vol": ".6f"}
        helpers = format_table(self.to_dict(), {**formats, "error": "+.2e"})
        return "\n\n".join([helpers, parameters, "\n".join([f"rmse {self.rmse:.3e}", *self.notes])])


def make_report(
    best: Descent, evaluations: int, labels: Sequence[str], notes: Sequence[str]
) -> CalibrationReport:
    """`notes` about the instruments join those about the fit."""
    objective, trial, exhausted = best
    names, quotes = objective.problem.layout.names, objective.problem.quotes
    errors, pressed = quotes.errors(trial.prices), objective.pressed_bounds(trial)
    converged = objective.is_exact(trial) or not (exhausted or objective.is_sloping(trial))
    limits = [objective.space.limit(i, pressed[i], trial.params) for i in np.flatnonzero(pressed).tolist()]
    vague = tuple(names[i] for i in sorted([*objective.undetermined(trial), *objective.idle]))
    found = [_STALLED] * (not converged) + [limit.note for limit in limits]
    found += [_UNDETERMINED.format(", ".join(vague))] if vague else []
    return CalibrationReport(
        parameter_names=names,
        parameters=trial.params,
        rmse=math.sqrt(np.mean(errors**2)),
        labels=tuple(labels),
        errors=errors,
        market_prices=quotes.prices,
        model_prices=trial.prices,
        market_vols=quotes.volatilities,
        model_vols=implied_volatilities(quotes.formulas, trial.prices, quotes.volatilities),
        converged=converged,
        at_bound=tuple(names[i] for i in sorted({i for limit in limits for i in limit.places})),
        undetermined=vague,
        notes=(*found, *notes),
        evaluations=evaluations,
    )
