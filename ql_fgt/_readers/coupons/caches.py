"""Makes QuantLib recompute a coupon's amount, on a temporary forecast curve if need be, without notifying anyone."""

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
# This lock stops another thread from mistaking a temporarily linked curve for the index's own.
_LENDING = RLock()


def fresh_rate(coupon: Any) -> float:
    """Return the coupon's rate, bypassing its cache.

    The cached rate is stale after a change made with updates disabled, and may be stale in an observer's callback.
    """
    if UPDATES is not None:
        _forget_rate(coupon)
    elif in_callback():
        return uncached_rate(coupon)
    return float(coupon.rate())


def fresh_amount(coupon: Any) -> float:
    """Return the coupon's amount, bypassing its cache."""
    rate = fresh_rate(coupon)
    return float(
        coupon.amount() if rate == coupon.rate() else rate * coupon.accrualPeriod() * coupon.nominal()
    )


def set_pricer(coupon: Any, pricer: Any) -> None:
    """Set a coupon's pricer directly, bypassing the wrapper that records a user's pricers."""
    call_notifying(native.FloatingRateCoupon_setPricer, coupon.this, pricer)


def _forget_rate(coupon: Any) -> None:
    """Clear the coupon's cached rate without notifying its observers."""
    # The bindings give a coupon no `update`, but a swap's `deepUpdate` reaches it.
    swap = ql.Swap([[coupon]], [False])
    _without_notifying(partial(native.LazyObject_deepUpdate, swap.this))


def is_empty(handle: Any) -> bool:
    """Return whether a curve handle is linked to nothing. Wait first for any curve that another thread has lent."""
    with _LENDING:
        return not native.YieldTermStructureHandle___bool__(handle.this)


@cache
def can_lend() -> bool:
    """Return whether `lent_curve` can be used on this build of QuantLib.

    It needs updates that can be disabled, and handles with the layout that `_relink` writes to.
    """
    if UPDATES is None:
        return False
    one, other = ql.RelinkableYieldTermStructureHandle(), ql.RelinkableYieldTermStructureHandle()
    plain_copy = ql.Estr(one).forwardingTermStructure()
    words, others, copied = (_words(handle)[:] for handle in (one, other, plain_copy))
    return bool(words == copied and len({*words, *others} - {None}) == 4)


def _words(handle: Any) -> Any:
    """Return a writable view of the two words of a handle's shared_ptr."""
    return _HANDLE.from_address(int(handle.this))


@contextmanager
def lent_curve(curve: Any, empty_handles: Sequence[Any], coupon: Any) -> Iterator[None]:
    """Link empty handles to `curve` temporarily.

    The caller must check `can_lend` first. On exit the handles are empty again, and the coupon's cached rate is
    cleared.
    """
    # Observers would be notified here, and would mistake the lent curve for the index's own.
    if delivering_deferred():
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
            # A lazy coupon forwards the news that its index has a curve only after it has been asked for its rate.
            failure(coupon.rate)


def _relink(handle: Any, link: Any) -> None:
    """Relink a plain handle, which is all that an index exposes, through a relinkable one that shares its link."""
    relinkable = ql.RelinkableYieldTermStructureHandle()
    slot = _words(relinkable)
    own = slot[:]
    try:
        slot[:] = _words(handle)[:]
        _without_notifying(partial(native.RelinkableYieldTermStructureHandle_linkTo, relinkable.this, link))
    finally:
        slot[:] = own


def _without_notifying(change: Callable[[], None]) -> None:
    """Make a change without notifying any observer."""
    if updates_disabled() or delivering_deferred():
        change()
        return
    disable = partial(native.ObservableSettings_disableUpdates, UPDATES.this, False)
    enable = partial(native.ObservableSettings_enableUpdates, UPDATES.this)
    try:
        # The three calls run without returning to Python, so no other thread can move a quote in between and lose its
        # notification.
        list(map(methodcaller("__call__"), (disable, change, enable)))
    except RuntimeError:
        enable()
        raise
