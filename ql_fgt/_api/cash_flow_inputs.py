"""The market inputs behind a book's cash flows: a few curves' discount factors, wherever they tell all.

Each of a regular contract's `market_values` is

    constant * D(payment) * (F(start) / F(end))**power,

with D the discount curve and F one of the trade's forecast curves. So while a quote is moved, it is enough to read
those curves once on the book's days, which is hundreds of times faster than reading a book's coupons.

The formula is not taken on trust. With all the quotes moved at once, every trade is truly read again. That shows
which F each term has, and any trade that the formula misses, such as one with averaged rates or with a quote inside
a coupon. Such a trade is read again for each quote.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._api.quote_deltas import MarketInputs, all_moved
from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._model.contract import Contract
from ql_fgt._model.shifts import MarketTerms, market_terms, market_values
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._readers.bindings import address
from ql_fgt._readers.days import days_at
from ql_fgt._readers.market import Dates, Discounts
from ql_fgt._readers.trades.reading import trade_of

# Relative to a value. Compounding a year of daily rates rounds to a few 1e-15; a dependence on a quote that stays
# under this limit is under 1e-8 of the value for a unit move.
_ROUNDING = 1e-13


class TradeFlows(NamedTuple):
    instrument: Any
    contract: Contract
    gradient: Floats  # of the price, to the contract's `market_values`


def cash_flow_inputs(
    book: Mapping[int, TradeFlows], pricer: Pricer, quotes: Sequence[ql.SimpleQuote]
) -> list[MarketInputs]:
    """The inputs of these trades, by their numbers. No quote may have moved since they were read."""
    owners = np.repeat(list(book), [len(trade.gradient) for trade in book.values()])
    values = np.concatenate([market_values(trade.contract) for trade in book.values()])
    terms = MarketTerms(*np.hstack([market_terms(trade.contract) for trade in book.values()]))
    discounting, *forecasts = factors = _curve_factors(book, owners, terms, pricer)

    before = [factor.logs() for factor in factors]
    with all_moved(quotes):
        discount_ratio, *growth_ratios = (
            np.exp(f.logs() - old) for f, old in zip(factors, before, strict=True)
        )
        true_values = np.concatenate([_values_or_nan(trade, pricer) for trade in book.values()])
    discounted = values * discount_ratio
    covered, chosen = (terms.power == 0) & _agree(discounted, true_values), []
    for factor, ratio in zip(forecasts, growth_ratios, strict=True):
        its = factor.terms
        chosen.append(~covered[its] & _agree(discounted[its] * ratio, true_values[its]))
        covered[its] |= chosen[-1]

    missed = np.bincount(owners, ~covered) > 0
    regular = ~missed[owners]
    by_log = values * np.concatenate([trade.gradient for trade in book.values()])
    inputs = [discounting.inputs(regular, owners, by_log)]
    for factor, kept in zip(forecasts, chosen, strict=True):
        inputs.append(factor.inputs(kept & regular[factor.terms], owners, by_log))
    inputs += [_read_again(number, book[number], pricer) for number in np.flatnonzero(missed).tolist()]
    return [source for source in inputs if len(source.trades)]


def _agree(predicted: Floats, true: Floats) -> Any:
    return np.abs(predicted - true) <= _ROUNDING * np.abs(true)


class _CurveFactor:
    """One curve's part in some of the book's values.

    Value `terms[k]` has the factor  product over i of curve(days[i, k]) ** powers[i, k].
    """

    def __init__(self, curve: Discounts, terms: Ints, days: Ints, powers: Floats) -> None:
        self._curve, self.terms, self._powers = curve, terms, powers
        self._days, places = np.unique(days, return_inverse=True)
        self._places = places.reshape(days.shape)

    def _read(self, places: Ints) -> Floats:
        self._curve.clear()
        return np.log(self._curve.of_days(self._days[places].tolist()))

    def logs(self) -> Floats:
        """The log of each term's factor, as the curve stands. NaN if the curve fails."""
        with suppress(RuntimeError):
            logs = self._read(np.arange(len(self._days)))
            return np.asarray((self._powers * logs[self._places]).sum(axis=0))
        return np.full(len(self.terms), np.nan)

    def inputs(self, kept: Any, owners: Ints, by_log: Floats) -> MarketInputs:
        """The log discount factors of the `kept` terms, from each value's trade and the gradient to its log."""
        terms = self.terms[kept]
        gradient = (by_log[terms] * self._powers[:, kept]).ravel()
        trades, places = np.tile(owners[terms], len(self._powers)), self._places[:, kept].ravel()
        return MarketInputs(len(self._days), self._read, trades, places, lambda: gradient)


def _curve_factors(
    book: Mapping[int, TradeFlows], owners: Ints, terms: MarketTerms, pricer: Pricer
) -> list[_CurveFactor]:
    """The discount curve's for every value, and then each forecast curve's for the values that it may set."""
    days = days_at(np.array([terms.payment, terms.start, terms.end]), pricer.model.curve)
    count = len(owners)
    payments, periods = days[:1], days[1:]
    factors = [_CurveFactor(pricer.model.market().discounts, np.arange(count), payments, np.ones((1, count)))]
    for curve, users in _forecast_curves(book, pricer.model.curve):
        floating = np.flatnonzero(np.bincount(users, minlength=max(book) + 1)[owners] * terms.power)
        discounts = Discounts(curve, Dates(), "a forecast curve")
        powers = np.outer([1, -1], terms.power[floating])
        factors.append(_CurveFactor(discounts, floating, _within(curve, periods[:, floating]), powers))
    return factors


def _within(curve: ql.YieldTermStructureHandle, days: Ints) -> Ints:
    """A term that is on another of the trade's curves may lie outside this one."""
    last = ql.Date.maxDate() if curve.allowsExtrapolation() else curve.maxDate()
    return np.asarray(np.clip(days, curve.referenceDate().serialNumber(), last.serialNumber()))


def _forecast_curves(
    book: Mapping[int, TradeFlows], default: ql.YieldTermStructureHandle
) -> list[tuple[ql.YieldTermStructureHandle, list[int]]]:
    """Each distinct curve, with the numbers of the trades that have an index on it."""
    curves: dict[int | None, tuple[ql.YieldTermStructureHandle, list[int]]] = {}
    for number, trade in book.items():
        for index in trade_of(trade.instrument).indexes:
            with suppress(RuntimeError):  # an index whose coupons have all fixed needs no curve that works
                curve = index.forwardingTermStructure() or default
                curve.maxDate()
                curves.setdefault(address(curve.currentLink()), (curve, []))[1].append(number)
    return list(curves.values())


def _values(trade: TradeFlows, pricer: Pricer) -> Floats:
    values = market_values(pricer.read(trade.instrument, with_targets=False).contract)
    if len(values) != len(trade.gradient):
        raise FgtError("the trade's cash flows change in number, so its price has no derivative here")
    return values


def _values_or_nan(trade: TradeFlows, pricer: Pricer) -> Floats:
    with suppress(Exception):  # it shows again when the quote that causes it is moved alone
        return _values(trade, pricer)
    return np.full(len(trade.gradient), np.nan)


def _read_again(number: int, trade: TradeFlows, pricer: Pricer) -> MarketInputs:
    size = len(trade.gradient)
    owner = np.full(size, number)
    return MarketInputs(
        size, lambda places: _values(trade, pricer)[places], owner, np.arange(size), lambda: trade.gradient
    )
