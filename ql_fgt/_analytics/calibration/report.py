"""The result of a calibration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ql_fgt._analytics.calibration.diagnosis import Diagnosis, diagnose
from ql_fgt._analytics.calibration.problem import Problem
from ql_fgt._analytics.calibration.quotes import implied_volatilities
from ql_fgt._analytics.calibration.search import best_fit
from ql_fgt._base.arrays import Floats
from ql_fgt._base.tables import format_table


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
        notes: Those three in words, and any doubts about the helpers. Empty for a clean fit.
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
        prices, vols = (
            {"market_price": ".8f", "model_price": ".8f"},
            {"market_vol": ".6f", "model_vol": ".6f"},
        )
        helpers = format_table(self.to_dict(), {**prices, **vols, "error": "+.2e"})
        return "\n\n".join([helpers, parameters, "\n".join([f"rmse {self.rmse:.3e}", *self.notes])])


def fit(
    problem: Problem,
    labels: Sequence[str],
    doubts: Sequence[str],
    *,
    restarts: int,
    seed: int,
    max_evaluations: int,
) -> CalibrationReport:
    """Solve a problem. `doubts` about its instruments join the report's notes."""
    names, quotes = problem.layout.names, problem.quotes
    objective, (trial, exhausted), evaluations = best_fit(problem, restarts, seed, max_evaluations)
    found, errors = diagnose(objective, trial, exhausted=exhausted), quotes.errors(trial.prices)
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
        converged=not found.stalled,
        at_bound=tuple(names[place] for place in sorted({i for limit in found.limits for i in limit.places})),
        undetermined=tuple(names[place] for place in found.undetermined),
        notes=(*_in_words(found, names), *doubts),
        evaluations=evaluations,
    )


def _in_words(found: Diagnosis, names: Sequence[str]) -> list[str]:
    notes = []
    if found.stalled:
        notes.append(
            "The fit stalled short of an optimum: raise max_evaluations, tighten the bounds or fix a parameter."
        )
    notes += [limit.note for limit in found.limits]
    if found.undetermined:
        notes.append(
            f"The helpers leave {', '.join(names[place] for place in found.undetermined)} undetermined: "
            "other values fit as well. Fix some parameters, or add helpers."
        )
    return notes
