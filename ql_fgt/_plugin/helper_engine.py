"""Gives our price to a calibration helper inside QuantLib's own `calibrate`.

C++ cannot hold a Python engine, but it can call Python for a quote. So the helper gets a Bachelier engine
whose vol is such a quote: the normal vol at which that engine returns our price.
"""

import threading
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import holds_signals
from ql_fgt._plugin.engines import FgtSwaptionEngine, pricer_of
from ql_fgt._plugin.helper_pool import Item, pool_of
from ql_fgt._plugin.stamp import Stamp, current_stamp
from ql_fgt._readers.bindings import Watch, address, native
from ql_fgt._readers.helpers.any_helper import naming, read_helper, typed_helper
from ql_fgt._readers.notifications import Relay, updates_enabled
from ql_fgt._readers.releases import HIDES_ENGINES

# C++ replaces a Python exception with an error that names no cause, so the original is kept here to be raised again.
failure = threading.local()
# The key is the C++ helper's address. The helpers keep the entries alive.
_VOLS: "weakref.WeakValueDictionary[int | None, _HelperVol]" = weakref.WeakValueDictionary()


@holds_signals
def helper_engine(helper: Any, engine: FgtSwaptionEngine) -> Any:
    """Return a QuantLib engine that gives this helper, and no other, the price that `engine` gives."""
    is_cap = isinstance(typed_helper(helper), ql.CapHelper)
    vol = _VOLS[_address(helper)] = _HelperVol(helper, engine)
    kind = ql.BachelierCapFloorEngine if is_cap else ql.BachelierSwaptionEngine
    return kind(pricer_of(engine).model.nearest_curve, ql.QuoteHandle(ql.DerivedQuote(vol.relay.handle, vol)))


def priced_by_us(helpers: Iterable[Any]) -> "list[tuple[Any, _HelperVol]]":
    """Return (helper, vol function) for each of these objects that is a helper with one of our engines."""
    if not _VOLS:
        return []
    pairs = (
        (helper, _VOLS.get(_address(helper)))
        for helper in helpers
        if isinstance(helper, ql.CalibrationHelper)
    )
    return [(helper, vol) for helper, vol in pairs if vol is not None]


@contextmanager
def kept_fresh(pairs: "list[tuple[Any, _HelperVol]]") -> Iterator[None]:
    """Enable updates and clear stale caches for a call that prices these helpers.

    The helpers learn of each trial's parameters only through notifications.
    """
    stamp = current_stamp()
    with updates_enabled():
        for helper, vol in pairs:
            vol.prepare(helper, stamp)
        yield


def _address(helper: Any) -> int | None:
    """Return the address of a helper's `BlackCalibrationHelper` part, as its base classes have different addresses."""
    black = native.as_black_helper(helper.this)
    return None if black is None else address(black)


class _HelperVol:
    """The function that gives one helper's implied vol.

    C++ owns it through the helper, so it must not own the helper.
    """

    def __init__(self, helper: Any, engine: FgtSwaptionEngine) -> None:
        self._helper = weakref.ref(helper)
        self._reader = pricer_of(engine).model
        self._tolerance = engine.tolerance
        self._pool = pool_of(self._reader)
        # The quote keeps its value until this notifies.
        self.relay = Relay([self._reader.model, *self._reader.curves.observables])
        self._stamp = current_stamp()
        self._market: Watch | None = None
        self._item: Item | None = None
        self._swap: Any = None
        with suppress(FgtError):  # As with a native engine, the market need not be complete until pricing.
            self._read()

    def prepare(self, helper: Any, stamp: Stamp | None) -> None:
        """Drop caches that a lost notification may have left stale, and adopt this proxy if the first one is gone."""
        if self._helper() is None:
            self._helper = weakref.ref(helper)
        if stamp is None or stamp != self._stamp or self._was_rebuilt(helper):
            self._stamp, self._item = stamp, None
            self._pool.forget()
            self.relay.notify()

    def _was_rebuilt(self, helper: Any) -> bool:
        """Return whether a swaption helper has rebuilt its swap since the last call.

        Before QuantLib 1.44 we cannot observe the helper's own curve, and a new swap is the only sign that it changed.
        """
        if not HIDES_ENGINES or isinstance(helper, ql.CapHelper):
            return False
        # The swaption owns this object through its engine, so only its swap is kept.
        swaption = native.SwaptionHelper_swaption(typed_helper(helper).this)
        before, self._swap = self._swap, native.Swaption_underlying(swaption.this)
        return before is None or address(before) != address(self._swap)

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
        """Read the helper in the current market, start watching its inputs, and return the new item."""
        helper, self._item = self._helper(), None
        if helper is None:
            raise FgtError(
                "the market has moved, and the Python object of a helper with FgtSwaptionEngine is gone: "
                "keep the objects on which setPricingEngine was called in a list, or set the engines again"
            )
        with naming("a calibration helper"):
            instrument = read_helper(typed_helper(helper), self._reader)
        if self._market is None:
            self._market = Watch([*self._reader.curves.observables, *instrument.observables])
            self.relay.observe(instrument.observables)
        self._market.reset()
        self._item = Item(
            instrument, max(self._tolerance * instrument.nominal, instrument.quoted.rounding()[0])
        )
        return self._item
