"""Low-level access to QuantLib's SWIG bindings: fast calls, object identity, ownership and observers."""

import ctypes
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import QuantLib as ql
from QuantLib import _QuantLib

# `proxy.method(argument)` is `native.Class_method(proxy.this, argument.this)`. The second form skips SWIG's
# search for `this`, which is nine tenths of a simple call's time, so the loops over coupons use it.
native: Any = _QuantLib

_read_pointer = ctypes.c_void_p.from_address
_LARGEST_OBJECT = 2048  # This limit is in bytes. A coupon has about 400.


def address(proxy: Any) -> int | None:
    """Return the address of the C++ object behind a Python proxy. All proxies of one object give the same address.

    The proxy's `this` points to a shared_ptr, whose first word points to the object.
    """
    return address_of(proxy.this)


def address_of(this: Any) -> int | None:
    """Return the address of the C++ object behind a proxy's `this`."""
    return _read_pointer(int(this)).value


def cpp_class(proxy: Any) -> int | None:
    """Return a number that identifies the C++ class of the object behind a proxy.

    The number is the object's vtable pointer, which is its first word. Comparing it between two proxies of the same
    Python type replaces the dynamic casts that the bindings lack.
    """
    return _read_pointer(address(proxy) or 0).value


def member_offset(proxy: Any, target: int | None) -> int:
    """Return the byte offset at which a C++ object stores the pointer `target`.

    The search reads raw memory, so the object must be one that we built and know to hold that pointer.
    """
    start, word = address(proxy) or 0, ctypes.sizeof(ctypes.c_void_p)
    return next(
        offset for offset in range(0, _LARGEST_OBJECT, word) if _read_pointer(start + offset).value == target
    )


def member_class(proxy: Any, offset: int) -> int | None:
    """Return the `cpp_class` of the object that the member at `offset` points to.

    The proxy must have the same C++ class as the object in which `member_offset` found the offset.
    """
    return _read_pointer(_read_pointer((address(proxy) or 0) + offset).value or 0).value


@contextmanager
def pointing_to(spare: Any, proxy: Any) -> Iterator[Any]:
    """Yield the `this` of a spare object, temporarily redirected to the proxy's C++ object.

    This replaces a downcast that the bindings lack. The caller must know that the object has the spare's class.
    """
    slot = _read_pointer(int(spare))
    own = slot.value
    try:
        slot.value = address(proxy)
        yield spare
    finally:
        slot.value = own


def _owner_count(this: Any) -> int:
    """Return the use count of a shared_ptr.

    Its second word points to the control block, where the count follows the vtable pointer.
    """
    word = ctypes.sizeof(ctypes.c_void_p)
    return ctypes.c_int32.from_address((_read_pointer(int(this) + word).value or 0) + word).value


def is_sole_owner(this: Any) -> bool:
    """Return whether `this` is the only owner of its C++ object.

    One C++ standard library counts owners from 0, so the count is compared with that of a new object.
    """
    lone = native.new_SimpleQuote(0.0)
    return _owner_count(this) == _owner_count(lone)


def _counts_owners() -> bool:
    """Return whether `is_sole_owner` gives the right answers on this build of QuantLib."""
    quote = native.new_SimpleQuote(0.0)
    handles = [native.new_QuoteHandle(quote)]
    shared = not is_sole_owner(quote)
    handles.clear()
    return shared and is_sole_owner(quote)


