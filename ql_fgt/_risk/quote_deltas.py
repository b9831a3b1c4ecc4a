"""Deltas to quotes by the chain rule, so that nothing is repriced:

    d price / d quote = sum over a trade's numbers and the market's inputs of
                        (d price / d number) * (d number / d input) * (d input / d quote).

A trade's numbers are what its valuation reads, such as its flows' values. Inputs, such as a curve's log discount
factors, are shared by the whole book, and are read while each quote is moved.
"""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints, sums_by
from ql_fgt._risk.trade_risk import FirstOrder


class Numbers(Enum):
    """The kinds of a trade's numbers."""

    MARKET_VALUES = auto()
    TARGET_LEGS = auto()
    VOLS = auto()  # These are the flattened vols of the targets' smiles, and then their at-the-money rates.
    MARKS = auto()  # These are the numbers of each of the marks in turn, laid out as for VOLS.
    OAS = auto()
    PARAMETERS = auto()


class Links(NamedTuple):
    """The sparse matrix d number / d input. Its arrays have an entry for each link; repeated links add up."""

    kind: Numbers
    trades: Ints
    numbers: Ints  # This is the number's index among the trade's own numbers of this kind.
    inputs: Ints
    weights: Floats


class InputSlopes(NamedTuple):
    """The derivatives of `size` inputs to the quotes, with the links from those inputs to the trades.

    `by_quote` maps a quote's index to the indices of the inputs that it moves, and to d input / d quote for each. A
    quote that moves none of them is left out.
    """

    size: int
    links: Links
    by_quote: dict[int, tuple[Ints, Floats]]


def quote_deltas(
    sources: Sequence[InputSlopes], found: Mapping[int, FirstOrder], trades: int, quotes: int
) -> Floats:
    """Return the deltas of one unit of each trade, shape (trades, quotes). One that is not `found` has zeros."""
    deltas = np.zeros((quotes, trades))
    for size, links, by_quote in sources:
        kept = np.isin(links.trades, list(found))
        if not (by_quote and kept.any()):
            continue
        owners, inputs = links.trades[kept], links.inputs[kept]
        gradients = {trade: _gradient(found[trade], links.kind) for trade in np.unique(owners).tolist()}
        starts = np.zeros(trades, np.int64)
        starts[list(gradients)] = np.cumsum([0, *map(len, gradients.values())])[:-1]
        by_input = (
            links.weights[kept]
            * np.concatenate(list(gradients.values()))[starts[owners] + links.numbers[kept]]
        )
        for quote, (places, slopes) in by_quote.items():
            deltas[quote] += sums_by(owners, by_input * sums_by(places, slopes, size)[inputs], trades)
    return deltas.T


def _gradient(found: FirstOrder, kind: Numbers) -> Floats:
    """Return a trade's gradient to its numbers of one kind, as a vector."""
    if kind is Numbers.MARKET_VALUES:
        return found.market
    if kind is Numbers.PARAMETERS:
        assert found.parameters is not None
        return found.parameters
    if kind is Numbers.MARKS:
        return np.concatenate([gradient.ravel() for gradient in found.marks])
    assert found.fit is not None
    if kind is Numbers.VOLS:
        return np.append(found.fit.vols, found.fit.levels)
    return found.fit.curves.legs if kind is Numbers.TARGET_LEGS else np.array([found.fit.curves.oas])
