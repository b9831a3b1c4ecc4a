"""Carries our price to a helper inside QuantLib's own `calibrate`.

C++ cannot hold a Python engine, but it can call Python for a quote. So the helper gets a Bachelier engine
whose vol is such a quote: the normal vol at which that engine returns our price.
"""

import math
import threading
import weakref
from contextlib import suppress
from functools import partial
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._plugin.engines import FgtSwaptionEngine, pricer_of
from ql_fgt._plugin.helper_pool import Item, pool_of
from ql_fgt._readers.bindings import Watch, native
from ql_fgt._readers.helpers.reading import naming, read_helper, typed_helper

# C++ replaces an error from Python with one that names no cause, so the real one waits here.
failure = threading.local()


def helper_engine(helper: Any, engine: FgtSwaptionEngine) -> Any:
    """A native engine that gives this helper, and no other, the price of `engine`."""
    is_cap = isinstance(typed_helper(helper), ql.CapHelper)
    trigger = ql.SimpleQuote(0.0)
    quote = ql.DerivedQuote(ql.QuoteHandle(trigger), _HelperVol(helper, engine, trigger))
    kind = ql.BachelierCapFloorEngine if is_cap else ql.BachelierSwaptionEngine
    return kind(pricer_of(engine).model.curve, ql.QuoteHandle(quote))


class _HelperVol:
    """The function behind one helper's quote. C++ owns it through the helper, so it must not own the helper."""

    def __init__(self, helper: Any, engine: FgtSwaptionEngine, trigger: Any) -> None:
        self._helper = weakref.ref(helper)
        self._reader = pricer_of(engine).model
        self._tolerance = engine.tolerance
        self._pool = pool_of(self._reader)
        # The quote keeps its value until `trigger` notifies, which a NaN always makes it do.
        self._observer = ql.Observer(partial(native.SimpleQuote_setValue, trigger.this, math.nan))
        self._observe([self._reader.model, self._reader.curve])
        self._market: Watch | None = None
        self._item: Item | None = None
        with suppress(FgtError):  # as with a native engine, the market need not be complete until pricing
            self._read()

    def __call__(self, _: float) -> float:
        try:
            item = self._item
            if item is None or self._market is None or self._market.changed:
                item = self._read()
            return self._pool.volatility(item)
        except BaseException as error:
            failure.error = error
            raise

    def _read(self) -> Item:
        helper, self._item = self._helper(), None
        if helper is None:
            raise FgtError(
                "the market has moved, and the Python object of a helper with FgtSwaptionEngine is gone: "
                "keep the objects on which setPricingEngine was called in a list, or set the engines again"
            )
        with naming("a calibration helper"):
            instrument = read_helper(typed_helper(helper), self._reader)
        if self._market is None:
            self._market = Watch([self._reader.curve, *instrument.observables])
            self._observe(instrument.observables)
        self._market.reset()
        self._item = Item(instrument, max(self._tolerance * instrument.nominal, instrument.rounding()))
        return self._item

    def _observe(self, observables: list[Any]) -> None:
        for observable in observables:
            self._observer.registerWith(observable)
