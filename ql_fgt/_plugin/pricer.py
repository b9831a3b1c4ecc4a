"""The working parts of an engine, which the rest of the package uses and users do not see."""

from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._induction.method import Method
from ql_fgt._plugin.dropped_rights import warn_if_exercised
from ql_fgt._plugin.result import FgtResult
from ql_fgt._readers.bindings import native, owned
from ql_fgt._readers.hidden_engines import TrackedEngine
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.notifications import Relay
from ql_fgt._readers.releases import HIDES_ENGINES
from ql_fgt._readers.targets import TargetReader
from ql_fgt._readers.trades.reading import read_contract
from ql_fgt._readers.trades.trade import Reading
from ql_fgt._risk.cautions import warn_of_trades, warnings_of

_NO_DEFAULT_CURVE, _NO_CURVE = ql.DefaultProbabilityTermStructureHandle(), ql.YieldTermStructureHandle()


class Pricer:
    """A model, a method, and the kinds of instrument that the engine of this `name` may be set on."""

    def __init__(
        self,
        name: str,
        instruments: tuple[type, ...],
        model: ModelReader,
        method: Method,
        targets: TargetReader | None = None,
    ) -> None:
        self.name, self.instruments, self.model, self.method = name, instruments, model, method
        self.targets = targets  # only if the model is fitted to each trade
        self.observables = model.curves.observables  # with the trade's own, all that `read` depends on
        if targets is not None:  # the model has a say in which vols are read
            self.observables += [targets.vols.handle, model.model]
        self.fitted_curve = None if targets is None else owned(model.curve)  # results may outlive the model
        self._placeholder: Placeholder | None = None

    def check(self, instrument: Any) -> None:
        if not isinstance(instrument, self.instruments):
            names = ", ".join(kind.__name__ for kind in self.instruments)
            raise FgtError(f"{self.name} cannot price {type(instrument).__name__}: it takes {names}")

    def read(self, instrument: Any, *, with_targets: bool = True, with_fixings: bool = False) -> Reading:
        """Any trade that can be read, in the market as it stands. Books hold kinds that `check` refuses."""
        reading = read_contract(instrument, self.model, with_fixings=with_fixings)
        if self.targets is not None and with_targets:
            reading = reading._replace(contract=self.targets.with_targets(instrument, reading))
        if (
            reading.dropped_today and with_targets
        ):  # a reading without targets is never the one that is priced
            warn_if_exercised(instrument, reading, self.model, self.method)
        return reading

    def result(self, reading: Reading) -> FgtResult:
        """The reading valued under the model's parameters as they stand."""
        valuation = self.method.value(reading.contract, self.model.factor_model())
        if found := warnings_of(valuation):
            warn_of_trades({"": found})
        return FgtResult(valuation, reading.days, self.fitted_curve)

    @property
    def placeholder(self) -> "Placeholder":
        if self._placeholder is None:
            self._placeholder = Placeholder([self.model.model, *self.observables])
        return self._placeholder

    def placeholder_to_set(self) -> "Placeholder":
        """The one that all instruments share, unless each needs its own to show that it is still there."""
        return Placeholder([self.placeholder.quote]) if HIDES_ENGINES else self.placeholder


class Placeholder(Relay):
    """The native `engine` that an instrument holds in place of ours, and that passes our notifications on.

    It is an engine for credit default options, so it fails on every instrument that we price.
    """

    def __init__(self, observables: list[Any]) -> None:
        super().__init__(observables)
        self.engine = TrackedEngine(_failing_engine, self.handle)


def _failing_engine(quote_handle: Any) -> Any:
    return native.new_BlackCdsOptionEngine(_NO_DEFAULT_CURVE.this, 0.0, _NO_CURVE.this, quote_handle)
