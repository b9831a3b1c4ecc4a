"""`Position`, and the parsing of the books that `price_book`, `risk`, `exposure` and `exercise_decision` take.

A book has rows, which the user sees, and parts, which are priced. A row has one part unless it is a composite.
"""

import math
import numbers
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import QuantLib as ql

from ql_fgt._api.rows import DictKeys
from ql_fgt._base.checks import number_between
from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import some_of
from ql_fgt._base.warning import FgtInputWarning, warn
from ql_fgt._plugin.binding import engine_of
from ql_fgt._plugin.composite import composite_of
from ql_fgt._plugin.engines import Engine, induction_of, pricer_of
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._risk.executors import as_failure


@dataclass(frozen=True, eq=False)
class Position:
    """A quantity of an instrument in a book, which may have an engine of its own.

    Args:
        instrument: Anything that the engines price, a plain swap or bond, or a `ql.CompositeInstrument` of those.
        quantity: The number that multiplies every figure. It is negative for a short position.
        engine: One of this package's engines, which takes the place of the book's for this position. Use it to
            give a trade its own mean reversion, or an issuer's bonds their own `oas`.

    Raises:
        FgtError: If an argument is of the wrong kind, or the quantity is not finite.

    Example:
        >>> issuer = FgtCallableBondEngine(model, oas=spread)
        >>> price_book({"note": Position(note, 1e5, engine=issuer), "hedge": swap}, engine)
    """

    instrument: ql.Instrument
    quantity: float = 1.0
    _: KW_ONLY
    engine: Engine | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.instrument, ql.Instrument):
            raise FgtError(f"{type(self.instrument).__name__} is not supported: give a QuantLib instrument")
        quantity = number_between("a quantity", self.quantity, -math.inf, math.inf, "a finite number")
        object.__setattr__(self, "quantity", quantity)
        if self.engine is not None:
            check_engine(self.engine)


Holding: TypeAlias = ql.Instrument | Position | tuple[ql.Instrument | Position, float]
Holdings: TypeAlias = Holding | Iterable[Holding] | Mapping[Hashable, Holding]


def check_engine(engine: object) -> None:
    """Raise FgtError unless this is one of the package's engines."""
    if not isinstance(engine, Engine):
        raise FgtError(
            f"give one of this package's engines, such as FgtSwaptionEngine, not {type(engine).__name__}"
        )


class Part(NamedTuple):
    """An instrument that is priced on its own. One unit of its row holds `multiplier` units of it."""

    row: int
    instrument: ql.Instrument
    multiplier: float
    pricer: Pricer


