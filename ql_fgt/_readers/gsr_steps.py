"""Recovers the volatility step dates of a `ql.Gsr`, which the bindings do not expose."""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple
from weakref import WeakSet

import QuantLib as ql

from ql_fgt._base.interrupts import holds_signals
from ql_fgt._readers.market import Dates, Times

# This holds every Gsr that was built after the import or has been read.
KNOWN_GSRS: "WeakSet[Any]" = WeakSet()


class _Steps(NamedTuple):
    """The step dates of a Gsr, as serial days."""

    days: list[int]
    # If the days are valid only for one reference day and day counter, this holds that day and the counter's name.
    clock: tuple[int, str] | None = None


def note_step_dates(
    original: Callable[..., None],
    gsr: Any,
    termStructure: Any,
    volstepdates: Iterable[Any],
    *args: Any,
    **kwargs: Any,
) -> None:
    """Run `Gsr.__init__`, and record the step dates on the proxy."""
    original(gsr, termStructure, volstepdates, *args, **kwargs)
    gsr._fgt_steps = _Steps([date.serialNumber() for date in volstepdates])
    KNOWN_GSRS.add(gsr)


def step_days(gsr: Any, calculate: Callable[[], None]) -> list[int]:
    """Return the model's step dates as serial days, or other days with the same times on the model's curve."""
    steps: _Steps | None = vars(gsr).get("_fgt_steps")
    if steps is None or (steps.clock is not None and steps.clock != _clock(gsr)):
        calculate()
        steps = gsr._fgt_steps = _probed_steps(gsr)
        KNOWN_GSRS.add(gsr)
    return steps.days


def _clock(gsr: Any) -> tuple[int, str]:
    """Return the reference day and the day counter's name of the model's curve, which turn days into times."""
    curve = gsr.termStructure()
    return curve.referenceDate().serialNumber(), curve.dayCounter().name()


@holds_signals
def _probed_steps(gsr: Any) -> _Steps:
    """Return the step dates of a Gsr that was built before the import, by finding where sigma(t) changes.

    If two pieces have the same volatility, all are given distinct values for the duration of the search.
    """
    volatilities, times = list(gsr.volatility()), Times(gsr.termStructure(), Dates())
    if len(set(volatilities)) == len(volatilities):
        days = _days_of_change(gsr, volatilities, times)
    else:
        params, labels = list(gsr.params()), [0.01 * (1 + piece) for piece in range(len(volatilities))]
        try:
            gsr.setParams(ql.Array(params[: -len(labels)] + labels))
            days = _days_of_change(gsr, labels, times)
        finally:
            gsr.setParams(ql.Array(params))
    # Under 30/360 the 30th and the 31st share a time on some reference dates, and not on others.
    ambiguous = any(times[day] == times[day + 1] for day in days)
    return _Steps(days, _clock(gsr) if ambiguous else None)


def _days_of_change(gsr: Any, volatilities: list[float], times: Times) -> list[int]:
    """Return the first day of each volatility piece but the first, by bisection. The volatilities must differ."""
    process = ql.as_gsr_process(gsr.stateProcess())
    pieces = {volatility: piece for piece, volatility in enumerate(volatilities)}
    days = range(times.reference, ql.Date.maxDate().serialNumber())
    return [
        days.start + bisect_left(days, piece, key=lambda day: pieces.get(process.sigma(times[day]), -1))
        for piece in range(1, len(volatilities))
    ]
