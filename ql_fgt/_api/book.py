"""`price_book`, which prices many instruments at once, today and under scenarios."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._api.book_result import BookResult
from ql_fgt._api.positions import Book, Holdings, check_engine
from ql_fgt._base.checks import number_between
from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import holds_signals
from ql_fgt._base.progress import progress_bar
from ql_fgt._base.tables import some_of
from ql_fgt._base.warning import FgtInputWarning, FgtWarning, warn
from ql_fgt._model.factors import FactorModel, is_same_model
from ql_fgt._plugin.engines import Engine
from ql_fgt._plugin.position_result import position_result
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._plugin.result import FgtResult, result_of
from ql_fgt._readers.bindings import address
from ql_fgt._readers.many_trades import Attempt, read_many
from ql_fgt._readers.models import parameters_kept
from ql_fgt._readers.moves.quotes import advice_on_idle_quotes, move, restoring, value_of
from ql_fgt._readers.moves.scenarios import RegularTrades
from ql_fgt._readers.trade_reader import BookedTrade
from ql_fgt._readers.trades.trade import Reading
from ql_fgt._readers.watched_rates import WatchedRatesReader
from ql_fgt._risk.executors import Work, as_failure, check_executor, markets_at_once, run_jobs
from ql_fgt._risk.pricing import Job, Price
from ql_fgt._risk.trade_warnings import by_name, warn_of_trades

_Scenario = list[tuple[ql.SimpleQuote, float]]
_BOOTSTRAP_NOISE = 1e-10  # This is a hundred times the accuracy to which QuantLib bootstraps a curve.
_LOST_CALIBRATION = (
    "moving one of a ql.Gsr's quotes has reset all its vols or all its reversions from their quotes, which undoes its "
    "calibration in that scenario. Set the quotes to the calibrated `params()` first"
)


@holds_signals
def price_book(
    instruments: Holdings,
    engine: Engine,
    executor: Executor | None = None,
    *,
    scenarios: Iterable[Mapping[ql.SimpleQuote, float]] = (),
    progress: bool | None = None,
) -> BookResult:
    """Price many trades in parallel. QuantLib is only ever called on the caller's thread.

    Scenarios move their quotes while they run, so no other thread may use QuantLib meanwhile.

    Args:
        instruments: A list of positions, or a dict of them whose keys then name the rows, errors and warnings. Each
            is a `Position`, an `(instrument, quantity)`, or an instrument: anything that the engines price, a
            plain swap or bond, or a `ql.CompositeInstrument` of those. An engine that was set on an instrument
            is neither used nor changed.
        engine: One of ours. It gives the model and the accuracy for every position that has no `engine` of its own.
        executor: Any `concurrent.futures.Executor`, such as a Dask client's `get_executor()`. It is left
            running. By default, threads use every core.
        scenarios: Markets to price the book in as well, each a dict from `ql.SimpleQuote` to its value there.
            Each starts from today's quotes, which are restored whatever happens. A `ql.Gsr` follows its own
            quotes, with a warning if that undoes its calibration.
        progress: Whether to show progress on stderr. By default a run of over two seconds does, on a terminal.

    Returns:
        Each position's result, and its NPV under each scenario, times its quantity. A position that fails has its
        error in its place.

    Raises:
        FgtError: If an argument is of the wrong kind. A trade's own failure raises nothing.

    Example:
        >>> book = price_book(trades, engine, scenarios=[{shift: 0.01}, {shift: -0.01}])
        >>> book.npvs, book.scenario_npvs - book.npvs, book.errors
    """
    check_engine(engine)
    check_executor(executor)
    markets, book = [[], *_checked_scenarios(scenarios)], Book(instruments, engine)
    count, idle = len(book.parts) * len(markets), list[int]()
    with progress_bar(count + len(book.errors) * len(markets), progress) as advance:
        outcomes = _Outcomes(book, len(markets), advance)
        with closing(_jobs(book, markets, outcomes, idle, executor)) as jobs:
            run_jobs(jobs, count, executor, outcomes.add)
    if idle:
        which = f"scenario{'s' * (len(idle) > 1)} {some_of(idle)}"
        advice = advice_on_idle_quotes(refits=any(part.pricer.targets for part in book.parts))
        warn(FgtInputWarning, f"none of the quotes of {which} reaches a price. {advice}")
    warn_of_trades(outcomes.warnings())
    return outcomes.result()


class _Key(NamedTuple):
    """The identity of one pricing job: which part of the book, in which market."""

    market: int  # Today's market is 0, and the scenarios follow.
    part: int  # This is an index into `Book.parts`.
    days: tuple[int, ...] = ()
    watched: WatchedRatesReader | None = None  # This is set only in today's market.


class _Outcomes:
    """Collects the parts' valuations and failures, which arrive in any order, and adds them up by row."""

    def __init__(self, book: Book, markets: int, advance: Callable[[], object]) -> None:
        self._book, self._advance = book, advance
        self._warnings: dict[tuple[int, int], tuple[FgtWarning, ...]] = {}
        self._npvs = np.full((markets, len(book.parts)), math.nan)
        self._results: dict[int, FgtResult] = {}
        self._errors = {
            (market, row): error for market in range(markets) for row, error in book.errors.items()
        }
        for _ in self._errors:
            advance()

    def add(self, key: _Key, outcome: Price | FgtError) -> None:
        """Record the price or the error of one job, and advance the progress bar."""
        part = self._book.parts[key.part]
        if isinstance(outcome, FgtError):
            self._errors.setdefault((key.market, part.row), outcome)
        else:
            self._npvs[key.market, key.part] = outcome.npv
            self.add_warnings(key, outcome.warnings)
            if not key.market:
                self._results[key.part] = result_of(outcome, key.days, part.pricer.fitted_curve, key.watched)
        self._advance()

    def add_warnings(self, key: _Key, found: Iterable[FgtWarning]) -> None:
        """Record warnings about one part in one market."""
        if found := tuple(found):
            self._warnings[key[:2]] = self._warnings.get(key[:2], ()) + found

    def warnings(self) -> dict[str, tuple[FgtWarning, ...]]:
        """Return the warnings by a label that names their trade and scenario."""
        book = self._book
        return by_name(
            (f"trade {book.names[book.parts[part].row]}" + f" in scenario {market - 1}" * bool(market), found)
            for (market, part), found in sorted(self._warnings.items())
        )

    def result(self) -> BookResult:
        """Return the book's result, with the parts' values multiplied by their quantities and summed by row."""
        book, ordered = self._book, sorted(self._errors.items())
        errors = {book.names[row]: error for (market, row), error in ordered if not market}
        later = {(market - 1, book.names[row]): error for (market, row), error in ordered if market}
        npvs = np.zeros((len(self._npvs), len(book.names)))
        npvs[:, list(book.errors)] = math.nan
        held: list[list[tuple[FgtResult, float]]] = [[] for _ in book.names]
        for number, part in enumerate(book.parts):
            npvs[:, part.row] += book.size(part) * self._npvs[:, number]
            if number in self._results:
                held[part.row].append((self._results[number], book.size(part)))
        results = tuple(errors.get(name) or position_result(held[row]) for row, name in enumerate(book.names))
        npvs.flags.writeable = False
        return BookResult(npvs[0], npvs[1:], errors, later, book.names, results)


