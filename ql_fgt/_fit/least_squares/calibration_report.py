"""The result of a calibration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.tables import Table, Tabular, price_format, some_of
from ql_fgt._fit.formulas import implied_volatilities
from ql_fgt._fit.least_squares.newton import Curvature, Descent

_STALLED = "The fit stalled short of an optimum: raise max_evaluations, fix a parameter or give a penalty."
_UNDETERMINED = (
    "The helpers leave {} undetermined: other values fit as well. Fix some, add helpers or give a penalty."
)


@dataclass(frozen=True, repr=False, eq=False)
class CalibrationReport(Tabular):
    """What `calibrate` found. Arrays other than `parameters` have one entry for each helper.

    Attributes:
        parameter_names: The parameters' names, in the order of `model.params()`.
        parameters: The fitted values, in that order.
        rmse: The root mean square of `errors`, without weights or penalty.
        labels: Each helper's expiry and length, such as "2y x 5y" or "cap 10y".
        errors: What each helper's `calibrationError()` gives under `FgtSwaptionEngine`; NaN if it is left
            out. QuantLib drops the sign of a relative error, and gives a price error as market less model.
        market_prices: The prices that the quoted vols give, in currency.
        model_prices: The prices under the fitted parameters, in currency.
        market_vols: The quoted vols. Each is normal or shifted lognormal, as its helper is.
        model_vols: The vols that the model's prices imply. NaN if there is none, or if the helper is left out.
        converged: False if the fit stalled short of an optimum.
        at_bound: The names of the parameters that a bound holds back.
        undetermined: The names of the free parameters that can change a lot while the vols move by under 1e-6 of
            themselves, such as a vol after the last expiry, which is left alone.
        notes: The last three fields in words, and any warnings about the helpers. Empty for a clean fit.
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

    @property
    def signed_errors(self) -> Floats:
        """`errors`, but positive where the model's price is above the market's and negative where it is below."""
        return np.copysign(self.errors, self.model_prices - self.market_prices)

    def to_dict(self) -> dict[str, list[Any]]:
        """Return the table of helpers, by column."""
        return {
            "helper": list(self.labels),
            "market_price": self.market_prices.tolist(),
            "model_price": self.model_prices.tolist(),
            "market_vol": self.market_vols.tolist(),
            "model_vol": self.model_vols.tolist(),
            "error": self.errors.tolist(),
            "signed_error": self.signed_errors.tolist(),
        }

    def _sections(self) -> list[Table | str]:
        parameters = Table({"parameter": self.parameter_names, "value": self.parameters.tolist()})
        price = price_format(self.market_prices, 8)
        formats = {"market_price": price, "model_price": price, "market_vol": ".6f", "model_vol": ".6f"}
        columns = {name: column for name, column in self.to_dict().items() if "error" not in name}
        columns["error"] = [None if math.isnan(error) else error for error in self.signed_errors]
        helpers = Table(columns, {**formats, "error": "+.2e"})
        return [helpers, parameters, f"rmse {self.rmse:.3e}", *self.notes]


def make_report(
    best: Descent, evaluations: int, labels: Sequence[str], notes: Sequence[str]
) -> CalibrationReport:
    """Return the report on a descent. The `notes` about the instruments come after those about the fit."""
    objective, trial, converged = best
    names, quotes = objective.problem.layout.names, objective.problem.quotes
    errors, pressed = quotes.errors(trial.prices), objective.pressed_bounds(trial)
    limits: dict[str, list[int]] = {}
    for coordinate in np.flatnonzero(pressed).tolist():
        places, words = objective.space.limit(coordinate, pressed[coordinate], trial.params)
        limits.setdefault(words, []).extend(places)
    vague = tuple(names[i] for i in sorted([*Curvature(objective, trial).undetermined(), *objective.idle]))
    found = [] if converged else [_STALLED]
    for words, places in limits.items():
        plural = words.replace("sits on its", "sit on their")
        found.append((plural if len(places) > 1 else words).format(some_of([names[i] for i in places])))
    found += [_UNDETERMINED.format(some_of(vague))] if vague else []
    model_vols = implied_volatilities(quotes.formulas, trial.prices, quotes.volatilities)
    return CalibrationReport(
        parameter_names=names,
        parameters=trial.params,
        rmse=math.sqrt(np.mean(errors[~quotes.left_out] ** 2)),
        labels=tuple(labels),
        errors=errors,
        market_prices=quotes.prices,
        model_prices=trial.prices,
        market_vols=quotes.volatilities,
        model_vols=np.where(quotes.left_out, math.nan, model_vols),
        converged=converged,
        at_bound=tuple(names[i] for i in sorted({i for places in limits.values() for i in places})),
        undetermined=vague,
        notes=(*found, *notes),
        evaluations=evaluations,
    )
