"""What `calibration` gives on the result of an engine that has vols."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.tables import Table
from ql_fgt._fit.bootstrap.basket import TargetBasket, options
from ql_fgt._fit.bootstrap.method import Fitted, listed_days
from ql_fgt._fit.least_squares.quotes import implied_volatilities
from ql_fgt._fit.least_squares.report import CalibrationReport
from ql_fgt._plugin.gaussian_model import GaussianModel
from ql_fgt._readers.helpers.instruments import tenor_text
from ql_fgt._readers.models import model_reader


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FitReport(CalibrationReport):
    """A `CalibrationReport` whose helpers are a trade's Europeans, or the swaptions that stand for them.

    Prices are in currency, and `errors` are the model's over the market's, less 1.

    Attributes:
        model: A new `GaussianModel` on the engine's curve, with the fitted `parameters`.
        expiries: Each swaption's `ql.Date`.
        lengths: Its swap's, in years.
        strikes: Net of any spread on the floating leg.
        nominals: Negative for a receiver.
        scales: What the model's vols are multiplied by up to that expiry, and after the last.
    """

    model: GaussianModel
    expiries: tuple[ql.Date, ...]
    lengths: Floats
    strikes: Floats
    nominals: Floats
    scales: Floats

    def to_dict(self) -> dict[str, list[Any]]:
        """The table of swaptions, by column."""
        terms = {
            "length": self.lengths,
            "strike": self.strikes,
            "nominal": self.nominals,
            "scale": self.scales,
        }
        expiries = [expiry.to_date() for expiry in self.expiries]
        return (
            super().to_dict()
            | {"expiry": expiries}
            | {name: column.tolist() for name, column in terms.items()}
        )

    def _sections(self) -> list[Table | str]:
        columns = self.to_dict()
        shown = (
            "expiry",
            "length",
            "strike",
            "nominal",
            "market_price",
            "market_vol",
            "model_vol",
            "error",
            "scale",
        )
        formats = {
            "length": ".2f",
            "strike": ".4%",
            "market_vol": ".6f",
            "model_vol": ".6f",
            "error": "+.1e",
            "scale": ".4f",
        }
        return [Table({name: columns[name] for name in shown}, formats), *self.notes]


def fit_report(fitted: Fitted, curve: ql.YieldTermStructureHandle) -> FitReport:
    fit, basket, model = fitted.fit, fitted.basket(), _fitted_model(fitted, curve)
    kept, swaps = fit.kept, basket.swaps
    sizes, intrinsic = np.abs(swaps.nominal[kept]), np.maximum(fit.sides * basket.payer_value[kept], 0.0)
    market = intrinsic + basket.time_value[kept]
    errors, lengths = fit.prices / market - 1, swaps.length[kept]
    return FitReport(
        parameter_names=model_reader(model).parameterisation().names,
        parameters=np.array(list(model.params())),
        rmse=math.sqrt(np.mean(errors**2)) if len(kept) else 0.0,
        labels=tuple(
            f"{tenor_text(round(365 * time))} x {tenor_text(round(365.25 * length))}"
            for time, length in zip(fit.times.tolist(), lengths.tolist(), strict=True)
        ),
        errors=errors,
        market_prices=sizes * market,
        model_prices=sizes * fit.prices,
        market_vols=_quoted_vols(basket, kept, basket.time_value[kept]),
        model_vols=_quoted_vols(basket, kept, fit.prices - intrinsic),
        converged=fit.converged,
        at_bound=(),
        undetermined=(),
        notes=_notes(fitted, basket),
        evaluations=fit.evaluations,
        model=model,
        expiries=tuple(map(ql.Date, fitted.targets.days[kept].tolist())),
        lengths=lengths,
        strikes=basket.strike[kept],
        nominals=fit.sides * sizes,
        scales=np.sqrt(fit.scales),
    )


def _fitted_model(fitted: Fitted, curve: ql.YieldTermStructureHandle) -> GaussianModel:
    fit, targets, model = fitted.fit, fitted.targets, fitted.fit.model()
    days = dict(zip(fit.base.breaks.tolist(), targets.step_days, strict=True))
    days |= zip(fit.times.tolist(), targets.days[fit.kept].tolist(), strict=True)
    reversions = [pieces[:1] if (pieces == pieces[0]).all() else pieces for pieces in model.reversion.T]
    dates = [ql.Date(days[time]) for time in model.breaks.tolist()]
    return GaussianModel(curve, reversions, list(model.volatility.T), model.correlation, step_dates=dates)


def _quoted_vols(basket: TargetBasket, kept: Ints, time_values: Floats) -> Floats:
    """The vols of the structure's kind that give these time values."""
    smiles, root_times = basket.smiles, np.sqrt(basket.smiles.times[kept])
    shifts, guesses = (
        (basket.month_weights * quotes).sum(axis=1)[kept] for quotes in (smiles.shifts, smiles.vols)
    )
    formulas = options(smiles.normal, basket.forward[kept] + shifts, basket.strike[kept] + shifts)
    return (
        implied_volatilities(formulas, time_values / basket.annuity[kept], guesses * root_times) / root_times
    )


def _notes(fitted: Fitted, basket: TargetBasket) -> tuple[str, ...]:
    fit, days = fitted.fit, fitted.targets.days
    by_case = {
        "Left out, as they have next to no time value": np.delete(days, fit.kept),
        "Fitted as the opposite option, as a payment lag is worth about as much as their time value": (
            days[fit.kept][fit.sides * basket.swaps.nominal[fit.kept] < 0]
        ),
        "Matched in value and first derivative only, as no standard swap has their second": (
            days[fit.kept][basket.source.unmatched[fit.kept]]
        ),
    }
    notes = [
        f"{case}: the Europeans of {listed_days(named)}." for case, named in by_case.items() if len(named)
    ]
    warnings = [f"{warning[0].upper()}{warning[1:]}." for warning in map(str, fitted.warnings)]
    return (*fitted.targets.notes, *notes, *warnings)
