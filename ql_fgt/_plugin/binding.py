"""Binds an instrument to one of our engines, and caches its price.

C++ cannot hold a Python engine, so the instrument holds a placeholder instead: a QuantLib engine that forwards our
engine's notifications and fails if asked for a price. A C++ caller therefore gets an error, never another engine's
number. If C++ code replaces the engine, we notice because the placeholder is gone.
"""

from collections.abc import Callable
from contextlib import suppress
from threading import RLock
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import holds_signals
from ql_fgt._plugin.composite import take_over_holders
from ql_fgt._plugin.engines import Engine, pricer_of
from ql_fgt._plugin.pricer import Placeholder, Pricer
from ql_fgt._plugin.result import FgtResult
from ql_fgt._plugin.stamp import Stamp, current_stamp
from ql_fgt._readers.bindings import Watch, address, forward_every_notification, native
from ql_fgt._readers.hidden_engines import HIDDEN, note_engine
from ql_fgt._readers.market import current_settings
from ql_fgt._readers.notifications import call_notifying
from ql_fgt._readers.trades.reading import trade_of
from ql_fgt._readers.trades.trade import Reading

# The key is the C++ instrument's address, so all its proxies share a binding. The proxies keep the bindings alive.
_BINDINGS: "WeakValueDictionary[int | None, Binding]" = WeakValueDictionary()
# A trade is read up to this many times while the market keeps changing. A strike probe invalidates the first reading,
# and another thread may invalidate the second. There is a limit because a busy feed would invalidate all.
_READINGS = 3


class Priced(NamedTuple):
    """A result and the inputs it came from. They are replaced together, so no thread sees a mismatched pair."""

    reading: Reading
    result: FgtResult
    stamp: Stamp | None


class Binding:
    """An instrument's engine and cached price.

    As in `LazyObject`, the price is kept until an input changes, or for as long as the instrument is frozen.
    """

    def __init__(self, instrument: Any) -> None:
        self._this = instrument.this  # Holding the object keeps its address from being reused.
        self.engine: Engine | None = None  # This is None once a QuantLib engine has replaced ours.
        self.placeholder: Placeholder | None = None
        self.holds_placeholder: Callable[[], object] = bool
        self.frozen = is_frozen(instrument)
        self.price: Priced | None = None
        self._lock = RLock()
        self._everything: Watch | None = None
        # This watches every input but the model. It is built for the second price, as the first has no use for it.
        self._market: Watch | None = None
        forward_every_notification(self._this)

    def set_engine(self, engine: Engine | None) -> None:
        """Replace the engine, and drop the watches, the placeholder and, unless it is frozen, the cached price."""
        self.engine, self._everything, self._market = engine, None, None
        self.placeholder = None
        if not self.frozen:
            self.price = None

    def forget(self) -> None:
        """Invalidate the cache, so that the next price reads the market again."""
        if (price := self.price) is not None:
            self.price = price._replace(stamp=None)

    def is_active(self) -> bool:
        """Return whether the price comes from our engine, or from a frozen price that our engine gave."""
        if self.engine is not None:
            if self.holds_placeholder():
                return True
            self.set_engine(None)
        return self.frozen and self.price is not None

    def priced(self, instrument: Any) -> Priced | None:
        """Return the current price, or None if the instrument has expired."""
        if self.frozen and (kept := self.price) is not None:
            return kept
        if instrument.isExpired():
            self.price = None
            self._read_if_expiring(instrument)
            return None
        if self.frozen:
            raise FgtError("NPV not provided: the instrument was frozen before this engine had priced it")
        return self.refresh(instrument)

    def _read_if_expiring(self, instrument: Any) -> None:
        """Warn if the instrument's last right is today and is in the money, as QuantLib treats it as expired."""
        with suppress(FgtError):  # An expired trade is worth 0 even if it could not be priced.
            if self.engine is not None and trade_of(instrument).expires_on(current_settings().today):
                holds_signals(pricer_of(self.engine).read)(instrument)

    def refresh(self, instrument: Any) -> Priced:
        """Return the price, brought up to date. If only the model's parameters have changed, no curve is read again.

        Watches are reset before the work that they guard, as another thread may move a quote during it.
        """
        with self._lock:
            engine, stamp, price = self.engine, current_stamp(), self.price
            assert engine is not None
            if price is not None and (stamp is None or price.stamp != stamp):
                price = None
            if price is not None and (everything := self._everything) is not None and not everything.changed:
                return price
            return self._reprice(instrument, pricer_of(engine), price, stamp)

    @holds_signals
    def _reprice(self, instrument: Any, pricer: Pricer, price: Priced | None, stamp: Stamp | None) -> Priced:
        """Compute, cache and return the price. `price` is the previous one, if its reading may still be valid."""
        everything, market = self._everything, self._market
        self.price = None  # No stale price must remain if the work below fails.
        trade = trade_of(instrument)
        observables = trade.observables
        if everything is None:
            everything = self._everything = Watch([pricer.placeholder.quote, *observables])
            if self.placeholder is not None and self.placeholder is not pricer.placeholder:
                # A coupon that QuantLib cannot value forwards no notifications, so its indexes are observed directly.
                self.placeholder.observe([index for index in observables if isinstance(index, ql.Index)])
        elif market is None:
            market = self._market = Watch([*pricer.observables, *observables])
        everything.reset()
        if price is not None and market is not None and not market.changed:
            reading = price.reading
        else:
            reading = _consistent_reading(instrument, pricer, everything, market)
        price = self.price = Priced(reading, pricer.result(reading), stamp)
        return price


