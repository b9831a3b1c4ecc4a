"""Checks the user's quotes, moves them, and puts them back."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import check_signals
from ql_fgt._readers.market import explaining

NEEDS_REFIT = (
    "A vol quote moves a price only if the model is refitted to it: give the engine `vols=`, "
    "or in `risk` give the model's `helpers` and `recalibrate=True`"
)

Moves = Iterable[tuple[ql.SimpleQuote, float]]  # Each quote is paired with its new value.


def checked_quotes(quotes: Any) -> tuple[list[ql.SimpleQuote], tuple[str, ...]]:
    """Return the quotes of a list or of a dict, and their names. In a list a quote's name is its index."""
    if isinstance(quotes, Mapping) and not any(isinstance(key, ql.Quote) for key in quotes):
        listed, names = list(quotes.values()), tuple(map(str, quotes))
    else:
        listed = list(quotes) if isinstance(quotes, Iterable) else [quotes]
        names = tuple(map(str, range(len(listed))))
    for name, quote in zip(names, listed, strict=True):
        if not isinstance(quote, ql.SimpleQuote):
            raise FgtError(f"quote {name} is a {type(quote).__name__}: give the ql.SimpleQuote itself")
        if not (quote.isValid() and math.isfinite(quote.value())):
            raise FgtError(f"quote {name} has no finite value: set one")
    return listed, names


def move(moves: Moves) -> None:
    """Set each quote to its new value. The caller must restore them."""
    check_signals()
    with explaining():  # An observer of a quote may fail.
        for quote, value in moves:
            quote.setValue(value)


def value_of(quote: ql.SimpleQuote) -> float:
    """Return the value that `setValue` needs to put the quote back, even if the quote has none."""
    return float(quote.value() if quote.isValid() else ql.nullDouble())


@contextmanager
def restoring(quotes: Iterable[ql.SimpleQuote]) -> Iterator[None]:
    """Put every quote back afterwards, whatever happens."""
    with ExitStack() as stack:
        for quote in quotes:
            stack.callback(quote.setValue, value_of(quote))
        yield


def advice_on_idle_quotes(*, refits: bool) -> str:
    """Return the advice for a warning that quotes reach no price."""
    advice = "Either no trade depends on them, or they are not the very objects that the curves and vols are built on"
    return advice if refits else f"{advice}. {NEEDS_REFIT}"
