"""Lets QuantLib's instruments take our engines, which the bindings have no way to accept.

`install` wraps a few methods of the proxy classes. Each wrapper hands straight over to the
original unless the instrument has one of our engines.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._plugin.binding import active_binding, bind, find_binding
from ql_fgt._plugin.engines import Engine
from ql_fgt._plugin.multi_leg_option import MultiLegOption
from ql_fgt._readers.bindings import native, wrap_method
from ql_fgt._readers.trades.swaptions import note_settlement

Original = Callable[..., Any]


def _set_pricing_engine(original: Original, instrument: Any, arg2: Any) -> None:  # SWIG's name for the engine
    if isinstance(arg2, Engine):
        bind(instrument, arg2)
    elif isinstance(instrument, MultiLegOption) and arg2 is not None:
        raise FgtError(f"{type(arg2).__name__} cannot price a MultiLegOption: use FgtSwaptionEngine")
    else:
        original(instrument, arg2)
        active_binding(instrument)  # notices the change, and lets go of the old engine


def _pricing_engine(original: Original, instrument: Any) -> Any:
    binding = active_binding(instrument)
    return original(instrument) if binding is None or binding.engine is None else binding.engine


def _result_field(name: str) -> Callable[..., float]:
    def wrapper(original: Original, instrument: Any) -> Any:
        binding = active_binding(instrument)
        if binding is None:
            return original(instrument)
        price = binding.priced(instrument)
        return 0.0 if price is None else getattr(price.result, name)

    return wrapper


def _valuation_date(original: Original, instrument: Any) -> Any:
    binding = active_binding(instrument)
    if binding is None:
        return original(instrument)
    if (price := binding.priced(instrument)) is None:
        raise FgtError("valuation date not provided: the instrument has expired")
    return ql.Date(price.reading.reference)


def _freezer(frozen: bool) -> Callable[..., None]:
    def wrapper(original: Original, lazy: Any) -> None:
        if isinstance(lazy, ql.Instrument):
            lazy._fgt_frozen = frozen  # the bindings cannot be asked
            if (binding := find_binding(lazy)) is not None:
                binding.frozen = frozen
                if not frozen and binding.engine is None:
                    binding.set_engine(None)
        original(lazy)

    return wrapper


def _recalculate(original: Original, lazy: Any) -> None:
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
        with suppress(RuntimeError):  # the relay fails, and QuantLib notifies the observers all the same
            native.LazyObject_recalculate(lazy.this)


def install() -> None:
    wrap_method(ql.Instrument, "setPricingEngine", _set_pricing_engine)
    wrap_method(ql.Instrument, "pricingEngine", _pricing_engine)
    wrap_method(ql.Instrument, "NPV", _result_field("npv"))
    wrap_method(ql.Instrument, "errorEstimate", _result_field("error_estimate"))
    wrap_method(ql.Instrument, "valuationDate", _valuation_date)
    wrap_method(ql.LazyObject, "freeze", _freezer(True))
    wrap_method(ql.LazyObject, "unfreeze", _freezer(False))
    wrap_method(ql.LazyObject, "recalculate", _recalculate)
    wrap_method(ql.NonstandardSwaption, "__init__", note_settlement)
