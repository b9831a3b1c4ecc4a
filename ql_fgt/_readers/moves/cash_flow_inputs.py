"""The market inputs behind a book's cash flows, which for most trades are just a few curves' discount factors.

Each of a regular contract's `market_values` is

    constant * D(payment) * (F(start) / F(end))**power,

with D the discount curve and F one of the trade's forecast curves. So while a quote is moved, it is enough to read
those curves once on the book's days, which is hundreds of times faster than reading a book's coupons.

The formula is checked, by reading every trade again with all the quotes moved at once. That shows which F each term
has. It also finds any trade that the formula misses, such as one with averaged rates or with a quote inside a coupon.
Such a trade is called irregular, and is read again for each quote.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._model.contract import Contract
from ql_fgt._model.shifts import MarketTerms, market_terms, market_values
from ql_fgt._readers.bindings import address
from ql_fgt._readers.days import days_at
from ql_fgt._readers.market import Dates, Discounts
from ql_fgt._readers.moves.quote_slopes import MarketInputs, all_moved
from ql_fgt._readers.trade_reader import TradeReader
from ql_fgt._readers.trades.reading import trade_of
from ql_fgt._risk.quote_deltas import Links, Numbers

# A predicted value may differ from the true one by this fraction. Compounding a year of daily rates rounds to a few
# 1e-15. A dependence on a quote that stays under this limit is under 1e-8 of the value for a unit move.
_ROUNDING = 1e-13


class TradeFlows(NamedTuple):
    """An instrument with the contract that it was read as today."""

    instrument: Any
    contract: Contract

    @property
    def size(self) -> int:
        """The number of the contract's `market_values`."""
        return len(market_values(self.contract))


def cash_flow_inputs(
    book: Mapping[int, TradeFlows], reader: TradeReader, quotes: Sequence[ql.SimpleQuote]
) -> list[MarketInputs]:
    """Return the inputs of these trades, by their numbers. No quote may have moved since they were read."""
    inputs, irregular = regular_inputs(book, reader, quotes)
    return inputs + [_read_again(number, book[number], reader) for number in irregular]


def regular_inputs(
    book: Mapping[int, TradeFlows], reader: TradeReader, quotes: Sequence[ql.SimpleQuote]
) -> tuple[list[MarketInputs], list[int]]:
    """Return the log discount factors behind the regular trades, and the numbers of the other trades."""
    owners = np.repeat(list(book), [trade.size for trade in book.values()])
    values = np.concatenate([market_values(trade.contract) for trade in book.values()])
    terms = MarketTerms(*np.hstack([market_terms(trade.contract) for trade in book.values()]))
    discounting, *forecasts = factors = _curve_factors(book, owners, terms, reader)

    before = [factor.logs() for factor in factors]
    with all_moved(quotes):
        discount_ratio, *growth_ratios = (
            np.exp(f.logs() - old) for f, old in zip(factors, before, strict=True)
        )
        true_values = np.concatenate([_values_or_nan(trade, reader) for trade in book.values()])
    discounted = values * discount_ratio
    covered, chosen = (terms.power == 0) & _agree(discounted, true_values), []
    for factor, ratio in zip(forecasts, growth_ratios, strict=True):
        its = factor.terms
        chosen.append(~covered[its] & _agree(discounted[its] * ratio, true_values[its]))
        covered[its] |= chosen[-1]

    missed = np.bincount(owners, ~covered) > 0
    regular = ~missed[owners]
    numbers = np.concatenate([np.arange(trade.size) for trade in book.values()])
    inputs = [discounting.inputs(regular, owners, numbers, values)]
    for factor, kept in zip(forecasts, chosen, strict=True):
        inputs.append(factor.inputs(kept & regular[factor.terms], owners, numbers, values))
    return [source for source in inputs if len(source.links.trades)], np.flatnonzero(missed).tolist()


def _agree(predicted: Floats, true: Floats) -> Any:
    """Return whether each predicted value equals the true one, apart from rounding."""
    return np.abs(predicted - true) <= _ROUNDING * np.abs(true)


