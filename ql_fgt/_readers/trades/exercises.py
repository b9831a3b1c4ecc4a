"""Records the rebates of a `ql.RebatedExercise` at construction, because the bindings have no accessor for them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import QuantLib as ql

from ql_fgt._base.warning import FgtConventionWarning, warn
from ql_fgt._readers.bindings import address, cpp_class


class Rebate(NamedTuple):
    """The rebate of one exercise date."""

    amount: float  # The holder receives this on exercise, in currency.
    payment: int  # The rebate is paid on this serial day.


# The key is the C++ object's address, because inside a swaption the object outlives its proxy and comes back as a plain
# `ql.Exercise`. Stale entries do no harm: an entry is used only for a rebated exercise, and a new one at the same
# address replaces it.
_NOTES: dict[int | None, tuple[Rebate, ...]] = {}


_REBATED = cpp_class(ql.RebatedExercise(ql.BermudanExercise([ql.Date.minDate()]), [0.0]))


def note_rebates(original: Callable[..., None], rebated: Any, *args: Any) -> None:
    """Run `RebatedExercise.__init__`, and record the rebates."""
    original(rebated, *args)
    _NOTES[address(rebated)] = _rebates(*args)


def _rebates(
    exercise: Any,
    rebates: Any,
    days: int = 0,
    calendar: Any = None,
    convention: int = ql.Following,
) -> tuple[Rebate, ...]:
    """Return the rebates that these arguments of `ql.RebatedExercise` describe. It takes them by position only."""
    advance = (calendar or ql.NullCalendar()).advance
    paid = (advance(date, days, ql.Days, convention) for date in exercise.dates())
    return tuple(
        Rebate(float(amount), date.serialNumber()) for amount, date in zip(rebates, paid, strict=True)
    )


def rebates_of(exercise: Any) -> tuple[Rebate, ...] | None:
    """Return a rebate for each of `exercise.dates()`, () for a plain exercise, or None if the rebates are hidden.

    QuantLib builds a rebated exercise only from a Bermudan one.
    """
    return _NOTES.get(address(exercise)) if cpp_class(exercise) == _REBATED else ()


def warn_of_hidden_rebates() -> None:
    """Warn that the rebates of an exercise that was built before the import are left out."""
    warn(
        FgtConventionWarning,
        "a ql.RebatedExercise was built before `import ql_fgt`, so its rebates are hidden and are left out: "
        "import ql_fgt first",
    )


def visible_rebates(exercise: Any) -> tuple[Rebate, ...]:
    """Return the exercise's rebates. If they are hidden, warn and return ()."""
    if (rebates := rebates_of(exercise)) is None:
        warn_of_hidden_rebates()
    return rebates or ()
