"""Forecasts that stand in for the fixings which will be published before a later date."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import QuantLib as ql

from ql_fgt._readers.market import current_settings
from ql_fgt._readers.trade_reader import BookedTrade
from ql_fgt._readers.trades.reading import trade_of

_NULL = ql.nullDouble()  # recent releases enter this in a history for each day that was asked for in vain


class ForecastFixings(NamedTuple):
    index: Any
    history: dict[ql.Date, float]  # as it stands
    dates: list[ql.Date]
    rates: list[float]


def forecast_fixings(trades: Iterable[BookedTrade], days: int) -> list[ForecastFixings]:
    """Return today's forecasts of the fixings that the trades' indexes will have, and lack, so many days from now.

    All indexes of one name share a history in QuantLib, so the first trade's forecast stands for them all.
    """
    settings, found = current_settings(), dict[str, ForecastFixings]()
    dates = [ql.Date(settings.today + day) for day in range(days + settings.fixed_today)]
    for instrument, reader in trades:
        trade = trade_of(instrument)
        for index in (*trade.indexes, *trade.observables):
            if isinstance(index, ql.InterestRateIndex) and (name := index.name()) not in found:
                series = index.timeSeries()
                history = dict(zip(series.dates(), series.values(), strict=True))
                missing = [d for d in dates if index.isValidFixingDate(d) and history.get(d, _NULL) == _NULL]
                if isinstance(index, ql.IborIndex) and not index.forwardingTermStructure():
                    index = index.clone(reader.model.curve)
                with suppress(
                    RuntimeError
                ):  # an index whose coupons have all fixed needs no curve that works
                    found[name] = ForecastFixings(
                        index, history, missing, [index.fixing(d, True) for d in missing]
                    )
    return [fixings for fixings in found.values() if fixings.dates]


@contextmanager
def published(forecasts: Iterable[ForecastFixings]) -> Iterator[None]:
    """Add these fixings to their indexes. Afterwards each history is as it was, whatever happens."""
    with ExitStack() as restoring:
        for index, history, dates, rates in forecasts:
            restoring.callback(_set_history, index.name(), list(history), list(history.values()))
            with suppress(RuntimeError):  # a spread takes no fixings, but follows those of its two rates
                index.addFixings(dates, rates)
        yield


def _set_history(name: str, dates: list[ql.Date], rates: list[float]) -> None:
    """QuantLib cannot remove one fixing. In old releases `clearFixings` also cuts an index off from later ones."""
    manager = ql.IndexManager.instance()
    if hasattr(manager, "setHistory"):
        manager.setHistory(name, ql.RealTimeSeries(dates, rates))
    else:
        # An index of the same name shares the history, and this one takes a day that has since become a holiday.
        namesake = ql.EquityIndex(name, ql.NullCalendar(), ql.Currency())
        namesake.clearFixings()
        namesake.addFixings(dates, rates)
