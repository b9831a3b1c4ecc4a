"""Many instruments at once, today and under scenarios."""

import math
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._api.book_result import BookResult
from ql_fgt._base.checks import number_between
from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import holds_signals
from ql_fgt._base.progress import progress_bar
from ql_fgt._base.tables import some_of
from ql_fgt._base.warning import FgtInputWarning, FgtWarning, warn
from ql_fgt._plugin.engines import Engine, pricer_of
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._plugin.result import result_of
from ql_fgt._readers.moves.quotes import advice_on_idle_quotes, move, restoring, value_of
from ql_fgt._risk.executors import as_failure, check_executor, run_jobs
from ql_fgt._risk.pricing import Job, Price
from ql_fgt._risk.trade_warnings import warn_of_trades

_Scenario = list[tuple[ql.SimpleQuote, float]]
_BOOTSTRAP_NOISE = 1e-10  # a hundred times the accuracy that QuantLib solves a curve to


@holds_signals
def price_book(
    instruments: Iterable[ql.Instrument],
    engine: Engine,
    executor: Executor | None = None,
    *,
    scenarios: Iterable[Mapping[ql.SimpleQuote, float]] = (),
    progress: bool | None = None,
) -> BookResult:
    """Price many trades in parallel. QuantLib is only ever called on the caller's thread.

    Scenarios move their quotes while they run, so no other thread may use QuantLib meanwhile.

    Args:
        instruments: Any mix of what the engines price, and of plain swaps and bonds. Their own engines are
            neither used nor changed.
        engine: One of ours, which gives the model and the accuracy for every kind of trade.
        executor: Any `concurrent.futures.Executor`, such as a Dask client's `get_executor()`. It is left
            running. By default, threads use every core.
        scenarios: Markets to price the book in as well, each a dict from `ql.SimpleQuote` to its value there.
            Each starts from today's quotes, which are restored whatever happens.
        progress: Whether to show progress on stderr. By default a run of over two seconds does, on a terminal.

    Returns:
        Each trade's result, and its NPV under each scenario. A trade that fails has its error in its place.

    Raises:
        FgtError: If an argument is of the wrong kind. A trade's own failure raises nothing.

    Example:
        >>> book = price_book(trades, engine, scenarios=[{shift: 0.01}, {shift: -0.01}])
        >>> book.npvs, book.scenario_npvs - book.npvs, book.errors
    """
    if not isinstance(engine, Engine):
        raise FgtError(
            f"give one of this package's engines, such as FgtSwaptionEngine, not {type(engine).__name__}"
        )
    check_executor(executor)
    if not isinstance(instruments, Iterable):
        raise FgtError(f"`instruments` must be a list of instruments, not {type(instruments).__name__}")
    trades, markets = list(instruments), [[], *_checked_scenarios(scenarios)]
    pricer, count = pricer_of(engine), len(trades) * len(markets)
    idle: list[int] = []
    with progress_bar(count, progress) as advance:
        outcomes = _Outcomes(len(markets), len(trades), pricer.fitted_curve)

        def report(key: _Key, outcome: Price | FgtError) -> None:
            outcomes.add(key, outcome)
            advance()

        with closing(_jobs(trades, pricer, markets, report, idle)) as jobs:
            run_jobs(pricer.pricing, jobs, count, executor, report)
    if idle:
        which = f"scenario{'s' * (len(idle) > 1)} {some_of(idle)}"
        warn(
            FgtInputWarning,
            f"none of the quotes of {which} reaches a price. {advice_on_idle_quotes(refits=bool(pricer.targets))}",
        )
    warn_of_trades(outcomes.warnings())
    return outcomes.result()


class _Key(NamedTuple):
    market: int  # 0 for today's, then the scenarios
    trade: int
    days: tuple[int, ...] = ()


class _Outcomes:
    """Collects valuations and failures, which arrive in any order."""

    def __init__(self, markets: int, trades: int, curve: Any) -> None:
        self._curve = curve
        self._warnings: dict[tuple[int, int], tuple[FgtWarning, ...]] = {}
        self._npvs = np.full((markets, trades), math.nan)
        self._results: list[Any] = [None] * trades
        self._errors: dict[tuple[int, int], FgtError] = {}

    def add(self, key: _Key, outcome: Price | FgtError) -> None:
        market, trade, days = key
        if isinstance(outcome, FgtError):
            self._errors[market, trade] = outcome
            return
        self._npvs[market, trade] = outcome.npv
        if outcome.warnings:
            self._warnings[market, trade] = outcome.warnings
        if not market:
            self._results[trade] = result_of(outcome, days, self._curve)

    def warnings(self) -> dict[str, tuple[FgtWarning, ...]]:
        return {
            f"trade {trade}" + f" in scenario {market - 1}" * bool(market): found
            for (market, trade), found in sorted(self._warnings.items())
        }

    def result(self) -> BookResult:
        ordered = sorted(self._errors.items())
        errors = {trade: error for (market, trade), error in ordered if not market}
        later = {(market - 1, trade): error for (market, trade), error in ordered if market}
        results = tuple(errors.get(trade, result) for trade, result in enumerate(self._results))
        self._npvs.flags.writeable = False
        return BookResult(self._npvs[0], self._npvs[1:], errors, later, results)


def _jobs(
    trades: list[Any],
    pricer: Pricer,
    markets: list[_Scenario],
    report: Callable[[_Key, FgtError], None],
    idle: list[int],
) -> Generator[tuple[_Key, Job], None, None]:
    """Each trade in each market, as plain data. One that cannot be read is reported instead.

    The numbers of the scenarios that move quotes, but nothing that a price depends on, are added to `idle`.
    """
    today: dict[int, Job] = {}
    for market, scenario in enumerate(markets):
        in_doubt = any(value != value_of(quote) for quote, value in scenario) and bool(today)
        with pricer.model.parameters_kept(), restoring(quote for quote, _ in scenario):
            move(scenario)
            model = None
            for trade, instrument in enumerate(trades):
                try:
                    model = model or pricer.model.factor_model()
                    reading = pricer.read(instrument)
                except Exception as error:
                    in_doubt = in_doubt and trade not in today
                    report(_Key(market, trade), as_failure(error))
                    continue
                job = reading.job(model, npv_only=market > 0)
                if market == 0:
                    today[trade] = job
                elif in_doubt:
                    base = today.get(trade)
                    in_doubt = base is not None and _same(base[:3], job[:3])
                yield _Key(market, trade, reading.days), job
        if in_doubt:
            idle.append(market - 1)


def _same(one: Any, other: Any) -> bool:
    """Whether two nests of tuples hold the same numbers, but for the noise of a repeated bootstrap."""
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    if isinstance(one, np.ndarray | float) and np.shape(one) == np.shape(other):
        return bool(np.allclose(one, other, rtol=_BOOTSTRAP_NOISE, atol=_BOOTSTRAP_NOISE))
    return one is other or (isinstance(one, int | str) and one == other)


def _checked_scenarios(scenarios: Any) -> list[_Scenario]:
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
