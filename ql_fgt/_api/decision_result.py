"""`ExerciseDecision` and `BookDecisions`, which `exercise_decision` returns."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import QuantLib as ql

from ql_fgt._api.risk_result import BASIS_POINT
from ql_fgt._api.rows import NamedRows
from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import Table, Tabular, price_format, some_of

_COLUMNS = "date owner exercise exercise_value hold_value gain rate break_even_rate break_even_shift"


@dataclass(frozen=True, eq=False, repr=False)
class ExerciseDecision(Tabular):
    """Whether a right should be exercised. For a later date, it is the decision if today's forward rates come true.

    Values are to the instrument's holder, times the quantity, in the money of the `date`. They leave out what is
    paid on or before that date whatever the decision. So an issuer calls when `exercise_value` is the smaller.

    Attributes:
        owner: Who decides: "holder", or "issuer" for a call. In a short position the holder is the counterparty.
        exercise: Whether the owner should exercise.
        exercise_value: The value if the right is exercised: the swap that is entered, less any fee, or what the
            bond is redeemed for.
        hold_value: The value if it is not, with all the later rights.
        gain: What the owner gains by exercising. It is negative if the owner should hold.
        rate: The par rate of the swap that is left, with no spread on its floating leg. For a bond, it is the yield
            to maturity of the same bond without its rights.
        break_even_rate: That rate after `break_even_shift`.
        break_even_shift: The parallel shift of every curve's continuously compounded zero rates at which the two
            values are equal, with the model held still. It is NaN if no shift within 16% makes them so.
        is_today: Whether the right is decided on the evaluation date.
    """

    owner: str
    exercise: bool
    exercise_value: float
    hold_value: float
    gain: float
    rate: float
    break_even_rate: float
    break_even_shift: float
    is_today: bool
    _day: int
    _rate_name: str

    @property
    def date(self) -> ql.Date:
        """The day on which the right is decided. With a notice period, that is the notice date."""
        return ql.Date(self._day)

    def to_dict(self) -> dict[str, list[Any]]:
        """Return columns with one row, for `pandas.DataFrame`."""
        return {name: [getattr(self, name)] for name in _COLUMNS.split()} | {"date": [self.date.to_date()]}

    def _sections(self) -> list[Table | str]:
        action = "hold" if not self.exercise else "call" if self.owner == "issuer" else "exercise"
        when = "today" if self.is_today else "on today's forward curves"
        amounts = [self.exercise_value, self.hold_value, self.gain]
        spec = f",{price_format(amounts, 6)}"
        figures = {
            "value if exercised": format(self.exercise_value, spec),
            "value if held": format(self.hold_value, spec),
            f"{self.owner}'s gain from exercise": format(self.gain, f"+{spec}"),
            self._rate_name: _percent(self.rate),
            f"break-even {self._rate_name}": _percent(self.break_even_rate),
            "break-even parallel shift": _basis_points(self.break_even_shift),
        }
        width = max(map(len, figures.values()))
        table = Table(
            {"figure": figures, "value".rjust(width): [text.rjust(width) for text in figures.values()]}
        )
        return [f"{self.date.ISO()}, {when}: the {self.owner} should {action.upper()}", table]


@dataclass(frozen=True, eq=False, repr=False)
class BookDecisions(NamedRows[ExerciseDecision | FgtError | None]):
    """A sequence with each position's `ExerciseDecision`, its `FgtError`, or None if it has no right left.

    If the book was a dict, then `result[name]` gives a row too. It prints with the nearest decisions first.

    Attributes:
        names: The keys of the dict that was given, or the trades' indices if they came in a list.
        errors: The failures, by the trade's name.
    """

    names: tuple[Hashable, ...]
    errors: dict[Hashable, FgtError]
    _decisions: tuple[ExerciseDecision | None, ...]

    def _row(self, place: int) -> ExerciseDecision | FgtError | None:
        return self.errors.get(self.names[place]) or self._decisions[place]

    def to_dict(self) -> dict[str, list[Any]]:
        """Return columns with a row for each position, for `pandas.DataFrame`. A row with no decision holds None."""
        rows = [decision.to_dict() if decision else {} for decision in self._decisions]
        columns = {name: [row.get(name, [None])[0] for row in rows] for name in _COLUMNS.split()}
        errors = [str(self.errors[name]) if name in self.errors else None for name in self.names]
        return {"trade": list(self.names), **columns, "error": errors}

    def _sections(self) -> list[Table | str]:
        named = [(name, row) for name, row in zip(self.names, self._decisions, strict=True) if row]
        named.sort(key=lambda pair: pair[1]._day)
        rows = [row for _, row in named]
        amounts = {
            name: [getattr(row, name) for row in rows] for name in ("exercise_value", "hold_value", "gain")
        }
        columns: dict[str, list[Any]] = {
            "trade": [str(name) for name, _ in named],
            "date": ["today" if row.is_today else row.date.ISO() for row in rows],
            "owner": [row.owner for row in rows],
            "decision": ["EXERCISE" if row.exercise else "hold" for row in rows],
            **amounts,
            "rate": [row.rate for row in rows],
            "break_even": [_or_none(row.break_even_rate) for row in rows],
            "shift_bp": [_or_none(row.break_even_shift / BASIS_POINT) for row in rows],
        }
        spec = f",{price_format([amount for column in amounts.values() for amount in column], 6)}"
        formats = dict.fromkeys(amounts, spec) | {"rate": ".4%", "break_even": ".4%", "shift_bp": "+.1f"}
        notes = [f"trade {name} FAILED: {error}" for name, error in self.errors.items()]
        if without := [name for name, row in zip(self.names, self, strict=True) if row is None]:
            notes.append(f"No right is left in {some_of(without)}.")
        return [Table(columns, formats), *notes]


def _or_none(value: float) -> float | None:
    """Return the value, or None in place of NaN, which a table shows as a blank."""
    return None if math.isnan(value) else value


def _percent(rate: float) -> str:
    """Return a rate as a percentage, or "none" for NaN."""
    return "none" if math.isnan(rate) else f"{rate:.4%}"


def _basis_points(shift: float) -> str:
    """Return a shift in basis points with its sign, or "none" for NaN."""
    return "none" if math.isnan(shift) else f"{shift / BASIS_POINT:+.1f} bp"
