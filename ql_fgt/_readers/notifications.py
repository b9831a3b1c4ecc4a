"""Tells when QuantLib's notifications can be trusted to reveal that a cached price is stale.

They cannot be trusted while updates are disabled, nor for a price that was cached before they were disabled. Nor can
they inside an observer's callback: observers are notified in no fixed order, so ours may not have had their turn.
"""

import math
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType
from typing import Any

import QuantLib as ql

from ql_fgt._readers.bindings import native, register
from ql_fgt._readers.releases import UPDATES

_PROXY_MODULE = vars(sys.modules[ql.Observer.__module__])
_pauses = 0
# This is true from the moment that updates are deferred until `enableUpdates` has returned.
_deferring = bool(UPDATES and UPDATES.updatesDeferred())


def pauses_so_far() -> int | None:
    """Return how many times updates have been disabled, or None if notifications cannot be trusted now."""
    return None if updates_disabled() or in_callback() else _pauses


def updates_disabled() -> bool:
    """Return whether QuantLib's updates are disabled. It is False if the bindings have no such setting."""
    return UPDATES is not None and not native.ObservableSettings_updatesEnabled(UPDATES.this)


def note_pause() -> None:
    """Record that notifications may have been lost, as they are after `disableUpdates`."""
    global _pauses, _deferring
    _pauses += 1
    _deferring |= bool(UPDATES and UPDATES.updatesDeferred())


def note_resumption() -> None:
    """Record that `enableUpdates` has returned."""
    global _deferring
    _deferring = False


def delivering_deferred() -> bool:
    """Return whether we are in a callback of deferred updates, where calling `enableUpdates` crashes QuantLib."""
    return _deferring and UPDATES.updatesEnabled() and in_callback()


def call_notifying(function: Callable[..., None], *args: Any) -> None:
    """Call a raw binding that notifies observers, leaving a stack frame that `in_callback` can recognise."""
    function(*args)


def in_callback() -> bool:
    """Return whether the running code was called by QuantLib, other than as a solver's objective function.

    The stack shows it for any observer, also one that was built before the import.
    """
    frame: FrameType | None = sys._getframe(1)
    notifying = call_notifying.__code__
    while frame is not None:
        code = frame.f_code
        if code is notifying or (frame.f_globals is _PROXY_MODULE and code.co_name != "solve"):
            return True
        frame = frame.f_back
    return False


@contextmanager
def updates_enabled() -> Iterator[None]:
    """Enable QuantLib's updates temporarily, for work that changes objects and needs their observers to follow."""
    if not updates_disabled():
        yield
        return
    deferred = UPDATES.updatesDeferred()
    try:
        UPDATES.enableUpdates()
        yield
    finally:
        UPDATES.disableUpdates(deferred)


class Relay:
    """A quote that notifies whenever one of some observables does, for a native engine to observe.

    The quote's value has no meaning. It is set to NaN, which never equals the previous value and so always notifies.
    """

    def __init__(self, observables: Iterable[Any]) -> None:
        self.quote = quote = native.new_SimpleQuote(0.0)
        self.handle = native.new_QuoteHandle(quote)
        # This callback refers to no Python object, so it closes no reference cycle.
        self.notify = partial(native.SimpleQuote_setValue, quote, math.nan)
        self._observer = native.new_Observer(self.notify)
        self.observe(observables)

    def observe(self, observables: Iterable[Any]) -> None:
        """Relay the notifications of these observables too."""
        register(self._observer, observables)
