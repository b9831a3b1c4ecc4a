"""The rebates of a `ql.RebatedExercise`, which the bindings show only to its constructor."""

from collections.abc import Callable
from typing import Any, NamedTuple

import QuantLib as ql

from ql_fgt._base.warning import FgtConventionWarning, warn
from ql_fgt._readers.bindings import address, cpp_class


class Rebate(NamedTuple):
    amount: float  # that the holder receives on exercise, in currency
    payment: int  # the day


# By the C++ object's address, as it outlives its proxy inside a swaption, which hands back a plain `ql.Exercise`.
# Nothing is removed: a note counts only for an object of that class, and one that reuses an address replaces it.
_NOTES: dict[int | None, tuple[Rebate, ...]] = {}


_REBATED = cpp_class(ql.RebatedExercise(ql.BermudanExercise([ql.Date.minDate()]), [0.0]))


def note_rebates(original: Callable[..., None], rebated: Any, *args: Any) -> None:
    """Wraps `RebatedExercise.__init__`."""
    original(rebated, *args)
    _NOTES[address(rebated)] = _rebates(*args)


def _rebates(
    exercise: Any,
    rebates: Any,
    days: int = 0,
    calendar: Any = None,
    convention: int = ql.Following,
) -> tuple[Rebate, ...]:
    """From the constructor's arguments, which it takes by position only."""
    advance = (calendar or ql.NullCalendar()).advance
    paid = (advance(date, days, ql.Days, convention) for date in exercise.dates())
    return tuple(
        Rebate(float(amount), date.serialNumber()) for amount, date in zip(rebates, paid, strict=True)
    )


def rebates_of(exercise: Any) -> tuple[Rebate, ...] | None:
    """One for each of `exercise.dates()`; none for a plain exercise; None if they are hidden.

    QuantLib builds a rebated exercise only from a Bermudan one.
    """
    return _NOTES.get(address(exercise)) if cpp_class(exercise) == _REBATED else ()


def warn_of_hidden_rebates() -> None:
    warn(
        FgtConventionWarning,
        "a ql.RebatedExercise was built before `import ql_fgt`, so its rebates are hidden and are left out: "
        "import ql_fgt first",
    )


def visible_rebates(exercise: Any) -> tuple[Rebate, ...]:
    """`rebates_of`, with a warning in place of None."""
    if (rebates := rebates_of(exercise)) is None:
        warn_of_hidden_rebates()
    return rebates or ()
