"""Forecasts that stand in for the fixings which will be published before a later date."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import QuantLib as ql

from ql_fgt._readers.market import current_settings
from ql_fgt._readers.trade_reader import BookedTrade
from ql_fgt._readers.trades.reading import trade_of

# Recent releases put this in a history for each day whose fixing was asked for and missing.
_NULL = ql.nullDouble()


class ForecastFixings(NamedTuple):
    """The forecast `rates` that stand in for an index's missing fixings on `dates`."""

    index: Any
    history: dict[ql.Date, float]  # These are the fixings that the index has today.
    dates: list[ql.Date]
    rates: list[float]


def forecast_fixings(trades: Iterable[BookedTrade], days: int) -> list[ForecastFixings]:
    """Return today's forecasts of the missing fixings that the trades' indexes will need in so many days.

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
                # An index whose coupons have all fixed needs no working curve.
                with suppress(RuntimeError):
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
            # A spread index takes no fixings, but follows those of its two rates.
            with suppress(RuntimeError):
                index.addFixings(dates, rates)
        yield


def _set_history(name: str, dates: list[ql.Date], rates: list[float]) -> None:
    """Replace the whole history of the index with this name, as QuantLib cannot remove a single fixing.

    Old releases use `setHistory`, because there `clearFixings` also stops an index from seeing later fixings.
    """
    manager = ql.IndexManager.instance()
    if hasattr(manager, "setHistory"):
        manager.setHistory(name, ql.RealTimeSeries(dates, rates))
    else:
        # An index of the same name shares the history. With no calendar, it accepts a day that has since become a
        # holiday.
        namesake = ql.EquityIndex(name, ql.NullCalendar(), ql.Currency())
        namesake.clearFixings()
        namesake.addFixings(dates, rates)
