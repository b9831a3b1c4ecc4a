"""The derivatives of the market's inputs to each quote, by central differences that a whole book shares."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._readers.market import explaining
from ql_fgt._readers.moves.quotes import move, restoring
from ql_fgt._risk.executors import as_failure
from ql_fgt._risk.quote_deltas import InputSlopes, Links

# A bootstrap solves to about 1e-12. No one-sided step keeps both that noise and the curve's curvature under
# 1e-5 of a delta, so differences are central.
_STEP = 1e-6
# Quotes that move together take a larger step, so that they reveal any dependence that a single step would.
_JOINT_STEP = 10 * _STEP
# From this many quotes on, most are usually cells of a vol matrix. Each of those moves few inputs, so screening pays.
_SCREENED_FROM = 100


class MarketInputs(NamedTuple):
    """Numbers that quotes may move, such as a curve's log discount factors, and how the trades depend on them."""

    size: int
    read: Callable[[Ints], Floats]  # This returns the current values of the inputs with these indices.
    links: Links


def quote_slopes(
    quotes: Sequence[ql.SimpleQuote], inputs: Sequence[MarketInputs], advance: Callable[[], object]
) -> tuple[list[InputSlopes], dict[int, FgtError]]:
    """Move each quote up and down, and call `advance` after it. No quote may be listed twice.

    Returns:
        The slopes of each of `inputs`, and an error for each trade that has an input which could not be read.
    """
    slopes = [InputSlopes(source.size, source.links, {}) for source in inputs]
    errors, failed = dict[int, FgtError](), set[int]()
    reach = _screened(quotes, inputs) if len(quotes) >= _SCREENED_FROM else None
    for number, quote in enumerate(quotes):
        wanted = {
            kind: reach(kind, number) if reach else np.arange(inputs[kind].size)
            for kind in range(len(inputs))
            if kind not in failed
        }
        value, step = quote.value(), _STEP * _scale(quote)
        with restoring([quote]):
            move([(quote, value + step)])
            ups = {kind: _read(inputs[kind], places) for kind, places in wanted.items() if len(places)}
            move([(quote, value - step)])
            downs = {kind: _read(inputs[kind], wanted[kind]) for kind in ups}
        for kind in ups:
            up, down, source = ups[kind], downs[kind], inputs[kind]
            if isinstance(up, FgtError) or isinstance(down, FgtError):
                cause = up if isinstance(up, FgtError) else down
                error = FgtError(f"when the quote at {value:g} moves by {step:g}: {cause}")
                errors = dict.fromkeys(source.links.trades.tolist(), error) | errors
                failed.add(kind)
            elif (moved := up != down).any():
                slopes[kind].by_quote[number] = wanted[kind][moved], (up - down)[moved] / (2 * step)
        advance()
    return slopes, errors


@contextmanager
def all_moved(quotes: Sequence[ql.SimpleQuote]) -> Iterator[None]:
    """Move all the quotes at once, so that anything which depends on any of them changes, and then put them back."""
    with restoring(quotes):
        move(_joint_moves(quotes))
        yield


def _joint_moves(quotes: Sequence[ql.SimpleQuote]) -> list[tuple[ql.SimpleQuote, float]]:
    """Return a new value for each quote. The moves have irrational ratios, so they cannot cancel in a spread."""
    sizes = (math.sqrt(1 + number * math.pi % 3) for number in range(len(quotes)))
    return [
        (quote, quote.value() + _JOINT_STEP * size * _scale(quote))
        for quote, size in zip(quotes, sizes, strict=True)
    ]


def _scale(quote: ql.SimpleQuote) -> float:
    """Return the unit of a quote's step, which is absolute for rates and vols, and relative for prices."""
    return max(1.0, abs(float(quote.value())))


def _read(source: MarketInputs, places: Ints) -> Floats | FgtError:
    """Return the current values of the inputs with these indices, or an error if they fail or are not finite."""
    try:
        with explaining():
            values = source.read(places)
    except Exception as error:
        return as_failure(error)
    return values if np.isfinite(values).all() else FgtError("the market gives a NaN: check its quotes")


def _screened(quotes: Sequence[ql.SimpleQuote], inputs: Sequence[MarketInputs]) -> Callable[[int, int], Ints]:
    """Find which inputs each of n quotes can move, from 2 sqrt(n) readings of them all in place of 2 n.

    Lay the quotes out in a square. Move them row by row, and then put them back column by column. An input can
    depend on a quote only if it changed with both the quote's row and its column.

    Returns:
        A function that takes an index into `inputs` and one into `quotes`, and returns the indices worth reading.
    """
    width, originals = math.isqrt(len(quotes) - 1) + 1, [(quote, quote.value()) for quote in quotes]
    moves = _joint_moves(quotes)
    rows = [moves[start : start + width] for start in range(0, len(quotes), width)]
    columns = [originals[start::width] for start in range(width)]
    changed = [np.ones((len(rows) + width, source.size), bool) for source in inputs]
    with restoring(quotes):
        latest = {kind: _read(source, np.arange(source.size)) for kind, source in enumerate(inputs)}
        for group, group_moves in enumerate(rows + columns):
            # If only one row moves a source, screening it by columns would cost as much as it saves.
            if group == len(rows):
                latest = {
                    kind: old for kind, old in latest.items() if changed[kind][:group].any(axis=1).sum() > 1
                }
            move(group_moves)
            for kind, old in latest.items():
                latest[kind] = new = _read(inputs[kind], np.arange(inputs[kind].size))
                if not (isinstance(old, FgtError) or isinstance(new, FgtError)):
                    changed[kind][group] = old != new

    def reach(kind: int, number: int) -> Ints:
        row, column = divmod(number, width)
        return np.flatnonzero(changed[kind][row] & changed[kind][len(rows) + column])

    return reach
