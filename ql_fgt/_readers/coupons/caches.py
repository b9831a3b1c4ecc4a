"""Makes QuantLib work a coupon's amount out afresh, and on a lent curve, with no observer the wiser."""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from operator import methodcaller
from threading import RLock
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._readers.bindings import native
from ql_fgt._readers.hidden_pricers import uncached_rate
from ql_fgt._readers.notifications import call_notifying, delivering_deferred, in_callback, updates_disabled
from ql_fgt._readers.releases import UPDATES, failure

# A handle, relinkable or not, is one shared_ptr to the link that its copies share.
_HANDLE = ctypes.c_void_p * 2
_LENDING = RLock()  # so that no other thread takes a lent curve for the index's own


def fresh_rate(coupon: Any) -> float:
    """The cached rate is stale after a change with updates off, and can be in an observer's callback."""
    if UPDATES is not None:
        _forget_rate(coupon)
    elif in_callback():
        return uncached_rate(coupon)
    return float(coupon.rate())


def fresh_amount(coupon: Any) -> float:
    rate = fresh_rate(coupon)
    return float(
        coupon.amount() if rate == coupon.rate() else rate * coupon.accrualPeriod() * coupon.nominal()
    )


def set_pricer(coupon: Any, pricer: Any) -> None:
    """Past the wrapper that notes a user's pricers."""
    call_notifying(native.FloatingRateCoupon_setPricer, coupon.this, pricer)


def _forget_rate(coupon: Any) -> None:
    swap = ql.Swap([[coupon]], [False])  # the bindings give a coupon no `update`
    _quietly(partial(native.LazyObject_deepUpdate, swap.this))


def is_empty(handle: Any) -> bool:
    with _LENDING:
        return not native.YieldTermStructureHandle___bool__(handle.this)


@cache
def can_lend() -> bool:
    """Whether updates can be paused, and handles have the layout that `_relink` writes to. This only reads."""
    if UPDATES is None:
        return False
    one, other = ql.RelinkableYieldTermStructureHandle(), ql.RelinkableYieldTermStructureHandle()
    plain_copy = ql.Estr(one).forwardingTermStructure()
    words, others, copied = (_words(handle)[:] for handle in (one, other, plain_copy))
    return bool(words == copied and len({*words, *others} - {None}) == 4)


def _words(handle: Any) -> Any:
    return _HANDLE.from_address(int(handle.this))


@contextmanager
def lent_curve(curve: Any, empty_handles: Sequence[Any], coupon: Any) -> Iterator[None]:
    """If `can_lend`, link the handles to `curve`. Afterwards they are empty again, and the coupon has kept no rate."""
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
            _forget_rate(coupon)
            failure(coupon.rate)  # only once asked for its rate does it report that its index has got a curve


def _relink(handle: Any, link: Any) -> None:
    """An index shows only a plain handle, so a relinkable one takes its place for a moment."""
    relinkable = ql.RelinkableYieldTermStructureHandle()
    slot = _words(relinkable)
    own = slot[:]
    try:
        slot[:] = _words(handle)[:]
        _quietly(partial(native.RelinkableYieldTermStructureHandle_linkTo, relinkable.this, link))
    finally:
        slot[:] = own


def _quietly(change: Callable[[], None]) -> None:
    if updates_disabled() or delivering_deferred():
        change()
        return
    disable = partial(native.ObservableSettings_disableUpdates, UPDATES.this, False)
    enable = partial(native.ObservableSettings_enableUpdates, UPDATES.this)
    try:
        # All in C, so no other thread can move a quote meanwhile, whose update would be lost.
        list(map(methodcaller("__call__"), (disable, change, enable)))
    except RuntimeError:
        enable()
        raise
