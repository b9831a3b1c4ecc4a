"""The value of a `ql.CompositeInstrument` with parts that our engines price.

C++ cannot price those, so a composite's parts are noted as they are added, and the sum is taken here from the
moment that one of them, at any depth, has had one of our engines. Any other composite is left to QuantLib.
Nothing here recurses, as composites may be nested deeper than Python's stack.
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
# By an instrument's address, the composites that hold it. Their parts keep the entries alive.
_HOLDERS: "WeakValueDictionary[int | None, WeakSet[Composite]]" = WeakValueDictionary()


class Part(NamedTuple):
    instrument: Any
    multiplier: float
    holders: "WeakSet[Composite]"


class Composite:
    """What is known of one composite. Its proxy holds this, and is not held by it."""

    def __init__(self, proxy: Any, first_complete_day: float) -> None:
        self._this, self._address = proxy.this, address(proxy)
        self._first_complete_day = first_complete_day  # before it, parts that we never saw may have a value
        self.parts: list[Part] = []
        self.is_ours = False  # whether the sum is taken here
        self.frozen = False
        self._value: float | None = None
        self._stamp: Stamp | None = None
        self._watch: Watch | None = None
        self._lock = RLock()

    def add(self, instrument: Any, multiplier: float, *, is_ours: bool) -> None:
        holders = _HOLDERS.setdefault(address(instrument), WeakSet())
        holders.add(self)
        self.parts.append(Part(instrument, multiplier, holders))
        if is_ours or summed_here(instrument) is not None:
            take_over_holders(address(instrument))

    def npv(self) -> float:
        """As a `LazyObject` gives it: kept until something changes, or for as long as it is frozen."""
        with self._lock:
            if self.frozen:
                return self._frozen_value()
            stamp, value = current_stamp(), self._value
            stale = stamp is None or stamp != self._stamp or self._watch is None or self._watch.changed
            return self.recalculate() if stale or value is None else value

    def recalculate(self) -> float:
        with self._lock:
            if self._watch is None:
                forward_every_notification(self._this)
                self._watch = Watch([self._this])
            self._watch.reset()
            stamp, self._value = current_stamp(), None  # in case what follows fails
            sums: dict[Composite, float] = {}
            for composite in self._inside_out(lambda inner: not inner.frozen):
                composite._stamp = None
                composite._value = sums[composite] = composite._sum(sums)
            self._stamp = stamp
            return sums[self]

    def forget(self) -> None:
        """Have every sum within taken again when it is next asked for."""
        for composite in self._inside_out():
            composite._stamp = None

    def instruments(self) -> Iterator[Any]:
        """The parts at any depth, but for the composites that are summed here."""
        for composite in self._inside_out():
            yield from (part.instrument for part in composite.parts if summed_here(part.instrument) is None)

    def leaves(self) -> list[tuple[Any, float]]:
        """Return each instrument at any depth that is no composite, once, with the units of it that this one holds."""
        units: defaultdict[Composite, float] = defaultdict(float, {self: 1.0})
        composites = list(self._inside_out(inner_of=_any_composite))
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
        for composite in self._inside_out():
            composite._check_complete()
        return all(instrument.isExpired() for instrument in self.instruments())

    def _sum(self, sums: dict["Composite", float]) -> float:
        """`sums` has those of the composites in it that are not frozen."""
        self._check_complete()
        total = 0.0
        for part in self.parts:
            if (inner := summed_here(part.instrument)) is None:
                total += part.multiplier * part.instrument.NPV()
            else:
                total += part.multiplier * (sums[inner] if inner in sums else inner._frozen_value())
        return total

    def _frozen_value(self) -> float:
        if self._value is None:
            raise FgtError(
                "NPV not provided: the composite was frozen before it was priced with these engines"
            )
        return self._value

    def _check_complete(self) -> None:
        if self._first_complete_day and current_settings().today < self._first_complete_day:
            raise FgtError(
                f"a composite hides the parts that it was given before the import: {BUILD_AFTER_IMPORT}"
            )

    def _inside_out(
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
    """One that was built before the import may hide parts. They are worth nothing if it has expired."""
    composite: Composite | None = vars(proxy).get("_fgt_composite")
    if composite is None:
        expired = native.Instrument_isExpired(proxy.this)
        composite = proxy._fgt_composite = Composite(proxy, current_settings().today if expired else math.inf)
    return composite


def _any_composite(instrument: Any) -> Composite | None:
    return composite_of(instrument) if isinstance(instrument, ql.CompositeInstrument) else None


def note_empty(proxy: Any) -> None:
    proxy._fgt_composite = Composite(proxy, 0)


def summed_here(instrument: Any) -> Composite | None:
    """What takes this instrument's sum, if it is a composite that QuantLib cannot price."""
    composite: Composite | None = instrument.__dict__.get("_fgt_composite")
    return composite if composite is not None and composite.is_ours else None


def take_over_holders(instrument_address: int | None) -> None:
    """From now on, take here the sum of every composite that holds this instrument at any depth."""
    addresses = [instrument_address] if _HOLDERS else []  # a failed look-up is slow, for every new trade
    while addresses:
        for composite in _HOLDERS.get(addresses.pop(), ()):
            if not composite.is_ours:
                composite.is_ours = True
                addresses.append(composite._address)
