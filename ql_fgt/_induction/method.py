"""The methods that turn a contract and a model into a valuation. Engines differ in nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ql_fgt._base.arrays import Floats
from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel


class Valued(Protocol):
    """What every method finds, under the names and with the meanings of `Valuation`."""

    contract: Contract
    npv: float

    @property
    def error_estimate(self) -> float: ...
    @property
    def exercise_probabilities(self) -> Floats: ...
    @property
    def european_values(self) -> Floats: ...
    @property
    def exercise_boundaries(self) -> tuple[Floats, ...]: ...
    @property
    def grid_sizes(self) -> tuple[tuple[int, ...], ...]: ...


class Method(ABC):
    """A way to value contracts. It pickles, so that it can run in another process."""

    @abstractmethod
    def value(self, contract: Contract, model: FactorModel) -> Valued:
        """Return the contract's valuation under the model."""

    def value_many(self, contracts: list[Contract], models: list[FactorModel]) -> Sequence[Valued]:
        """Return the result of `value` for each pair, perhaps faster. The models have the same number of factors."""
        return list(map(self.value, contracts, models))


@dataclass(frozen=True)
class Induction(Method):
    """Backward induction to a tolerance per unit of nominal."""

    tolerance: float

    def value(self, contract: Contract, model: FactorModel) -> Valuation:
        return Valuation(contract, model, self.tolerance)

    def value_many(self, contracts: list[Contract], models: list[FactorModel]) -> list[Valuation]:
        if len(contracts) == 1:
            return [self.value(contracts[0], models[0])]
        return Valuation.of_many(contracts, models, self.tolerance)
