"""The step from plain data to a valuation, which is all that tells one engine from another."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel


class Method(ABC):
    """A way to value contracts. It pickles, so that it can run in another process."""

    @abstractmethod
    def value(self, contract: Contract, model: FactorModel) -> Any:
        """An object with `npv` and `error_estimate`, and whatever else of `Valuation` a result is to offer."""

    def value_many(self, contracts: list[Contract], model: FactorModel) -> list[Any]:
        """The same as one by one. A method overrides it if a batch is faster."""
        return [self.value(contract, model) for contract in contracts]


@dataclass(frozen=True)
class Induction(Method):
    """Backward induction to a tolerance per unit of nominal."""

    tolerance: float
    threads: int = 1

    def value(self, contract: Contract, model: FactorModel) -> Valuation:
        return Valuation(contract, model, self.tolerance, threads=self.threads)

    def value_many(self, contracts: list[Contract], model: FactorModel) -> list[Valuation]:
        return Valuation.of_many(contracts, model, self.tolerance)
