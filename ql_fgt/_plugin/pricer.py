"""The working parts of an engine, which the rest of the package uses and users do not see."""

from functools import cached_property
from typing import Any

from ql_fgt._base.errors import FgtError
from ql_fgt._induction.method import Method
from ql_fgt._plugin.result import FgtResult
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.trades.reading import read_contract
from ql_fgt._readers.trades.trade import Reading


class Pricer:
    """A model, a method, and the kinds of instrument that the engine of this `name` may be set on."""

    def __init__(self, name: str, instruments: tuple[type, ...], model: ModelReader, method: Method) -> None:
        self.name, self.instruments, self.model, self.method = name, instruments, model, method

    def check(self, instrument: Any) -> None:
        if not isinstance(instrument, self.instruments):
            names = ", ".join(kind.__name__ for kind in self.instruments)
            raise FgtError(f"{self.name} cannot price {type(instrument).__name__}: it takes {names}")

    def read(self, instrument: Any) -> Reading:
        """Any trade that can be read, in the market as it stands. Books hold kinds that `check` refuses."""
        return read_contract(instrument, self.model)

    def result(self, reading: Reading) -> FgtResult:
        """The reading valued under the model's parameters as they stand."""
        return FgtResult(self.method.value(reading.contract, self.model.factor_model()), reading.days)

    @cached_property
    def placeholder(self) -> Any:
        """The native engine that an instrument holds in this one's place; see `binding`."""
        return self.model.placeholder()