def _check_layout() -> None:
    """Raise ImportError unless QuantLib's objects have the memory layout that this module assumes.

    The test uses objects of our own, and checks the addresses before it follows them to the classes.
    """
    day = ql.Date.minDate()
    plain = [ql.EuropeanExercise(day), ql.AmericanExercise(day, day), ql.BermudanExercise([day])]
    exercises = [*plain, ql.RebatedExercise(plain[-1], [0.0]), ql.RebatedExercise(plain[-1], [1.0])]
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 1.0)
    returned = [ql.VanillaOption(payoff, exercise).exercise() for exercise in exercises]
    places = list(map(address, exercises))
    if places == list(map(address, returned)) and len(set(places) - {None}) == len(places):
        *others, rebated, rebated_too = map(cpp_class, returned)
        if rebated == rebated_too and rebated not in others and _counts_owners():
            return
    raise ImportError(
        f"this build of QuantLib {ql.__version__} lays out its objects in a way that ql_fgt cannot read: "
        "install the wheel, with pip install --force-reinstall --only-binary :all: QuantLib"
    )


_check_layout()


def pointers(proxies: Iterable[Any]) -> list[Any]:
    """Return the `this` of each proxy, which keeps the C++ object alive just as the proxy does."""
    return [proxy.this for proxy in proxies]


# The bindings have no copy constructors, so most copies come from an accessor that returns by value.
_COPIES: dict[type, Callable[[Any], Any]] = {
    ql.Date: lambda date: ql.Date(date.serialNumber()) if date else ql.Date(),
    ql.Period: lambda period: ql.Period(period.length(), period.units()),
    ql.Calendar: lambda calendar: ql.FlatForward(0, calendar, 0.0, ql.Actual360()).calendar(),
    ql.DayCounter: lambda counter: ql.InterestRate(0.0, counter, ql.Simple, ql.Annual).dayCounter(),
    ql.Schedule: lambda schedule: schedule.until(ql.Date.maxDate()),
    ql.YieldTermStructureHandle: lambda curve: ql.Estr(curve).forwardingTermStructure(),
    ql.QuoteHandle: lambda quote: ql.BlackProcess(
        quote, ql.YieldTermStructureHandle(), ql.BlackVolTermStructureHandle()
    ).stateVariable(),
}


def owned(proxy: Any) -> Any:
    """Return the proxy, or a copy of it if it does not own its C++ object.

    An accessor such as `schedule.calendar()` returns a pointer into its parent, which dangles once the parent dies. The
    copy of a handle shares the handle's link. A value whose type is not in `_COPIES` is returned unchanged.
    """
    copy = _COPIES.get(type(proxy))  # A borrowed proxy has the accessor's type, never a subclass.
    return proxy if copy is None or proxy.thisown else copy(proxy)


def forward_every_notification(this: Any) -> None:
    """Let the instrument with this `this` notify its observers although QuantLib has not calculated it.

    The bindings lack `alwaysForwardNotifications`, but `CompositeInstrument.add` calls it on the component.
    """
    native.CompositeInstrument_add(native.new_CompositeInstrument(), this, 1.0)


def register(observer: Any, observables: Iterable[Any]) -> None:
    """Register a raw observer with observables, their `this`, or handles."""
    for observable in observables:
        if isinstance(observable, ql.YieldTermStructureHandle):
            # An engine passes the handle's changes on. `asObservable` would cost 10 microseconds: to make its
            # proxy, SWIG empties Python's attribute caches of every class that derives from `ql.Observable`.
            observable = native.new_DiscountingBondEngine(observable.this)
        native.Observer_registerWith(
            observer, observable.this if isinstance(observable, ql.Observable) else observable
        )


class Watch:
    """A flag that tells whether any of the given QuantLib observables or handles has changed since `reset`."""

    __slots__ = ("_observer", "_unchanged")

    def __init__(self, observables: Iterable[Any]) -> None:
        # The callback is a C function that refers to nothing else. So it closes no cycle through C++, which
        # the garbage collector could not see, and it cannot start a collection in mid-notification.
        self._unchanged: set[bool] = set()
        self._observer = native.new_Observer(self._unchanged.clear)
        register(self._observer, observables)

    @property
    def changed(self) -> bool:
        """Whether a notification has come since `reset`. It is True before the first `reset`."""
        return not self._unchanged

    def reset(self) -> None:
        """Mark the observables as unchanged."""
        self._unchanged.add(True)