class _CurveFactor:
    """One curve's part in some of the book's values.

    Value `terms[k]` has the factor  product over i of curve(days[i, k]) ** powers[i, k].
    """

    def __init__(self, curve: Discounts, terms: Ints, days: Ints, powers: Floats) -> None:
        self._curve, self.terms, self._powers = curve, terms, powers
        self._days, places = np.unique(days, return_inverse=True)
        self._day_indices = places.reshape(days.shape)

    def _read(self, places: Ints) -> Floats:
        """Return the curve's current log discount factors on the distinct days with these indices."""
        self._curve.clear()
        return np.log(self._curve.of_days(self._days[places].tolist()))

    def logs(self) -> Floats:
        """Return the log of each term's factor as the curve stands, or NaN if the curve fails."""
        with suppress(RuntimeError):
            logs = self._read(np.arange(len(self._days)))
            return np.asarray((self._powers * logs[self._day_indices]).sum(axis=0))
        return np.full(len(self.terms), np.nan)

    def inputs(self, kept: Any, owners: Ints, numbers: Ints, values: Floats) -> MarketInputs:
        """Return the log discount factors of the `kept` terms, given each value's trade and its index in that trade."""
        terms = np.tile(self.terms[kept], len(self._powers))
        places, weights = self._day_indices[:, kept].ravel(), values[terms] * self._powers[:, kept].ravel()
        links = Links(Numbers.MARKET_VALUES, owners[terms], numbers[terms], places, weights)
        return MarketInputs(len(self._days), self._read, links)


def _curve_factors(
    book: Mapping[int, TradeFlows], owners: Ints, terms: MarketTerms, reader: TradeReader
) -> list[_CurveFactor]:
    """Return the discount curve's factor for every value, and then each forecast curve's for its own values."""
    days = days_at(np.array([terms.payment, terms.start, terms.end]), reader.model.curve)
    count = len(owners)
    payments, periods = days[:1], days[1:]
    factors = [_CurveFactor(reader.model.market().discounts, np.arange(count), payments, np.ones((1, count)))]
    instruments = {number: trade.instrument for number, trade in book.items()}
    for curve, users in forecast_curves(instruments, reader.model.curve):
        floating = np.flatnonzero(np.bincount(users, minlength=max(book) + 1)[owners] * terms.power)
        discounts = Discounts(curve, Dates(), "a forecast curve")
        powers = np.outer([1, -1], terms.power[floating])
        factors.append(_CurveFactor(discounts, floating, _within(curve, periods[:, floating]), powers))
    return factors


def _within(curve: ql.YieldTermStructureHandle, days: Ints) -> Ints:
    """Return the days clipped to the curve's range, as a term on another curve may lie outside it."""
    last = ql.Date.maxDate() if curve.allowsExtrapolation() else curve.maxDate()
    return np.asarray(np.clip(days, curve.referenceDate().serialNumber(), last.serialNumber()))


def forecast_curves(
    instruments: Mapping[int, Any], default: ql.YieldTermStructureHandle
) -> list[tuple[ql.YieldTermStructureHandle, list[int]]]:
    """Return each distinct forecast curve, with the numbers of the trades that have an index on it."""
    curves: dict[int | None, tuple[ql.YieldTermStructureHandle, list[int]]] = {}
    for number, instrument in instruments.items():
        for index in trade_of(instrument).indexes:
            with suppress(RuntimeError):  # An index whose coupons have all fixed needs no working curve.
                curve = index.forwardingTermStructure() or default
                curve.maxDate()
                curves.setdefault(address(curve.currentLink()), (curve, []))[1].append(number)
    return list(curves.values())


def _values(trade: TradeFlows, reader: TradeReader) -> Floats:
    """Read the trade again and return its `market_values`. Raise FgtError if their number has changed."""
    values = market_values(reader.read(trade.instrument, with_targets=False).contract)
    if len(values) != trade.size:
        raise FgtError("the trade's cash flows change in number, so its price has no derivative here")
    return values


def _values_or_nan(trade: TradeFlows, reader: TradeReader) -> Floats:
    """Return the trade's current `market_values`, or NaNs if it cannot be read."""
    with suppress(Exception):  # The error is reported later, when the quote that causes it is moved alone.
        return _values(trade, reader)
    return np.full(trade.size, np.nan)


def _read_again(number: int, trade: TradeFlows, reader: TradeReader) -> MarketInputs:
    """Return an irregular trade's own `market_values` as its inputs, so that it is read again for each quote."""
    every = np.arange(trade.size)
    links = Links(Numbers.MARKET_VALUES, np.full(len(every), number), every, every, np.ones(len(every)))
    return MarketInputs(len(every), lambda places: _values(trade, reader)[places], links)