def _jobs(
    book: Book, markets: list[_Scenario], outcomes: _Outcomes, idle: list[int], executor: Executor | None
) -> Generator[Work[_Key, Price], None, None]:
    """Yield a job for each part in each market. A part that cannot be read is reported to `outcomes` instead.

    If a scenario moves quotes but changes nothing that a price depends on, its number is appended to `idle`.
    """
    reader = _MarketReader(book, outcomes)
    yield from reader.today()
    scenarios = list(enumerate(markets))[1:]
    reader.expect(markets[1:])
    size = markets_at_once(executor, len(book.parts))
    for first in range(0, len(scenarios), size):
        block = []
        for market, scenario in scenarios[first : first + size]:
            found = reader.under(market, scenario)
            if any(value != value_of(quote) for quote, value in scenario) and reader.is_as_today(found):
                idle.append(market - 1)
            block += found
        yield from sorted(block, key=lambda work: work[0].part)


class _MarketReader:
    """Reads a book today, and then under each scenario. A part that cannot be read is reported to `outcomes`."""

    def __init__(self, book: Book, outcomes: _Outcomes) -> None:
        self._parts, self._outcomes = book.parts, outcomes
        self._trades = [BookedTrade(part.instrument, part.pricer) for part in book.parts]
        self._by_engine: dict[Pricer, list[int]] = {}
        for number, part in enumerate(book.parts):
            self._by_engine.setdefault(part.pricer, []).append(number)
        self._today: dict[int, Reading] = {}
        self._models: dict[Pricer, FactorModel] = {}
        self._regular = RegularTrades([], {}, [], 0)

    def today(self) -> Iterator[Work[_Key, Price]]:
        """Yield the job of each part that can be read in today's market, and keep the readings for the scenarios."""
        for key, reading in self._readings(0, self._models):
            self._today[key.part], pricer = reading, self._parts[key.part].pricer
            watched = pricer.watched_rates(self._parts[key.part].instrument, reading)
            yield key._replace(watched=watched), pricer.pricing, reading.job(self._models[pricer])

    def expect(self, scenarios: list[_Scenario]) -> None:
        """Find the parts that need not be read again under these scenarios."""
        quotes = {address(quote): quote for scenario in scenarios for quote, _ in scenario}
        self._regular = RegularTrades(self._trades, self._today, list(quotes.values()), len(scenarios))

    def under(self, market: int, scenario: _Scenario) -> list[Work[_Key, Price]]:
        """Return the jobs of one scenario. The quotes are restored before this returns."""
        models, found = dict[Pricer, FactorModel](), list[Work[_Key, Price]]()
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
                    self._outcomes.add_warnings(_Key(market, number), [FgtInputWarning(_LOST_CALIBRATION)])

    def is_as_today(self, found: list[Work[_Key, Price]]) -> bool:
        """Return whether a scenario has left every input of the prices unchanged."""
        if not self._today or [key.part for key, _, _ in found] != list(self._today):
            return False
        models = (self._models[self._parts[part].pricer] for part in self._today)
        jobs = map(Reading.job, self._today.values(), models)
        return all(
            _same(_numbers(base), _numbers(job)) for base, (_, _, job) in zip(jobs, found, strict=True)
        )

    def _readings(self, market: int, models: dict[Pricer, FactorModel]) -> Iterator[tuple[_Key, Reading]]:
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
            self._outcomes.add_warnings(_Key(market, number), warnings)
            if isinstance(reading, FgtError):
                self._outcomes.add(_Key(market, number), reading)
            else:
                yield _Key(market, number, reading.days), reading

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


def _checked_scenarios(scenarios: Any) -> list[_Scenario]:
    """Return each scenario as a list of (quote, value), or raise FgtError if one is not valid."""
    wanted = "`scenarios` must be a list of dicts, each from ql.SimpleQuote to its value"
    if isinstance(scenarios, Mapping) or not isinstance(scenarios, Iterable):
        raise FgtError(wanted)
    checked = []
    for number, scenario in enumerate(scenarios):
        if not isinstance(scenario, Mapping) or not all(
            isinstance(quote, ql.SimpleQuote) for quote in scenario
        ):
            raise FgtError(f"{wanted}, and scenario {number} is not")
        name = f"a quote's value in scenario {number}"
        checked.append(
            [
                (quote, number_between(name, value, -math.inf, math.inf, "a finite number"))
                for quote, value in scenario.items()
            ]
        )
    return checked
