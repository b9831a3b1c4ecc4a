"""Finds the quotes that no curve or model of a book observes. They are usually swaption vols."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import QuantLib as ql

from ql_fgt._readers.bindings import Watch, address
from ql_fgt._readers.models import parameters_kept
from ql_fgt._readers.moves.quotes import Moves, move, restoring
from ql_fgt._readers.trade_reader import BookedTrade
from ql_fgt._readers.trades.reading import trade_of


def moves_off_the_curves(moves: Moves, trades: Sequence[BookedTrade]) -> list[tuple[ql.SimpleQuote, float]]:
    """Return those of the moves that notify none of the trades' curves, spreads and models.

    Such a move may still reach a price in another way, such as through a coupon's pricer.
    """
    models = [reader.model for reader in dict.fromkeys(trade.reader for trade in trades)]
    indexes = (index for trade in trades for index in trade_of(trade.instrument).indexes)
    curves = _distinct(
        [
            *(curve for model in models for curve in (model.curve, model.curves.discount)),
            *map(_curve_of, indexes),
        ]
    )
    watch = Watch([*curves, *(each for model in models for each in (model.model, *model.curves.observables))])
    found = []
    with parameters_kept():
        for quote, value in moves:
            if (
                watch.changed
            ):  # A lazy object passes on a notification only if it has calculated since the last one.
                for curve in curves:
                    curve.discount(0.0)
                for model in models:
                    model.params()
                watch.reset()
            with restoring([quote]):  # The smallest step notifies too, and cannot make a bootstrap fail.
                move([(quote, math.nextafter(quote.value(), value) if quote.isValid() else value)])
            if not watch.changed:
                found.append((quote, value))
    return found


def _curve_of(index: Any) -> Any:
    """Return the handle of an index's forecast curve, or None if it has no curve that works."""
    with suppress(RuntimeError):
        curve = index.forwardingTermStructure()
        curve.discount(0.0)
        return curve
    return None


def _distinct(handles: Iterable[Any]) -> list[Any]:
    """Return one handle for each curve that these are linked to."""
    return list({address(handle.currentLink()): handle for handle in handles if handle}.values())
