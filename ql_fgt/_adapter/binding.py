"""The tie between an instrument and one of our engines, with the cached price.

C++ cannot hold a Python engine. It holds the engine's relay instead: a native engine that passes the model's
notifications on and fails if asked for a price. So C++ callers get an error, never another engine's number,
and an engine that was set behind our back shows as a missing relay.
"""

from typing import Any
from weakref import WeakValueDictionary

from ql_fgt._adapter.engines import Engine
from ql_fgt._adapter.market import Settings, current_settings
from ql_fgt._adapter.proxies import Watch, address, forward_every_notification, native
from ql_fgt._adapter.reading import trade_of
from ql_fgt._adapter.result import FgtResult
from ql_fgt._adapter.trade import Reading
from ql_fgt._base.errors import FgtError

# By the C++ instrument's address, so that all its proxies agree. The proxies keep the bindings alive.
_BINDINGS: "WeakValueDictionary[int | None, Binding]" = WeakValueDictionary()


class Binding:
    """Mirrors `LazyObject`: the price is kept until something changes, or for as long as it is frozen."""

    def __init__(self, instrument: Any) -> None:
        self._this = instrument.this  # keeps the address from being reused
        self.engine: Engine | None = None  # None once a native engine has taken over
        self.frozen = is_frozen(instrument)
        self.reading: Reading | None = None
        self.result: FgtResult | None = None
        self._settings: Settings | None = None
        self._everything: Watch | None = None
        self._market: Watch | None = None  # all but the model; only worth having from the second price on
        forward_every_notification(instrument)

    def set_engine(self, engine: Engine | None) -> None:
        self.engine, self._everything, self._market = engine, None, None
        if not self.frozen:
            self.reading = self.result = None

    def is_active(self) -> bool:
        """Whether the instrument's price is ours to give."""
        if self.engine is not None:
            installed = native.Instrument_pricingEngine(self._this)
            if installed is not None and address(installed) == address(self.engine._relay):
                return True
            self.set_engine(None)
        return self.frozen and self.result is not None

    def priced(self, instrument: Any) -> FgtResult | None:
        """The current result, or None if the instrument has expired."""
        if self.frozen and self.result is not None:
            return self.result
        if instrument.isExpired():
            self.reading = self.result = self._settings = None
            return None
        if self.frozen:
            raise FgtError("NPV not provided: the instrument was frozen before this engine had priced it")
        return self.refresh(instrument)

    def refresh(self, instrument: Any, *, force: bool = False) -> FgtResult:
        """Bring the result up to date. After a change of parameters alone, no curve is read."""
        engine, settings = self.engine, current_settings()
        assert engine is not None
        current = not force and settings == self._settings
        if current and self.result is not None and self._everything and not self._everything.changed:
            return self.result
        self.result = None
        if not current or self.reading is None or self._market is None or self._market.changed:
            self.reading = None  # in case reading fails
            self.reading, self._settings = engine._read(instrument), settings
        observables = trade_of(instrument).observables
        if self._everything is None:
            self._everything = Watch([engine._relay, *observables])
        else:
            self._market = self._market or Watch([engine._reader.curve, *observables])
            self._market.reset()
        self.result = engine._result(self.reading)
        self._everything.reset()
        return self.result


def is_frozen(instrument: Any) -> bool:
    return bool(vars(instrument).get("_fgt_frozen"))


def find_binding(instrument: Any) -> Binding | None:
    """The binding of this C++ instrument, active or not."""
    binding: Binding | None = vars(instrument).get("_fgt_binding")
    if binding is None and (binding := _BINDINGS.get(address(instrument))) is not None:
        instrument._fgt_binding = binding
    return binding


def active_binding(instrument: Any) -> Binding | None:
    binding = find_binding(instrument)
    return binding if binding is not None and binding.is_active() else None


def bind(instrument: Any, engine: Engine) -> None:
    engine._check(instrument)
    binding = find_binding(instrument)
    if binding is None:
        binding = instrument._fgt_binding = _BINDINGS[address(instrument)] = Binding(instrument)
    binding.set_engine(engine)
    native.Instrument_setPricingEngine(instrument.this, engine._relay.this)
