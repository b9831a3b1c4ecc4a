"""`price_book`, which prices many instruments at once, today and under scenarios."""

import math
from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from typing import Any

import QuantLib as ql

from ql_fgt._api.book_markets import MarketReader, Scenario
from ql_fgt._api.book_outcomes import JobKey, Outcomes
from ql_fgt._api.book_result import BookResult
from ql_fgt._api.positions import Book, Holdings, check_engine
from ql_fgt._base.checks import number_between
from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import holds_signals
from ql_fgt._base.progress import progress_bar
from ql_fgt._base.tables import some_of
from ql_fgt._base.warning import FgtInputWarning, warn
from ql_fgt._plugin.engines import Engine
from ql_fgt._readers.moves.quotes import NEEDS_REFIT, advice_on_idle_quotes, value_of
from ql_fgt._risk.executors import Work, check_executor, markets_at_once, run_jobs
from ql_fgt._risk.pricing import Price
from ql_fgt._risk.trade_warnings import warn_of_trades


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
    count, idle = len(book.parts) * len(markets), _IdleQuotes()
    with progress_bar(count + len(book.errors) * len(markets), progress) as advance:
        outcomes = Outcomes(book, len(markets), advance)
        with closing(_jobs(book, markets, outcomes, idle, executor)) as jobs:
            run_jobs(jobs, count, executor, outcomes.add)
    idle.warn(refits=book.is_refitted)
    warn_of_trades(outcomes.warnings())
    return outcomes.result()


class _IdleQuotes:
    """The quotes of the scenarios that reach no price.

    Attributes:
        scenarios: The numbers of the scenarios that move only such quotes.
        among_others: The number of such quotes that move along with others. They are looked for only if no engine is
            refitted, because they may then be vols whose risk the user expects to see.
    """

    def __init__(self) -> None:
        self.scenarios: list[int] = []
        self.among_others = 0

    def warn(self, *, refits: bool) -> None:
        """Give a warning if there are any. `refits` says whether any engine has vols."""
        if self.scenarios:
            which = f"scenario{'s' * (len(self.scenarios) > 1)} {some_of(self.scenarios)}"
            warn(
                FgtInputWarning,
                f"none of the quotes of {which} reaches a price. {advice_on_idle_quotes(refits=refits)}",
            )
        elif self.among_others:
            warn(
                FgtInputWarning,
                f"no price follows {self.among_others} of the scenarios' quotes. {NEEDS_REFIT}",
            )


def _jobs(
    book: Book, markets: list[Scenario], outcomes: Outcomes, idle: _IdleQuotes, executor: Executor | None
) -> Generator[Work[JobKey, Price], None, None]:
    """Yield a job for each part in each market. A part that cannot be read is reported to `outcomes` instead.

    Quotes that move but change nothing that a price depends on are noted in `idle`.
    """
    reader = MarketReader(book, outcomes)
    yield from reader.today()
    scenarios = list(enumerate(markets))[1:]
    reader.expect(markets[1:])
    size = markets_at_once(executor, len(book.parts))
    for first in range(0, len(scenarios), size):
        block = []
        for market, scenario in scenarios[first : first + size]:
            found = reader.under(market, scenario)
            if any(value != value_of(quote) for quote, value in scenario) and reader.is_as_today(found):
                idle.scenarios.append(market - 1)
            block += found
        yield from sorted(block, key=lambda work: work[0].part)
    if not (idle.scenarios or book.is_refitted):
        idle.among_others = reader.count_ignored_quotes(markets[1:])


def _checked_scenarios(scenarios: Any) -> list[Scenario]:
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