def _consistent_reading(instrument: Any, pricer: Pricer, everything: Watch, market: Watch | None) -> Reading:
    """Return a reading during which no input changed, trying up to `_READINGS` times before taking any.

    A change may come from another thread, or from our own probe for a coupon's strikes.
    """
    for _ in range(_READINGS):
        everything.reset()
        if market is not None:
            market.reset()
        try:
            reading = pricer.read(instrument)
        except FgtError:
            if not everything.changed:
                raise
        else:
            if not everything.changed:
                return reading
    return pricer.read(instrument)


def is_frozen(instrument: Any) -> bool:
    """Return whether `freeze` has been called on this proxy, with no `unfreeze` since."""
    return bool(vars(instrument).get("_fgt_frozen"))


def set_frozen(instrument: Any, frozen: bool) -> None:
    """Record that the instrument has been frozen or unfrozen."""
    instrument._fgt_frozen = frozen  # The bindings have no accessor for this flag.
    if (binding := find_binding(instrument)) is not None:
        binding.frozen = frozen
        if not frozen and binding.engine is None:
            binding.set_engine(None)


def find_binding(instrument: Any) -> Binding | None:
    """Return the binding of this C++ instrument, active or not, or None if it has never had one of our engines."""
    binding: Binding | None = vars(instrument).get("_fgt_binding")
    if binding is None and (binding := _BINDINGS.get(address(instrument))) is not None:
        instrument._fgt_binding = binding
    return binding


def active_binding(instrument: Any) -> Binding | None:
    """Return the instrument's binding if its price comes from one of our engines, or else None."""
    binding = find_binding(instrument)
    return binding if binding is not None and binding.is_active() else None


def engine_of(instrument: Any) -> Engine | None:
    """Return the instrument's engine if it is one of ours, or else None."""
    binding = active_binding(instrument)
    return None if binding is None else binding.engine


@holds_signals
def bind(instrument: Any, engine: Engine) -> None:
    """Set one of our engines on an instrument, and give the C++ instrument the engine's placeholder."""
    pricer = pricer_of(engine)
    pricer.check(instrument)
    place = address(instrument)
    binding = _BINDINGS.get(place)
    if binding is None:
        binding = _BINDINGS[place] = Binding(instrument)
        take_over_holders(place)
    instrument._fgt_binding = binding
    binding.set_engine(engine)
    note_engine(instrument, HIDDEN)
    binding.placeholder = pricer.placeholder_to_set()
    placeholder, binding.holds_placeholder = binding.placeholder.engine.for_instrument(instrument.this)
    call_notifying(native.Instrument_setPricingEngine, instrument.this, placeholder)