class Book:
    """The positions that a function was given.

    If `induction_for` names a function, then an engine that does not price by the default induction is an error.

    Attributes:
        is_lone: Whether one position was given by itself, and not in a list or a dict.
        names: Each row's key in the dict, or else its index in the list.
        quantities: Each row's quantity, which is NaN if the row is not a position.
        parts: The instruments to price, in the order of their rows.
        errors: The failures, by row, of the entries that have no parts.
    """

    def __init__(self, given: Any, engine: Engine, *, induction_for: str = "") -> None:
        self.is_lone = not isinstance(given, Iterable) or isinstance(given, str) or _is_pair(given)
        entries = _entries_by_name([given] if self.is_lone else given)
        self.names = DictKeys(entries) if isinstance(given, Mapping) else tuple(entries)
        self.quantities = np.full(len(entries), math.nan)
        self.parts: list[Part] = []
        self.errors: dict[int, FgtError] = {}
        with_books_engine: list[Part] = []
        for row, entry in enumerate(entries.values()):
            try:
                position = _as_position(entry)
                self.quantities[row] = position.quantity
                if induction_for and position.engine:
                    induction_of(position.engine, induction_for)
                parts = list(_parts_of(position.instrument, row, pricer_of(position.engine or engine)))
                self.parts += parts
                with_books_engine += [] if position.engine else parts
            except FgtError as error:
                self.errors[row] = as_failure(error)
        self._warn_of_spreads_on_swaps()
        self._warn_of_lost_spreads(with_books_engine)

    @property
    def is_refitted(self) -> bool:
        """Whether any position's engine has `vols`, and so fits its model again as the market moves."""
        return any(part.pricer.targets for part in self.parts)

    def label(self, row: int) -> str:
        """Return the words that name a row in a warning. A lone position needs none."""
        return "" if self.is_lone else f"trade {self.names[row]}"

    def size(self, part: Part) -> float:
        """Return the number of units of a part that the book holds."""
        return float(self.quantities[part.row]) * part.multiplier

    def _warn_of_spreads_on_swaps(self) -> None:
        """Warn of plain swaps whose engine has an `oas`, which is meant for an issuer's bonds."""
        self._warn(
            [
                part
                for part in self.parts
                if isinstance(part.instrument, ql.Swap) and part.pricer.model.curves.oas
            ],
            "a plain swap is discounted at the engine's `oas`, which is an issuer's spread. Give the book an engine "
            "without it, and the issuer's bonds `Position(bond, engine=...)` with it. To discount a swap at a spread "
            "on purpose, use `discount_curve`",
        )

    def _warn_of_lost_spreads(self, parts: list[Part]) -> None:
        """Warn of those parts that were given an engine with an `oas`, but are priced by one that has none."""
        self._warn(
            [
                part
                for part in parts
                if not part.pricer.model.curves.oas
                and (own := engine_of(part.instrument))
                and pricer_of(own).model.curves.oas
            ],
            "the engine that was set with setPricingEngine has an `oas`, but the engine that was passed here prices "
            "the trade, without it. To choose the engine, give `Position(bond, engine=...)`",
        )

    def _warn(self, parts: list[Part], message: str) -> None:
        """Give one warning that names the rows of these parts, if there are any."""
        if names := list(dict.fromkeys(self.names[part.row] for part in parts)):
            warn(FgtInputWarning, message if self.is_lone else f"trade {some_of(names)}: {message}")


def _entries_by_name(given: Iterable[Any]) -> Mapping[Hashable, Any]:
    """Return the book's entries by their dict keys, or by their indices if they came in a list."""
    if not isinstance(given, Mapping):
        return dict(enumerate(given))
    if any(isinstance(key, ql.Instrument | Position) for key in given):
        raise FgtError("give a dict from names to positions, not a dict from instruments to quantities")
    return given


def _as_position(entry: Any) -> Position:
    """Return an instrument, a position or a pair (either of those, quantity) as a `Position`."""
    if not _is_pair(entry):
        return entry if isinstance(entry, Position) else Position(entry)
    held = _as_position(entry[0])
    quantity = Position(held.instrument, entry[1]).quantity
    return Position(held.instrument, quantity * held.quantity, engine=held.engine)


def _is_pair(entry: Any) -> bool:
    """Return whether this is an `(instrument, quantity)`, and not a book of two trades."""
    if not (isinstance(entry, tuple | list) and len(entry) == 2):
        return False
    if not isinstance(entry[0], ql.Instrument | Position):
        return False
    if isinstance(entry, list):  # A list whose second entry is not a number is a book of two trades.
        return isinstance(entry[1], numbers.Number)
    return not isinstance(entry[1], ql.Instrument | Position | tuple | list)


def _parts_of(instrument: ql.Instrument, row: int, pricer: Pricer) -> Iterator[Part]:
    """Yield the parts of one row: the instrument itself, or the components of a composite."""
    if not isinstance(instrument, ql.CompositeInstrument):
        yield Part(row, instrument, 1.0, pricer)
        return
    leaves = composite_of(instrument).leaves()
    if not leaves or not all(math.isfinite(multiplier) for _, multiplier in leaves):
        raise FgtError("a ql.CompositeInstrument needs at least one part, and finite multipliers")
    yield from (Part(row, leaf, multiplier, pricer) for leaf, multiplier in leaves)
