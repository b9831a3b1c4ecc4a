"""The market inputs that the fits of a book's trades read beside their cash flows: vols, and their swaps' curves."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._api.quote_deltas import MarketInputs
from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._fit.bootstrap.targets import Targets, joined
from ql_fgt._readers.bindings import address
from ql_fgt._readers.market import Dates, Discounts
from ql_fgt._readers.target_swaps import forecast_curve
from ql_fgt._readers.targets import TargetReader
from ql_fgt._readers.vols import VolReader
from ql_fgt._risk.fitted_sensitivities import FitGradient


class TradeFit(NamedTuple):
    instrument: ql.Instrument
    targets: Targets
    gradient: FitGradient


def fit_inputs(book: Mapping[int, TradeFit], reader: TargetReader) -> list[MarketInputs]:
    """The inputs of these trades, by their numbers. No quote may have moved since they were read."""
    inputs = [*_curve_inputs(book, reader), _vol_inputs(book, reader.vols)]
    if oas := reader.model.curves.oas:
        by_oas = np.array([trade.gradient.oas for trade in book.values()])
        trades, places = np.array(list(book)), np.zeros(len(book), np.int64)
        inputs.append(MarketInputs(1, lambda _: np.array([oas.value()]), trades, places, lambda: by_oas))
    return [source for source in inputs if len(source.trades)]


def _curve_inputs(book: Mapping[int, TradeFit], reader: TargetReader) -> list[MarketInputs]:
    market, flows = reader.market(), joined(*(trade.targets.legs.flows for trade in book.values()))
    owners = np.repeat(list(book), [len(trade.gradient.legs) for trade in book.values()])
    by_log = flows.value * np.concatenate([trade.gradient.legs for trade in book.values()])
    start = np.concatenate([trade.targets.legs.start_day for trade in book.values()])
    end = np.concatenate([trade.targets.legs.end_day for trade in book.values()])
    inputs = [_log_discounts(market.discounts, end, owners, by_log)]
    users: dict[int | None, tuple[Any, list[int]]] = {}
    for number, trade in book.items():
        if trade.targets.legs.flows.power.any():
            curve = forecast_curve(trade.instrument, market)
            users.setdefault(address(curve.currentLink()), (curve, []))[1].append(number)
    for curve, numbers in users.values():
        ratios = np.flatnonzero(np.isin(owners, numbers) & (flows.power != 0))
        days, by_start = np.append(start[ratios], end[ratios]), (by_log * flows.power)[ratios]
        forecasts = Discounts(curve, Dates(), "a forecast curve")
        inputs.append(
            _log_discounts(forecasts, days, np.tile(owners[ratios], 2), np.append(by_start, -by_start))
        )
    return inputs


def _log_discounts(curve: Discounts, days: Ints, trades: Ints, gradient: Floats) -> MarketInputs:
    distinct, places = np.unique(days, return_inverse=True)

    def read(wanted: Ints) -> Floats:
        curve.clear()
        return np.log(curve.of_days(distinct[wanted].tolist()))

    return MarketInputs(len(distinct), read, trades, places, lambda: gradient)


def _vol_inputs(book: Mapping[int, TradeFit], vols: VolReader) -> MarketInputs:
    rows = []
    for number, (_, targets, gradient) in book.items():
        smiles, used = targets.smiles, np.nonzero(gradient.vols)
        assert smiles is not None
        point = smiles.times[used[0]], smiles.lengths[used], smiles.strikes[used[0]]
        rows.append([np.full(len(used[0]), number), *point, gradient.vols[used], gradient.levels[used]])
    owners, times, lengths, strikes, by_vol, by_level = np.hstack(rows)
    trades, count = owners.astype(np.int64), len(owners)
    if not count or vols.section(times[0], lengths[0]) is None:

        def read(places: Ints) -> Floats:
            return vols.at(times[places], lengths[places], strikes[places])

        return MarketInputs(count, read, trades, np.arange(count), lambda: by_vol)
    both = np.concatenate([by_vol, by_level])
    smile_points = _SmilePoints(vols, times, lengths, strikes)
    return MarketInputs(2 * count, smile_points.read, np.tile(trades, 2), np.arange(2 * count), lambda: both)


class _SmilePoints:
    """The vols at points that keep their distance from the money, and after them the at-the-money rates.

    At a fixed strike a quote would move the vol along a smile, and a strike at the money is on a kink of that.
    """

    def __init__(self, vols: VolReader, times: Floats, lengths: Floats, strikes: Floats) -> None:
        self._vols = vols
        self._sections, self._section_of = np.unique(
            np.column_stack([times, lengths]), axis=0, return_inverse=True
        )
        levels = np.array([vols.section(*point).atmLevel() for point in self._sections.tolist()])
        self._distances = strikes - levels[self._section_of.ravel()]

    def read(self, places: Ints) -> Floats:
        is_level, points = np.divmod(places, len(self._distances))
        numbers = self._section_of.ravel()[points].tolist()
        sections = {number: self._vols.section(*self._sections[number].tolist()) for number in set(numbers)}
        values = np.array([sections[number].atmLevel() for number in numbers])
        for place in np.flatnonzero(is_level == 0).tolist():
            values[place] = sections[numbers[place]].volatility(
                values[place] + self._distances[points[place]]
            )
        return values
