"""Values a `ql.CompositeInstrument` that has components priced by our engines.

C++ cannot price such components, so a composite's components are recorded as they are added. Once one of them, at any
depth, has had one of our engines, the sum is taken in Python. Any other composite is left to QuantLib. Nothing here
recurses, because composites may be nested deeper than Python's stack allows.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from threading import RLock
from typing import Any, NamedTuple
from weakref import WeakSet, WeakValueDictionary

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._plugin.stamp import Stamp, current_stamp
from ql_fgt._readers.bindings import Watch, address, forward_every_notification, native
from ql_fgt._readers.market import current_settings

BUILD_AFTER_IMPORT = "build the composite, and any inside it, after `import ql_fgt`"
# This maps an instrument's address to the composites that hold it. Their `Part`s keep the entries alive.
_HOLDERS: "WeakValueDictionary[int | None, WeakSet[Composite]]" = WeakValueDictionary()


class Part(NamedTuple):
    """One component of a composite. `holders` has all the composites that hold the same instrument."""

    instrument: Any
    multiplier: float
    holders: "WeakSet[Composite]"


class Composite:
    """Our record of one composite's components and cached value. The proxy owns the record, not the reverse."""

    def __init__(self, proxy: Any, first_complete_day: float) -> None:
        self._this, self._address = proxy.this, address(proxy)
        # Before this day, components that were added before the import may still have a value.
        self._first_complete_day = first_complete_day
        self.parts: list[Part] = []
        self.is_ours = False  # This is true if the sum is taken in Python.
        self.frozen = False
        self._value: float | None = None
        self._stamp: Stamp | None = None
        self._watch: Watch | None = None
        self._lock = RLock()

    def add(self, instrument: Any, multiplier: float, *, is_ours: bool) -> None:
        """Record a component. `is_ours` says that QuantLib cannot price it."""
        holders = _HOLDERS.setdefault(address(instrument), WeakSet())
        holders.add(self)
        self.parts.append(Part(instrument, multiplier, holders))
        if is_ours or summed_here(instrument) is not None:
            take_over_holders(address(instrument))

    def npv(self) -> float:
        """Return the value. As in `LazyObject`, it is cached until an input changes, or while it is frozen."""
        with self._lock:
            if self.frozen:
                return self._frozen_value()
            stamp, value = current_stamp(), self._value
            stale = stamp is None or stamp != self._stamp or self._watch is None or self._watch.changed
            return self.recalculate() if stale or value is None else value

    def recalculate(self) -> float:
        """Return the value, summed again for this composite and for every inner one that is not frozen."""
        with self._lock:
            if self._watch is None:
                forward_every_notification(self._this)
                self._watch = Watch([self._this])
            self._watch.reset()
            stamp, self._value = current_stamp(), None  # No stale value must remain if the work below fails.
            sums: dict[Composite, float] = {}
            for composite in self._post_order(lambda inner: not inner.frozen):
                composite._stamp = None
                composite._value = sums[composite] = composite._sum(sums)
            self._stamp = stamp
            return sums[self]

    def forget(self) -> None:
        """Invalidate the cached value of this composite and of every composite inside it."""
        for composite in self._post_order():
            composite._stamp = None

    def instruments(self) -> Iterator[Any]:
        """Yield the components at any depth, except for the composites that are summed in Python."""
        for composite in self._post_order():
            yield from (part.instrument for part in composite.parts if summed_here(part.instrument) is None)

    def leaves(self) -> list[tuple[Any, float]]:
        """Return each distinct instrument at any depth that is not a composite, with the total quantity held."""
        units: defaultdict[Composite, float] = defaultdict(float, {self: 1.0})
        composites = list(self._post_order(inner_of=_any_composite))
        for composite in reversed(composites):
            composite._check_complete()
            for part in composite.parts:
                if inner := _any_composite(part.instrument):
                    units[inner] += units[composite] * part.multiplier
        leaves: dict[int | None, tuple[Any, float]] = {}
        for composite in composites:
            for instrument, multiplier, _ in composite.parts:
                if not _any_composite(instrument):
                    _, earlier = leaves.get(address(instrument), (None, 0.0))
                    leaves[address(instrument)] = instrument, earlier + units[composite] * multiplier
        return list(leaves.values())

    def is_expired(self) -> bool:
        """Return whether every component, at any depth, has expired."""
        for composite in self._post_order():
            composite._check_complete()
        return all(instrument.isExpired() for instrument in self.instruments())

    def _sum(self, sums: dict["Composite", float]) -> float:
        """Return the weighted sum of the components. `sums` has the values of the inner composites not frozen."""
        self._check_complete()
        total = 0.0
        for part in self.parts:
            if (inner := summed_here(part.instrument)) is None:
                total += part.multiplier * part.instrument.NPV()
            else:
                total += part.multiplier * (sums[inner] if inner in sums else inner._frozen_value())
        return total

    def _frozen_value(self) -> float:
        """Return the cached value of a frozen composite, or raise FgtError if it has none."""
        if self._value is None:
            raise FgtError(
                "NPV not provided: the composite was frozen before it was priced with these engines"
            )
        return self._value

    def _check_complete(self) -> None:
        """Raise FgtError if components that were added before the import may still have a value."""
        if self._first_complete_day and current_settings().today < self._first_complete_day:
            raise FgtError(
                f"a composite hides the parts that it was given before the import: {BUILD_AFTER_IMPORT}"
            )

    def _post_order(
        self,
        wanted: Callable[["Composite"], bool] = lambda _: True,
        inner_of: Callable[[Any], "Composite | None"] | None = None,
    ) -> Iterator["Composite"]:
        """Yield this composite and the `wanted` ones in it, each once and after its own parts.

        The inner ones are those that `inner_of` finds, and by default those that are summed here.
        """
        seen, stack = {self}, [(self, iter(self.parts))]
        while stack:
            composite, parts = stack[-1]
            for part in parts:
                inner = (inner_of or summed_here)(part.instrument)
                if inner is not None and inner not in seen and wanted(inner):
                    seen.add(inner)
                    stack.append((inner, iter(inner.parts)))
                    break
            else:
                stack.pop()
                yield composite


