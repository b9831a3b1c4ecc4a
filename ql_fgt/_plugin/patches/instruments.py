"""Lets QuantLib's instruments take our engines, which the bindings have no way to accept."""

from contextlib import suppress
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._plugin.binding import active_binding, bind, engine_of, find_binding, set_frozen
from ql_fgt._plugin.composite import composite_of, summed_here
from ql_fgt._plugin.engines import Engine
from ql_fgt._plugin.own_instrument import OwnInstrument
from ql_fgt._plugin.patches.registry import Original, patch
from ql_fgt._readers.hidden_engines import note_engine
from ql_fgt._readers.notifications import call_notifying, note_pause, note_resumption
from ql_fgt._readers.releases import UPDATES
from ql_fgt._readers.trades.reading import kind_of


@patch(ql.Instrument, "setPricingEngine")
# `arg2` is SWIG's name for the engine.
def _set_pricing_engine(original: Original, instrument: Any, arg2: Any) -> None:
    """Bind one of our engines to the instrument, or set a QuantLib engine, which our own instruments refuse."""
    if isinstance(arg2, Engine):
        bind(instrument, arg2)
    elif isinstance(instrument, OwnInstrument) and arg2 is not None:
        kind: type = type(instrument)
        raise FgtError(f"{type(arg2).__name__} cannot price a {kind.__name__}: use {kind_of(kind).engine}")
    else:
        original(instrument, arg2)
        note_engine(instrument, arg2)
        active_binding(instrument)  # This call notices the change and releases the old engine.


@patch(ql.Instrument, "pricingEngine")
def _pricing_engine(original: Original, instrument: Any) -> Any:
    """Return our engine if the instrument has one, and otherwise QuantLib's."""
    return engine_of(instrument) or original(instrument)


@patch(ql.Instrument, "NPV", "errorEstimate")
def _result(original: Original, instrument: Any) -> Any:
    """Return `NPV` or `errorEstimate` from our engine if it prices the instrument. Both are 0 after expiry."""
    binding = active_binding(instrument)
    if binding is None:
        return original(instrument)
    if (price := binding.priced(instrument)) is None:
        return 0.0
    return price.result.npv if original.__name__ == "NPV" else price.result.error_estimate


@patch(ql.Instrument, "valuationDate")
def _valuation_date(original: Original, instrument: Any) -> Any:
    """Return the reference date of the model's curve if our engine prices the instrument."""
    binding = active_binding(instrument)
    if binding is None:
        return original(instrument)
    if (price := binding.priced(instrument)) is None:
        raise FgtError("valuation date not provided: the instrument has expired")
    return ql.Date(price.reading.reference)


@patch(ql.LazyObject, "freeze", "unfreeze")
def _freeze(original: Original, lazy: Any) -> None:
    """Record a `freeze` or an `unfreeze`, so that our cached prices obey it too, and pass it on."""
    if isinstance(lazy, ql.Instrument):
        set_frozen(lazy, original.__name__ == "freeze")
    if isinstance(lazy, ql.CompositeInstrument):
        composite_of(lazy).frozen = original.__name__ == "freeze"
    original(lazy)


@patch(ql.LazyObject, "deepUpdate")
def _deep_update(original: Original, lazy: Any) -> None:
    """Invalidate our cached prices of the instrument and of any components, and pass the call on."""
    if isinstance(lazy, ql.Instrument):
        if (composite := summed_here(lazy)) is not None:
            composite.forget()
        for instrument in [lazy] if composite is None else composite.instruments():
            if (binding := find_binding(instrument)) is not None:
                binding.forget()
    original(lazy)


patch(ql.Settings, "evaluationDate")(call_notifying)


@patch(type(UPDATES), "disableUpdates")
def _disable_updates(original: Original, *args: Any, **kwargs: Any) -> None:
    """Disable QuantLib's updates, and record that notifications may be lost from now on."""
    original(*args, **kwargs)
    note_pause()


@patch(type(UPDATES), "enableUpdates")
def _enable_updates(original: Original, settings: Any) -> None:
    """Enable QuantLib's updates, and record that any deferred notifications have been delivered."""
    try:
        original(settings)
    finally:
        note_resumption()


@patch(ql.LazyObject, "recalculate")
def _recalculate(original: Original, lazy: Any) -> None:
    """Price the instrument again at once, even if it is frozen, and notify its observers."""
    binding = active_binding(lazy) if isinstance(lazy, ql.Instrument) else None
    if binding is not None:
        binding.price = None
    if binding is None or binding.engine is None:
        original(lazy)
        return
    try:
        if not lazy.isExpired():
            binding.refresh(lazy)
    finally:
        # The placeholder engine fails, but QuantLib still notifies the observers.
        with suppress(RuntimeError):
            original(lazy)
