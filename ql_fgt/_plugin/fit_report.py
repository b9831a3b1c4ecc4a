"""The report of a trade's own calibration, which `FgtResult.calibration` gives when the engine has vols."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats
from ql_fgt._base.tables import Table
from ql_fgt._fit.bootstrap.fit_warnings import listed_days
from ql_fgt._fit.bootstrap.trade_fit import FitInputs, TradeFit
from ql_fgt._fit.formulas import formula_prices
from ql_fgt._fit.least_squares.calibration_report import CalibrationReport
from ql_fgt._plugin.gaussian_model import GaussianModel
from ql_fgt._readers.helpers.helper_reading import swaption_label
from ql_fgt._readers.models import model_reader


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FitReport(CalibrationReport):
    """A `CalibrationReport` whose helpers are a trade's Europeans, or the swaptions that stand for them.

    Prices are in currency, and each of the `errors` is model price / market price - 1.

    Attributes:
        model: A new `GaussianModel` on the engine's curve, with the fitted `parameters`.
        expiries: Each swaption's `ql.Date`.
        lengths: The length of each swaption's swap, in years.
        strikes: Each swaption's strike, net of any spread on the floating leg.
        nominals: Each swaption's nominal, which is negative for a receiver.
        scales: The factor that multiplies the model's vols up to each expiry. The last applies afterwards too.
    """

    model: GaussianModel
    expiries: tuple[ql.Date, ...]
    lengths: Floats
    strikes: Floats
    nominals: Floats
    scales: Floats

    def to_dict(self) -> dict[str, list[Any]]:
        """Return columns with a row for each swaption, for `pandas.DataFrame`."""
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


def fit_report(inputs: FitInputs, warnings: tuple[str, ...], curve: ql.YieldTermStructureHandle) -> FitReport:
    """Return the report of a trade's calibration, which is run again from its inputs."""
    fit = TradeFit.alone(inputs)
    swaptions, targets = fit.swaptions, fit.targets
    quoted, swaps, model = swaptions.quoted, swaptions.swaps, _fitted_model(fit, curve)
    deviations = quoted.volatilities * np.sqrt(1 + fit.errors)
    held = quoted.formulas._replace(side=swaptions.held_side)
    market_prices, model_prices = (
        formula_prices(held, each)[0] for each in (quoted.volatilities, deviations)
    )
    errors, sizes = model_prices / market_prices - 1, np.abs(swaps.nominal)
    return FitReport(
        parameter_names=model_reader(model).parameterisation().names,
        parameters=np.array(list(model.params())),
        rmse=math.sqrt(np.mean(errors**2)),
        labels=tuple(
            swaption_label(round(365 * time), round(365.25 * length))
            for time, length in zip(targets.times.tolist(), swaps.length.tolist(), strict=True)
        ),
        errors=errors,
        market_prices=sizes * market_prices,
        model_prices=sizes * model_prices,
        market_vols=swaptions.quoted_vols(quoted.volatilities),
        model_vols=swaptions.quoted_vols(deviations),
        converged=fit.converged,
        at_bound=(),
        undetermined=(),
        notes=(*_notes(fit), *(f"{warning[0].upper()}{warning[1:]}." for warning in warnings)),
        evaluations=fit.evaluations,
        model=model,
        expiries=tuple(map(ql.Date, targets.days.tolist())),
        lengths=swaps.length,
        strikes=swaps.forward + swaptions.distance,
        nominals=swaps.nominal,
        scales=np.sqrt(fit.scales[targets.dates.pieces]),
    )


def _fitted_model(fit: TradeFit, curve: ql.YieldTermStructureHandle) -> GaussianModel:
    """Return the fitted model as a `GaussianModel` on this curve."""
    targets, model = fit.targets, fit.model
    days = dict(zip(fit.inputs.model.breaks.tolist(), targets.step_days, strict=True))
    days |= zip(targets.piece_ends.tolist(), targets.piece_days.tolist(), strict=True)
    reversions = [pieces[:1] if (pieces == pieces[0]).all() else pieces for pieces in model.reversion.T]
    dates = [ql.Date(days[time]) for time in model.breaks.tolist()]
    return GaussianModel(curve, reversions, list(model.volatility.T), model.correlation, step_dates=dates)


def _notes(fit: TradeFit) -> list[str]:
    """Return a sentence for each kind of compromise that the fit made, with the dates concerned."""
    by_case = {
        "Fitted at a strike nearer the money, as they have next to no time value": fit.inputs.quoted.vols.is_moved_in,
        "Fitted without all of a payment lag's convexity, which would swamp their time value": ~fit.absorbs_convexity,
        "Fitted on average, as one takes over from the other": fit.targets.dates.weights < 1,
        "Matched in value and slope only, as no standard swap has their curvature": fit.swaptions.swaps.unmatched,
    }
    days = fit.targets.days
    return [
        f"{case}: the Europeans of {listed_days(days[named])}."
        for case, named in by_case.items()
        if named.any()
    ]
