"""An instrument's native engine. Bindings before 1.44 hide it, so there it is noted as it is set."""

import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import QuantLib as ql

from ql_fgt._readers.bindings import address, address_of, native
from ql_fgt._readers.releases import HIDES_ENGINES, failure

HIDDEN = object()  # in place of an engine that cannot be had


class _EngineNote:
    def __init__(self, this: Any) -> None:
        self._this = this  # keeps the address from being reused
        self.engine: Any = None


# By the C++ object's address, so that all its proxies agree. The proxies keep the notes alive.
_ENGINES: "weakref.WeakValueDictionary[int | None, _EngineNote]" = weakref.WeakValueDictionary()


def note_engine(proxy: Any, engine: Any) -> None:
    """After a native engine has been set on an instrument or a helper."""
    if HIDES_ENGINES:
        proxy._fgt_note = _ENGINES.setdefault(address(proxy), _EngineNote(proxy.this))
        proxy._fgt_note.engine = engine


def native_engine(instrument: Any) -> Any:
    """The instrument's engine, None, or `HIDDEN`. Finding that out may price it."""
    if HIDES_ENGINES:
        return _noted_engine(instrument, partial(native.Instrument_NPV, instrument.this))
    return native.Instrument_pricingEngine(instrument.this)


def helpers_engine(helper: Any) -> Any:
    """Likewise for a `ql.SwaptionHelper`."""
    if HIDES_ENGINES:
        return _noted_engine(helper, partial(native.BlackCalibrationHelper_modelValue, helper.this))
    native.BlackCalibrationHelper_blackPrice(helper.this, 0.01)  # puts the helper's engine on its swaption
    return native.Instrument_pricingEngine(native.SwaptionHelper_swaption(helper.this).this)


def _noted_engine(proxy: Any, price: Callable[[], float]) -> Any:
    if (note := _ENGINES.get(address(proxy))) is not None:
        return note.engine
    bare = ql.Swap([[ql.SimpleCashFlow(1.0, ql.Date.maxDate())]], [False])
    return None if failure(price) == failure(partial(native.Instrument_NPV, bare.this)) else HIDDEN


def discounting_observable(swap: Any) -> Any:
    """What notifies when the curve of the swap's engine changes; before 1.44, only while it has that engine."""
    return swap if HIDES_ENGINES else native.Instrument_pricingEngine(swap.this)


class TrackedEngine:
    """A native engine that observes a quote handle, with a way to tell whether an instrument still holds it."""

    def __init__(self, build: Callable[[Any], Any], handle: Any) -> None:
        self._build, self._handle = build, handle
        if not HIDES_ENGINES:
            self._shared = build(handle)
            self._address = address_of(self._shared)

    def for_instrument(self, this: Any) -> tuple[Any, Callable[[], object]]:
        """The engine to set on it, and the test. The caller must not keep the engine."""
        if not HIDES_ENGINES:
            return self._shared, partial(self._is_held_by, this)

        # The instrument alone owns this copy, and through it this function, which dies when it is replaced.
        def witness(value: float) -> float:
            return value

        quote = native.new_DerivedQuote(self._handle, witness)
        return self._build(native.new_QuoteHandle(quote)), weakref.ref(witness)

    def _is_held_by(self, this: Any) -> bool:
        installed = native.Instrument_pricingEngine(this)
        return installed is not None and address_of(installed.this) == self._address
