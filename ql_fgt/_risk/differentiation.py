"""A `Method` that gives each contract's first derivatives with its price, so that workers can find them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ql_fgt._base.arrays import Floats
from ql_fgt._fit.bootstrap.method import for_derivatives
from ql_fgt._induction.method import Method
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.parameterisation import Parameterisation
from ql_fgt._risk.cautions import warnings_of
from ql_fgt._risk.fitted_sensitivities import RefitSensitivities, sensitivities_of
from ql_fgt._risk.sensitivities import Sensitivities


@dataclass(frozen=True, eq=False)
class Differentiation(Method):
    """`pricing`, and then the derivatives, under the model that has these parameters."""

    pricing: Method
    layout: Parameterisation
    params: Floats
    with_parameters: bool = False  # find the derivatives to them at once, and not when they are read
    # Those of the induction, which speed later figures but are too large for a book.
    keep_arrays: bool = False

    def value(self, contract: Contract, model: FactorModel) -> "Derivatives":
        return Derivatives(for_derivatives(self.pricing).value(contract, model), self)

    def value_many(self, contracts: list[Contract], model: FactorModel) -> list["Derivatives"]:
        valuations = for_derivatives(self.pricing).value_many(contracts, model)
        return [Derivatives(valuation, self) for valuation in valuations]

    def sensitivities(self, valuation: Any) -> Sensitivities | RefitSensitivities:
        return sensitivities_of(valuation, self.layout, self.params)


class Derivatives:
    """The figures of a `Sensitivities`, light enough to keep for each trade and to send between processes."""

    def __init__(self, valuation: Any, method: Differentiation) -> None:
        self._valuation, self._method = valuation, method
        found = method.sensitivities(valuation)
        self._kept = found if method.keep_arrays else None
        self.npv: float = valuation.npv
        self.contract: Contract = valuation.contract
        self.market, self.delta = found.market, found.delta
        self.fit_gradient = found.fit_gradient if isinstance(found, RefitSensitivities) else None
        self.warnings = warnings_of(valuation) + (
            found.warnings if isinstance(found, RefitSensitivities) else ()
        )
        if method.with_parameters:
            self.parameters = found.parameters

    @cached_property
    def parameters(self) -> Floats:
        return (self._kept or self._method.sensitivities(self._valuation)).parameters

    @cached_property
    def gamma(self) -> float:
        return (self._kept or self._method.sensitivities(self._valuation)).gamma
