"""Makes QuantLib work a coupon's amount out afresh, and on a lent curve, with no observer the wiser."""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from operator import methodcaller
from threading import RLock
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._readers.bindings import native
from ql_fgt._readers.notifications import delivering_deferred

_UPDATES = ql.ObservableSettings.instance().this
# A handle, relinkable or not, is one shared_ptr to the link that its copies share.
_HANDLE = ctypes.c_void_p * 2
_LENDING = RLock()  # so that no other thread takes a lent curve for the index's own


def forget_rate(coupon: Any) -> None:
    """Drop the cached rate, which is stale after a change with updates off, and can be in an observer's callback."""
    swap = ql.Swap([[coupon]], [False])  # the bindings give a coupon no `update`
    _quietly(partial(native.LazyObject_deepUpdate, swap.this))


def is_empty(handle: Any) -> bool:
    with _LENDING:
        return not native.YieldTermStructureHandle___bool__(handle.this)


@contextmanager
def lent_curve(curve: Any, empty_handles: Sequence[Any], coupon: Any) -> Iterator[None]:
    """Link the handles to `curve`. Afterwards they are empty again, and the coupon has kept no rate."""
    if delivering_deferred():  # observers would be told, and would take the lent curve for the index's own
        raise FgtError(
            "an index with no forecast curve cannot be priced in a callback of deferred updates: "
            "give it a curve, or ask for the price after enableUpdates()"
        )
    with _LENDING:
        try:
            for handle in empty_handles:
                _relink(handle, curve.currentLink())
            yield
        finally:
            for handle in empty_handles:
                _relink(handle, None)
            forget_rate(coupon)


def _relink(handle: Any, link: Any) -> None:
    """An index shows only a plain handle, so a relinkable one takes its place for a moment."""
    relinkable = ql.RelinkableYieldTermStructureHandle()
    slot: Any = _HANDLE.from_address(int(relinkable.this))
    own = slot[:]
    try:
        slot[:] = _HANDLE.from_address(int(handle.this))[:]
        _quietly(partial(native.RelinkableYieldTermStructureHandle_linkTo, relinkable.this, link))
    finally:
        slot[:] = own


def _quietly(change: Callable[[], None]) -> None:
    if not native.ObservableSettings_updatesEnabled(_UPDATES) or delivering_deferred():
        change()
        return
    disable = partial(native.ObservableSettings_disableUpdates, _UPDATES, False)
    enable = partial(native.ObservableSettings_enableUpdates, _UPDATES)
    try:
        # All in C, so no other thread can move a quote meanwhile, whose update would be lost.
        list(map(methodcaller("__call__"), (disable, change, enable)))
    except RuntimeError:
        enable()
        raise
