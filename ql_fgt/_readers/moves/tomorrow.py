"""The market at theta's horizon, called tomorrow, which is read now and priced when theta is asked for."""

import datetime
import numbers
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._base.batches import by_kind
from ql_fgt._base.errors import FgtError
from ql_fgt._base.warning import collecting
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.shifts import advanced
from ql_fgt._model.simultaneous import with_best_due_rights
from ql_fgt._readers.evaluation_date import evaluation_date_moved
from ql_fgt._readers.many_trades import read_many
from ql_fgt._readers.market import counting_by, explaining
from ql_fgt._readers.models import parameters_kept
from ql_fgt._readers.moves.forecast_fixings import ForecastFixings, forecast_fixings, published
from ql_fgt._readers.moves.helper_fit import Recalibration
from ql_fgt._readers.trade_reader import BookedTrade, TradeReader
from ql_fgt._readers.trades.trade import Reading
from ql_fgt._risk.book_figures import Tomorrow
from ql_fgt._risk.executors import as_failure
from ql_fgt._risk.pricing import Job

# This is in days. A right inside the horizon is decided at the horizon's end, which is fair only if that is near.
_LONGEST_HORIZON = 31


class _Ageing(NamedTuple):
    """The discount factor and the time to the horizon, on a curve whose reference date is fixed.

    Such a curve does not age by itself, so trades are moved along its forward rates instead.
    """

    discount: float
    time: float


def horizon_days(horizon: object) -> int:
    """Return the calendar days from the evaluation date to a horizon: a number of days, a period or a date."""
    today, days = ql.Settings.instance().evaluationDate, 0
    if isinstance(horizon, numbers.Integral) and not isinstance(horizon, bool):
        days = int(horizon)
    elif isinstance(horizon, ql.Period) and 0 < horizon.length() <= _LONGEST_HORIZON:
        days = (today + horizon) - today
    elif isinstance(horizon, ql.Date):
        days = horizon - today
    elif isinstance(horizon, datetime.date):
        days = horizon.toordinal() - today.to_date().toordinal()
    if not 1 <= days <= _LONGEST_HORIZON:
        raise FgtError(
            f"`horizon` must be a date, a ql.Period or a whole number of days, from 1 to {_LONGEST_HORIZON} calendar "
            f"days after the evaluation date, not {horizon!r}"
        )
    return days


def read_tomorrow(trades: Mapping[int, BookedTrade], refit: Recalibration | None, days: int) -> Tomorrow:
    """Return some trades, by their numbers, so many calendar days later.

    Each trade keeps exactly the rights and payments that count in today's price. So cash that leaves the NPV
    meanwhile is part of tomorrow's value, with interest, and cash that has left it already is not.
    """
    try:
        with explaining():
            readers = dict.fromkeys(trade.reader for trade in trades.values())
            engines = {reader: _AgeingEngine(reader, days) for reader in readers}
            fitted = _AgeingEngine(TradeReader(refit.model, None), days) if refit else None
            fixings = forecast_fixings(trades.values(), days)
            with parameters_kept(), _days_later(days, fixings), collecting():
                helpers = refit.read_tomorrow(fitted.ageing, days) if refit and fitted else None
                by_trade = by_kind(
                    list(trades.values()),
                    lambda trade: trade.reader,
                    lambda own: engines[own[0].reader].jobs(own),
                )
                jobs = dict(zip(trades, by_trade, strict=True))
    except FgtError as error:
        return Tomorrow(dict.fromkeys(trades, as_failure(error)))
    return Tomorrow(jobs, helpers)


class _AgeingEngine:
    """One engine's market as it ages. Build this today, and use it only once the evaluation date has moved."""

    def __init__(self, reader: TradeReader, days: int) -> None:
        self._days = days
        self._reader, self._params, self._today = reader, reader.model.params(), reader.model.market()
        reference = self._today.reference
        reinvestment = reference, 1 / self._today.payment(reference + 1)[0]
        self._cutoffs = self._today.cutoffs._replace(reinvestment=reinvestment)
        self._vols_today = reader.targets.vols.reference if reader.targets else 0

    @cached_property
    def ageing(self) -> _Ageing | None:
        """The ageing to apply to the trades, or None if the curve's reference date has moved with the date."""
        market, reference = self._reader.model.market(), self._today.reference
        return _Ageing(*market.payment(reference + self._days)) if market.reference == reference else None

    @cached_property
    def _vols_ageing(self) -> float:
        """The time that has passed on the clock of vols which have kept their reference date."""
        vols = self._reader.targets.vols if self._reader.targets else None
        if vols is None or vols.reference != self._vols_today:
            return 0.0
        return float(vols.times([self._vols_today + self._days])[0])

    @cached_property
    def _model(self) -> FactorModel:
        """The model with today's parameters, and with its step times measured from the horizon."""
        layout = self._reader.model.parameterisation()
        passed = self.ageing.time if self.ageing else 0.0
        return layout._replace(breaks=layout.breaks - passed).model(self._params)

    def jobs(self, trades: list[BookedTrade]) -> list[Job | FgtError]:
        """Return each trade's job at the horizon, or its error. The same rights and payments count as today."""
        with counting_by(self._cutoffs):
            readings = [attempt.reading for attempt in read_many(trades)]
        return [each if isinstance(each, FgtError) else self._job(each) for each in readings]

    def _job(self, reading: Reading) -> Job | FgtError:
        """Return the job of a reading at the horizon, aged wherever the curve or the vols have not aged themselves."""
        try:
            with explaining():
                ageing, model, vols_ageing = self.ageing, self._model, self._vols_ageing
            contract, targets, marks = reading.contract, reading.targets, reading.marks
        except Exception as error:
            return as_failure(error)
        if ageing:
            contract = advanced(contract, ageing.time, ageing.discount)
            targets = targets and targets.advanced(ageing.time, ageing.discount)
            kept = np.array(with_best_due_rights(contract), np.int64)
            contract, targets = contract.with_rights(kept), targets and targets.among_rights(kept)
        marks = tuple(each.aged(vols_ageing) for each in marks)
        return Job(contract, targets and targets.with_aged_vols(vols_ageing), model, marks=marks)


@contextmanager
def _days_later(days: int, fixings: list[ForecastFixings]) -> Iterator[None]:
    """Move the evaluation date on, with these fixings published.

    Events on the new date count as still to come, so that a calibration helper that expires then can be read.
    """
    settings = ql.Settings.instance()
    with evaluation_date_moved(settings.evaluationDate + days, published(fixings)):
        settings.includeReferenceDateEvents = settings.includeTodaysCashFlows = True
        yield