def composite_of(proxy: Any) -> Composite:
    """Return the record of a composite, creating it if the composite was built before the import.

    Such a composite may have components that we never saw. They can be ignored only if it has expired.
    """
    composite: Composite | None = vars(proxy).get("_fgt_composite")
    if composite is None:
        expired = native.Instrument_isExpired(proxy.this)
        composite = proxy._fgt_composite = Composite(proxy, current_settings().today if expired else math.inf)
    return composite


def _any_composite(instrument: Any) -> Composite | None:
    """Return the instrument's record if it is a composite, whoever sums it, or else None."""
    return composite_of(instrument) if isinstance(instrument, ql.CompositeInstrument) else None


def note_empty(proxy: Any) -> None:
    """Give a new composite an empty record, which is complete because every component will be recorded."""
    proxy._fgt_composite = Composite(proxy, 0)


def summed_here(instrument: Any) -> Composite | None:
    """Return the instrument's record if it is a composite that is summed in Python, or else None."""
    composite: Composite | None = instrument.__dict__.get("_fgt_composite")
    return composite if composite is not None and composite.is_ours else None


def take_over_holders(instrument_address: int | None) -> None:
    """Mark every composite that holds this instrument, at any depth, to be summed in Python from now on."""
    # A failed look-up is slow, and would be paid by every new trade.
    addresses = [instrument_address] if _HOLDERS else []
    while addresses:
        for composite in _HOLDERS.get(addresses.pop(), ()):
            if not composite.is_ours:
                composite.is_ours = True
                addresses.append(composite._address)
