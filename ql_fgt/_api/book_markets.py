"""Reads the book of `price_book` today and under each scenario, as jobs for the workers."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._api.book_outcomes import JobKey, Outcomes
from ql_fgt._api.positions import Book
from ql_fgt._base.errors import FgtError
from ql_fgt._base.warning import FgtInputWarning, collecting
from ql_fgt._model.factors import FactorModel, is_same_model
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._readers.bindings import address
from ql_fgt._readers.many_trades import Attempt, read_many
from ql_fgt._readers.models import parameters_kept
from ql_fgt._readers.moves.off_curve_quotes import moves_off_the_curves
from ql_fgt._readers.moves.quotes import move, restoring, value_of
from ql_fgt._readers.moves.scenarios import RegularTrades
from ql_fgt._readers.trade_reader import BookedTrade
from ql_fgt._readers.trades.trade import Reading
from ql_fgt._risk.executors import Work, as_failure
from ql_fgt._risk.pricing import Job, Price

Scenario = list[tuple[ql.SimpleQuote, float]]
_BOOTSTRAP_NOISE = 1e-10  # This is a hundred times the accuracy to which QuantLib bootstraps a curve.
_LOST_CALIBRATION = (
    "moving one of a ql.Gsr's quotes has reset all its vols or all its reversions from their quotes, which undoes its "
    "calibration in that scenario. Set the quotes to the calibrated `params()` first"
)


class MarketReader:
    """Reads a book today, and then under each scenario. A part that cannot be read is reported to `outcomes`."""

    def __init__(self, book: Book, outcomes: Outcomes) -> None:
        self._parts, self._outcomes = book.parts, outcomes
        self._trades = [BookedTrade(part.instrument, part.pricer) for part in book.parts]
        self._by_engine: dict[Pricer, list[int]] = {}
        for number, part in enumerate(book.parts):
            self._by_engine.setdefault(part.pricer, []).append(number)
        self._today: dict[int, Reading] = {}
        self._models: dict[Pricer, FactorModel] = {}
        self._regular = RegularTrades([], {}, [], 0)

    def today(self) -> Iterator[Work[JobKey, Price]]:
        """Yield the job of each part that can be read in today's market, and keep the readings for the scenarios."""
        for key, reading in self._readings(0, self._models):
            self._today[key.part], pricer = reading, self._parts[key.part].pricer
            watched = pricer.watched_rates(self._parts[key.part].instrument, reading)
            yield key._replace(watched=watched), pricer.pricing, self._job(key.part, reading)

    def expect(self, scenarios: list[Scenario]) -> None:
        """Find the parts that need not be read again under these scenarios."""
        quotes = {address(quote): quote for scenario in scenarios for quote, _ in scenario}
        self._regular = RegularTrades(self._trades, self._today, list(quotes.values()), len(scenarios))

    def under(self, market: int, scenario: Scenario) -> list[Work[JobKey, Price]]:
        """Return the jobs of one scenario. The quotes are restored before this returns."""
        models, found = dict[Pricer, FactorModel](), list[Work[JobKey, Price]]()
        with parameters_kept():
            with restoring(quote for quote, _ in scenario):
                move(scenario)
                for key, reading in self._readings(market, models):
                    pricer = self._parts[key.part].pricer
                    found.append((key, pricer.pricing, reading.job(models[pricer], npv_only=True)))
            self._warn_of_lost_calibrations(market, models)
        return found

    def _warn_of_lost_calibrations(self, market: int, models: Mapping[Pricer, FactorModel]) -> None:
        """Warn of each model that a scenario has changed, and that has not come back with the scenario's quotes."""
        for pricer, today in self._models.items():
            if models.get(pricer, today) is not today and self._model(pricer) is not today:
                for number in self._by_engine[pricer]:
                    self._outcomes.add_warnings(JobKey(market, number), [FgtInputWarning(_LOST_CALIBRATION)])

    def is_as_today(self, found: list[Work[JobKey, Price]]) -> bool:
        """Return whether a scenario has left every input of the prices unchanged."""
        return bool(self._today) and self._are_todays({key.part: job for key, _, job in found})

    def _are_todays(self, jobs: Mapping[int, Job]) -> bool:
        """Return whether these are the jobs of the parts that were read today, with the same numbers."""
        return list(jobs) == list(self._today) and all(
            _same(_numbers(self._job(part, self._today[part])), _numbers(job)) for part, job in jobs.items()
        )

    def _job(self, part: int, reading: Reading) -> Job:
        """Return the job of a part's reading under today's model."""
        return reading.job(self._models[self._parts[part].pricer])

    def count_ignored_quotes(self, scenarios: list[Scenario]) -> int:
        """Return how many of the scenarios' quotes no curve or model observes, if indeed they change no price."""
        moves = {
            address(quote): (quote, value)
            for scenario in scenarios
            if len(scenario) > 1
            for quote, value in scenario
            if value != value_of(quote)
        }
        trades = [self._trades[number] for number in self._today]
        # The scenarios themselves report any failure of the market.
        with suppress(RuntimeError), collecting():
            if not (trades and moves and (ignored := moves_off_the_curves(moves.values(), trades))):
                return 0
            with parameters_kept(), restoring(quote for quote, _ in ignored):
                move(ignored)
                moved = {
                    part: self._job(part, reading)
                    for part, (reading, _) in zip(self._today, read_many(trades), strict=True)
                    if isinstance(reading, Reading)
                }
            return len(ignored) if self._are_todays(moved) else 0
        return 0

    def _readings(self, market: int, models: dict[Pricer, FactorModel]) -> Iterator[tuple[JobKey, Reading]]:
        """Yield the parts' readings in the current market, and put their engines' models into `models`."""
        found: dict[int, Reading | FgtError] = {}
        for pricer, numbers in self._by_engine.items():
            try:
                models[pricer] = self._model(pricer)
                found |= self._regular.read(pricer, models[pricer])
            except Exception as error:
                found |= dict.fromkeys(numbers, as_failure(error))
        afresh = read_many([trade for number, trade in enumerate(self._trades) if number not in found])
        for number in range(len(self._trades)):
            reading, warnings = Attempt(found[number]) if number in found else next(afresh)
            self._outcomes.add_warnings(JobKey(market, number), warnings)
            if isinstance(reading, FgtError):
                self._outcomes.add(JobKey(market, number), reading)
            else:
                yield JobKey(market, number, reading.days), reading

    def _model(self, pricer: Pricer) -> FactorModel:
        """Return an engine's model. If it is unchanged, return today's object, so that the jobs can be batched."""
        model, today = pricer.model.factor_model(), self._models.get(pricer)
        return today if today is not None and is_same_model(model, today) else model


def _numbers(job: Job) -> tuple[Any, ...]:
    """Return the numerical inputs of a job, as nested tuples."""
    return job.contract, job.targets, job.model, *(marks.numbers for marks in job.marks)


def _same(one: Any, other: Any) -> bool:
    """Return whether two nested tuples hold the same numbers, apart from the noise of a repeated bootstrap."""
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    if isinstance(one, np.ndarray | float) and np.shape(one) == np.shape(other):
        return bool(np.allclose(one, other, rtol=_BOOTSTRAP_NOISE, atol=_BOOTSTRAP_NOISE))
    return one is other or (isinstance(one, int | str) and one == other)
