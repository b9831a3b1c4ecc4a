"""Warnings about a trade's fit. Each is given only if it can matter, and says by how much.

The effect of a suspect input is measured by fitting again to the vols as they were probably meant, and pricing again.
"""

from collections.abc import Callable, Iterator
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import some_of
from ql_fgt._base.warning import FgtFitWarning, FgtInputWarning, FgtWarning
from ql_fgt._fit.bootstrap.targets import FITTED, MONEY
from ql_fgt._fit.bootstrap.trade_fit import TradeFit
from ql_fgt._fit.vol_checks import USUAL_VOLS, VOL_UNITS, strays_in_words
from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel

_SERIAL_ZERO = date(1899, 12, 30)
# A change below this fraction of the nominal, a thousandth of a basis point, gets no warning.
_NEGLIGIBLE = 1e-7
_PRICING_NOISE = 4.0  # This multiple of the tolerance is twice what the errors of two prices can add up to.
_TYPICAL_VOL = 0.01  # This is a normal vol.
_LARGEST_CHANGE = 20.0  # Measuring an effect limits the relative change of a vol to about this factor.


class _Concern(NamedTuple):
    """A possible warning, with the change of vols that measures its effect on the price."""

    kind: type[FgtWarning]
    cause: str
    multiples: Floats  # The market's deviations are multiplied by these for the fit that measures the effect.
    effect: str  # These words come before the effect's size in the message.
    cure: str


def fit_warnings(
    fit: TradeFit, npv: float | None, contract_under: Callable[[FactorModel], Contract] | None = None
) -> tuple[FgtWarning, ...]:
    """Return the warnings about a fit. `npv` is the induction's price under it, if that is at hand.

    `contract_under` gives the contract that a model is to value, if that is not the one which the fit has seen.
    """
    contract, tolerance, found = fit.inputs.contract, fit.inputs.tolerance, list[FgtWarning]()

    def price(model: FactorModel) -> float:
        return Valuation(contract_under(model) if contract_under else contract, model, tolerance).npv

    for kind, cause, multiples, effect, cure in _concerns(fit):
        try:
            npv = price(fit.model) if npv is None else npv
            change = price(fit.model_for(multiples)) - npv
        except FgtError:  # The effect is then unknown, and may be large.
            found.append(kind(f"{cause}: {cure}"))
            continue
        if abs(change) > max(_NEGLIGIBLE, _PRICING_NOISE * tolerance) * contract.nominal:
            found.append(kind(f"{cause}. {effect} about {abs(change):.2g}: {cure}"))
    return tuple(found)


def listed_days(days: Ints) -> str:
    """Return these serial days as a short list of ISO dates, for a message."""
    return some_of([(_SERIAL_ZERO + timedelta(day)).isoformat() for day in days.tolist()])


def _concerns(fit: TradeFit) -> Iterator[_Concern]:
    """Yield a concern for vols in the wrong unit, for outlying vols, and for a fit that failed or needed pooling."""
    vols = fit.inputs.quoted.vols
    at_the_money, (low, high) = vols.smiles.vols[MONEY], USUAL_VOLS[vols.normal]
    if at_the_money.max() < low or at_the_money.min() > high:
        cause = (
            f"`vols` gives {'normal' if vols.normal else 'lognormal'} vols such as {at_the_money[0, 0]:.3g}, which "
            "look like the wrong unit or type"
        )
        multiples = _TYPICAL_VOL * np.sqrt(fit.targets.times) / fit.swaptions.quoted.volatilities
        effect = "A normal vol of 100 bp would change the price by"
        yield _Concern(FgtInputWarning, cause, multiples, effect, VOL_UNITS[vols.normal])
    if vols.strays:
        read = np.maximum(vols.smiles.vols[FITTED, -1], 0.0)
        meant = read + sum(stray.weights * (stray.usual - stray.vol) for stray in vols.strays)
        # A vol next to zero has had its deviation raised, and so the ratio of the vols would overshoot.
        level = 1.0 if vols.normal else fit.swaptions.swaps.forward + vols.smiles.shifts[FITTED, 0]
        fitted = np.maximum(read, fit.swaptions.quoted.volatilities / (level * np.sqrt(fit.targets.times)))
        multiples = np.maximum(meant / np.where(read < meant / 2, fitted, read), 1 / _LARGEST_CHANGE)
        cause = strays_in_words(vols.strays)
        yield _Concern(FgtInputWarning, cause, multiples, "That moves the price by", "check the quotes")
    if not fit.converged:
        cause = "the model cannot be scaled to the market prices of the trade's Europeans"
        cure = 'see `calibration`, and check the vols or use strike="atm"'
        multiples = np.sqrt(1 + np.minimum(np.abs(np.nan_to_num(fit.errors, nan=1.0)), 1.0))
        yield _Concern(FgtFitWarning, cause, multiples, "Its errors may be worth", cure)
    elif fit.pooling.any():
        cause = (
            f"the vols of the Europeans of {listed_days(fit.targets.days[fit.is_pooled])} would need a negative "
            "variance, or next to none, so the model has the nearest fit"
        )
        cure = (
            "see `calibration`, and check those quotes, or give the model more mean reversion or a correlation "
            "further from -1"
        )
        multiples = np.sqrt(1 + fit.is_pooled * np.minimum(np.abs(fit.errors), _LARGEST_CHANGE))
        yield _Concern(FgtFitWarning, cause, multiples, "Its errors may be worth", cure)
