"""When QuantLib's notifications can be relied on to tell that a cached price is stale.

They cannot while updates are disabled, nor for a price from before that. Nor can they inside an observer's
callback: observers are notified in no fixed order, so ours may not have had their turn.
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
_deferring = bool(UPDATES and UPDATES.updatesDeferred())  # from a deferral until `enableUpdates` has returned


def pauses_so_far() -> int | None:
    """How often updates have been disabled, or None if notifications cannot be relied on now."""
    return None if updates_disabled() or in_callback() else _pauses


def updates_disabled() -> bool:
    return UPDATES is not None and not native.ObservableSettings_updatesEnabled(UPDATES.this)


def note_pause() -> None:
    """After `disableUpdates`, or anything else that may have gone unreported."""
    global _pauses, _deferring
    _pauses += 1
    _deferring |= bool(UPDATES and UPDATES.updatesDeferred())


def note_resumption() -> None:
    """After `enableUpdates`."""
    global _deferring
    _deferring = False


def delivering_deferred() -> bool:
    """Whether this is a callback of deferred updates. QuantLib crashes if `enableUpdates` is called in one."""
    return _deferring and UPDATES.updatesEnabled() and in_callback()


def call_notifying(function: Callable[..., None], *args: Any) -> None:
    """Call a raw binding that notifies. Unlike a proxy's method, it would leave nothing for `in_callback` to see."""
    function(*args)


def in_callback() -> bool:
    """Whether QuantLib has called the code that is running, other than as the function of a solver.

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
    """For work that changes QuantLib's objects and needs the others to follow."""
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

    Its value is no more than a means to that: a NaN never equals the last one, so it always notifies.
    """

    def __init__(self, observables: Iterable[Any]) -> None:
        self.quote = quote = native.new_SimpleQuote(0.0)
        self.handle = native.new_QuoteHandle(quote)
        self.notify = partial(native.SimpleQuote_setValue, quote, math.nan)  # refers to no Python object
        self._observer = native.new_Observer(self.notify)
        self.observe(observables)

    def observe(self, observables: Iterable[Any]) -> None:
        register(self._observer, observables)
