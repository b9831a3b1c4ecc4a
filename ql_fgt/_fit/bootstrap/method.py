"""The `Method` of an engine that has vols: fit the model to the contract's targets, and value it under that."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, NamedTuple

from ql_fgt._base.arrays import Ints
from ql_fgt._base.tables import some_of
from ql_fgt._base.warning import FgtFitWarning, FgtInputWarning, FgtWarning
from ql_fgt._fit.bootstrap.basket import TargetBasket
from ql_fgt._fit.bootstrap.fit import Fit, Workings, fit_basket
from ql_fgt._fit.bootstrap.targets import Smiles, Targets, has_caplets
from ql_fgt._fit.vol_ranges import USUAL_VOLS, VOL_UNITS
from ql_fgt._induction.method import Method
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel

_SERIAL_ZERO = date(1899, 12, 30)
_WING = 0.01  # from the money; a cube's vols differ by some percent there


class Fitted(NamedTuple):
    """A contract with its targets, and the fit to them."""

    contract: Contract
    fit: Fit
    tolerance: float

    @property
    def targets(self) -> Targets:
        targets: Targets = self.contract.targets
        return targets

    def basket(self) -> TargetBasket:
        """Built anew each time: it is too large to keep for every trade of a book."""
        return TargetBasket(self.contract, self.targets, self.fit.base)

    @property
    def warnings(self) -> tuple[FgtWarning, ...]:
        fit, days, found = self.fit, self.targets.days[self.fit.kept], []
        if len(fit.pools.leaders) < len(days):
            found.append(
                f"the vols of the Europeans of {listed_days(days[fit.pools.pooled])} would need a negative variance, "
                "so the model has the nearest fit, whose errors `calibration` shows: check those quotes, or "
                "give the model more mean reversion, or a correlation further from -1"
            )
        if (
            has_caplets(self.contract)
            and (distance := _reach_into_smiles(self.targets.smiles, fit.kept)) > _WING
        ):
            found.append(
                f"the trade's caps and floors are priced at the vols of its representative swaptions, which are "
                f"struck up to {1e4 * distance:.0f} bp from the money, and may be on the smile's other wing: see the "
                'strikes in `calibration`, or use strike="atm"'
            )
        if not fit.converged:
            found.append(
                "the model cannot be scaled to the market prices of the trade's Europeans, and `calibration` shows "
                'how far it is from them: check the vols, or use strike="atm"'
            )
        return (*map(FgtInputWarning, _unit_slips(self.targets.smiles)), *map(FgtFitWarning, found))


def _unit_slips(smiles: Smiles | None) -> list[str]:
    """A warning if no vol is in the usual range. A few may be outside it, on a smile's wings."""
    if smiles is None or not len(vols := smiles.vols[smiles.vols > 0]):
        return []
    low, high = USUAL_VOLS[smiles.normal]
    if ((low <= vols) & (vols <= high)).any():
        return []
    kind = "normal" if smiles.normal else "lognormal"
    return [
        f"`vols` gives {kind} vols such as {vols[0]:.3g}, which look like the wrong unit or type: "
        f"{VOL_UNITS[smiles.normal]}"
    ]


def _reach_into_smiles(smiles: Smiles | None, kept: Ints) -> float:
    """The farthest that a fitted strike lies from a cube's money; 0 where the vols have no smile."""
    if smiles is None:
        return 0.0
    levels = smiles.levels[kept]
    return float(abs(smiles.strikes[kept, None] - levels)[levels != 0].max(initial=0.0))


@dataclass(frozen=True)
class Refit(Method):
    """`pricing` under the fitted model. `fitted_of` finds the fit in what it returns."""

    pricing: Method
    tolerance: float
    # For the derivatives to take: they are too large to stay with a book's prices.
    keeps_workings: bool = False

    def value(self, contract: Contract, model: FactorModel) -> Any:
        if contract.targets is None:  # no right whose value depends on a vol
            return self.pricing.value(contract, model)
        fitted, workings = fit_contract(contract, model, self.tolerance)
        valuation = self.pricing.value(contract, fitted.fit.model())
        valuation.fitted, valuation.warnings = fitted, fitted.warnings
        if self.keeps_workings:
            valuation.workings = workings
        return valuation


def for_derivatives(method: Method) -> Method:
    return replace(method, keeps_workings=True) if isinstance(method, Refit) else method


def take_workings(valuation: Any) -> Workings | None:
    workings: Workings | None = vars(valuation).pop("workings", None)
    return workings


def fit_contract(contract: Contract, model: FactorModel, tolerance: float) -> tuple[Fitted, Workings | None]:
    fit, workings = fit_basket(TargetBasket(contract, contract.targets, model), model, tolerance)
    return Fitted(contract, fit, tolerance), workings


def fitted_of(valuation: Any) -> Fitted | None:
    return getattr(valuation, "fitted", None)


def listed_days(days: Ints) -> str:
    return some_of([(_SERIAL_ZERO + timedelta(day)).isoformat() for day in days.tolist()])
