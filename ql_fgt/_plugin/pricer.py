"""The internals of an engine, which the rest of the package uses and users do not see."""

from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._plugin.result import FgtResult, result_of
from ql_fgt._readers.bindings import native, owned
from ql_fgt._readers.hidden_engines import TrackedEngine
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.notifications import Relay
from ql_fgt._readers.releases import HIDES_ENGINES
from ql_fgt._readers.targets.target_reader import TargetReader
from ql_fgt._readers.trade_reader import TradeReader
from ql_fgt._readers.trades.trade import Reading
from ql_fgt._readers.watched_rates import WatchedRatesReader
from ql_fgt._risk.pricing import Pricing
from ql_fgt._risk.trade_warnings import warn_of_trades

_NO_DEFAULT_CURVE, _NO_CURVE = ql.DefaultProbabilityTermStructureHandle(), ql.YieldTermStructureHandle()


class Pricer(TradeReader):
    """An engine's model, its pricing method, and the instrument classes on which it may be set."""

    def __init__(
        self,
        name: str,
        instruments: tuple[type, ...],
        model: ModelReader,
        pricing: Pricing,
        targets: TargetReader | None = None,
        *,
        use_pricers: bool = False,
    ) -> None:
        super().__init__(model, targets, use_pricers=use_pricers)
        self.name, self.instruments, self.pricing = name, instruments, pricing
        # Apart from the trade's own observables, `read` depends only on these.
        self.observables = model.curves.observables
        if targets is not None:  # The model affects which vols are read.
            self.observables += [targets.vols.handle, model.model]
        # The handle is copied because results may outlive the model.
        self.fitted_curve = None if targets is None else owned(model.curve)
        self._placeholder: Placeholder | None = None

    def check(self, instrument: Any) -> None:
        """Raise FgtError unless the engine takes instruments of this class."""
        if not isinstance(instrument, self.instruments):
            names = ", ".join(kind.__name__ for kind in self.instruments)
            raise FgtError(f"{self.name} cannot price {type(instrument).__name__}: it takes {names}")

    def result(self, reading: Reading, watched: WatchedRatesReader | None = None) -> FgtResult:
        """Return the result of valuing the reading under the model's current parameters."""
        price = self.pricing.price(reading.job(self.model.factor_model()))
        if price.warnings:
            warn_of_trades({"": price.warnings})
        return result_of(price, reading.days, self.fitted_curve, watched)

    def watched_rates(self, instrument: Any, reading: Reading) -> WatchedRatesReader | None:
        """Return the current market data that break-even rates need, or None if the reading has no rights."""
        return WatchedRatesReader(instrument, reading, self.model) if reading.days else None

    @property
    def placeholder(self) -> "Placeholder":
        """The `Placeholder` that forwards the notifications of the model and the market. It is built on first use."""
        if self._placeholder is None:
            self._placeholder = Placeholder([self.model.model, *self.observables])
        return self._placeholder

    def placeholder_to_set(self) -> "Placeholder":
        """Return the placeholder to set on an instrument.

        All instruments share one, except before QuantLib 1.44, where each needs its own so that its replacement can be
        detected.
        """
        return Placeholder([self.placeholder.quote]) if HIDES_ENGINES else self.placeholder


class Placeholder(Relay):
    """The QuantLib `engine` that an instrument holds in place of ours, and that forwards our notifications.

    It is an engine for credit default options, so it fails on every instrument that we price.
    """

    def __init__(self, observables: list[Any]) -> None:
        super().__init__(observables)
        self.engine = TrackedEngine(_failing_engine, self.handle)


def _failing_engine(quote_handle: Any) -> Any:
    """Return a native engine that observes this quote handle, and fails on every instrument that we price."""
    return native.new_BlackCdsOptionEngine(_NO_DEFAULT_CURVE.this, 0.0, _NO_CURVE.this, quote_handle)
