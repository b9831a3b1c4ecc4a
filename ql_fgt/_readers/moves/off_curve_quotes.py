"""Finds the quotes that no curve or model of a book observes. They are usually swaption vols."""

import math
from collections.abc import Sequence

import QuantLib as ql

from ql_fgt._readers.bindings import Watch
from ql_fgt._readers.models import parameters_kept
from ql_fgt._readers.moves.cash_flow_inputs import forecast_curves
from ql_fgt._readers.moves.quotes import Moves, move, restoring
from ql_fgt._readers.trade_reader import BookedTrade


def moves_off_the_curves(moves: Moves, trades: Sequence[BookedTrade]) -> list[tuple[ql.SimpleQuote, float]]:
    """Return those of the moves that notify none of the trades' curves, spreads and models.

    Such a move may still reach a price in another way, such as through a coupon's pricer.
    """
    models = [reader.model for reader in dict.fromkeys(trade.reader for trade in trades)]
    forecasts = forecast_curves(dict(enumerate(trade.instrument for trade in trades)), models[0].curve)
    curves = [curve for model in models for curve in (model.curve, model.curves.discount) if curve]
    curves += [curve for curve, _ in forecasts]
    watch = Watch([*curves, *(each for model in models for each in (model.model, *model.curves.observables))])
    found = []
    with parameters_kept():
        for quote, value in moves:
            # A lazy object passes on a notification only if it has calculated since the last one.
            if watch.changed:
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
