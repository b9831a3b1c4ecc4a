"""The tie between an instrument and one of our engines, with the cached price.

C++ cannot hold a Python engine. It holds a placeholder instead: a native engine that passes the engine's
notifications on and fails if asked for a price. So C++ callers get an error, never another engine's number,
and an engine that was set behind our back shows as a missing placeholder.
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

# By the C++ instrument's address, so that all its proxies agree. The proxies keep the bindings alive.
_BINDINGS: "WeakValueDictionary[int | None, Binding]" = WeakValueDictionary()
_READINGS = 3  # a probe spoils the first and another thread may spoil the second; a busy feed would spoil all


class Priced(NamedTuple):
    """A result and what it came from, replaced as a whole so that no thread sees half of one."""

    reading: Reading
    result: FgtResult
    stamp: Stamp | None


class Binding:
    """Mirrors `LazyObject`: the price is kept until something changes, or for as long as it is frozen."""

    def __init__(self, instrument: Any) -> None:
        self._this = instrument.this  # keeps the address from being reused
        self.engine: Engine | None = None  # None once a native engine has taken over
        self.placeholder: Placeholder | None = None
        self.holds_placeholder: Callable[[], object] = bool
        self.frozen = is_frozen(instrument)
        self.price: Priced | None = None
        self._lock = RLock()
        self._everything: Watch | None = None
        self._market: Watch | None = None  # all but the model; only worth having from the second price on
        forward_every_notification(self._this)

    def set_engine(self, engine: Engine | None) -> None:
        self.engine, self._everything, self._market = engine, None, None
        self.placeholder = None
        if not self.frozen:
            self.price = None

    def forget(self) -> None:
        """Have the market read again for the next price."""
        if (price := self.price) is not None:
            self.price = price._replace(stamp=None)

    def is_active(self) -> bool:
        """Whether the instrument's price is ours to give."""
        if self.engine is not None:
            if self.holds_placeholder():
                return True
            self.set_engine(None)
        return self.frozen and self.price is not None

    def priced(self, instrument: Any) -> Priced | None:
        """The current price, or None if the instrument has expired."""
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
        """QuantLib takes an option whose last right falls today as expired. Reading it warns if that loses value."""
        with suppress(FgtError):  # an expired trade is worth 0, even if it could not be priced
            if self.engine is not None and trade_of(instrument).expires_on(current_settings().today):
                holds_signals(pricer_of(self.engine).read)(instrument)

    def refresh(self, instrument: Any) -> Priced:
        """Bring the price up to date. After a change of parameters alone, no curve is read.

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
        """Work the price out anew. `price` is the last one, if its reading may still hold."""
        everything, market = self._everything, self._market
        self.price = None  # in case what follows fails
        trade = trade_of(instrument)
        observables = trade.observables
        if everything is None:
            everything = self._everything = Watch([pricer.placeholder.quote, *observables])
            if self.placeholder is not None and self.placeholder is not pricer.placeholder:
                # A coupon that QuantLib cannot value is silent.
                self.placeholder.observe([index for index in observables if isinstance(index, ql.Index)])
        elif market is None:
            market = self._market = Watch([*pricer.observables, *observables])
        everything.reset()
        if price is not None and market is not None and not market.changed:
            reading = price.reading
        else:
            reading = _settled_reading(instrument, pricer, everything, market)
        price = self.price = Priced(reading, pricer.result(reading), stamp)
        return price


def _settled_reading(instrument: Any, pricer: Pricer, everything: Watch, market: Watch | None) -> Reading:
    """Read again if anything changed meanwhile: another thread's doing, or a probe for a coupon's strikes."""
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
    return bool(vars(instrument).get("_fgt_frozen"))


def set_frozen(instrument: Any, frozen: bool) -> None:
    instrument._fgt_frozen = frozen  # the bindings cannot be asked
    if (binding := find_binding(instrument)) is not None:
        binding.frozen = frozen
        if not frozen and binding.engine is None:
            binding.set_engine(None)


def find_binding(instrument: Any) -> Binding | None:
    """The binding of this C++ instrument, active or not."""
    binding: Binding | None = vars(instrument).get("_fgt_binding")
    if binding is None and (binding := _BINDINGS.get(address(instrument))) is not None:
        instrument._fgt_binding = binding
    return binding


def active_binding(instrument: Any) -> Binding | None:
    binding = find_binding(instrument)
    return binding if binding is not None and binding.is_active() else None


def engine_of(instrument: Any) -> Engine | None:
    """The instrument's engine, if it is one of ours."""
    binding = active_binding(instrument)
    return None if binding is None else binding.engine


@holds_signals
def bind(instrument: Any, engine: Engine) -> None:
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
