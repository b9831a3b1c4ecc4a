"""Finds an instrument's QuantLib engine. Bindings before 1.44 have no accessor, so it is recorded when set."""

import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import QuantLib as ql

from ql_fgt._readers.bindings import address, address_of, native
from ql_fgt._readers.releases import HIDES_ENGINES, failure

HIDDEN = object()  # This stands for an engine that is set but cannot be retrieved.


class _EngineNote:
    """The engine that was last set on one C++ object."""

    def __init__(self, this: Any) -> None:
        self._this = this  # Holding the object keeps its address from being reused.
        self.engine: Any = None


# The key is the C++ object's address, so all its proxies share a record. The proxies keep the records alive.
_ENGINES: "weakref.WeakValueDictionary[int | None, _EngineNote]" = weakref.WeakValueDictionary()


def note_engine(proxy: Any, engine: Any) -> None:
    """Record that a QuantLib engine has been set on an instrument or a calibration helper."""
    if HIDES_ENGINES:
        proxy._fgt_note = _ENGINES.setdefault(address(proxy), _EngineNote(proxy.this))
        proxy._fgt_note.engine = engine


def native_engine(instrument: Any) -> Any:
    """Return the instrument's QuantLib engine, None if it has none, or `HIDDEN`. This may price the instrument."""
    if HIDES_ENGINES:
        return _noted_engine(instrument, partial(native.Instrument_NPV, instrument.this))
    return native.Instrument_pricingEngine(instrument.this)


def helpers_engine(helper: Any) -> Any:
    """Return the QuantLib engine of a `ql.SwaptionHelper`, None if it has none, or `HIDDEN`."""
    if HIDES_ENGINES:
        return _noted_engine(helper, partial(native.BlackCalibrationHelper_modelValue, helper.this))
    # This call sets the helper's engine on its swaption.
    native.BlackCalibrationHelper_blackPrice(helper.this, 0.01)
    return native.Instrument_pricingEngine(native.SwaptionHelper_swaption(helper.this).this)


def _noted_engine(proxy: Any, price: Callable[[], float]) -> Any:
    """Return the recorded engine. With no record, return None if `price` fails for lack of one, or else `HIDDEN`."""
    if (note := _ENGINES.get(address(proxy))) is not None:
        return note.engine
    bare = ql.Swap([[ql.SimpleCashFlow(1.0, ql.Date.maxDate())]], [False])
    return None if failure(price) == failure(partial(native.Instrument_NPV, bare.this)) else HIDDEN


def discounting_observable(swap: Any) -> Any:
    """Return an observable that notifies when the curve of the swap's engine changes.

    Before QuantLib 1.44 this is the swap itself, which does so only while it keeps that engine.
    """
    return swap if HIDES_ENGINES else native.Instrument_pricingEngine(swap.this)


class TrackedEngine:
    """A native engine that observes a quote handle, with a way to tell whether an instrument still holds it."""

    def __init__(self, build: Callable[[Any], Any], handle: Any) -> None:
        self._build, self._handle = build, handle
        if not HIDES_ENGINES:
            self._shared = build(handle)
            self._address = address_of(self._shared)

    def for_instrument(self, this: Any) -> tuple[Any, Callable[[], object]]:
        """Return the engine to set on an instrument, and a function that tells whether the instrument still has it.

        The caller must not keep a reference to the engine.
        """
        if not HIDES_ENGINES:
            return self._shared, partial(self._is_held_by, this)

        # Only the instrument owns this engine, and the engine owns `witness`. So a weak reference to `witness` dies
        # when the engine is replaced.
        def witness(value: float) -> float:
            return value

        quote = native.new_DerivedQuote(self._handle, witness)
        return self._build(native.new_QuoteHandle(quote)), weakref.ref(witness)

    def _is_held_by(self, this: Any) -> bool:
        """Return whether the instrument with this `this` has the shared engine."""
        installed = native.Instrument_pricingEngine(this)
        return installed is not None and address_of(installed.this) == self._address
