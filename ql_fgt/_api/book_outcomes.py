"""Collects the prices, errors and warnings of `price_book` as the workers send them back."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ql_fgt._api.book_result import BookResult
from ql_fgt._api.positions import Book
from ql_fgt._base.errors import FgtError
from ql_fgt._base.warning import FgtWarning
from ql_fgt._plugin.position_result import position_result
from ql_fgt._plugin.result import FgtResult, result_of
from ql_fgt._readers.watched_rates import WatchedRatesReader
from ql_fgt._risk.pricing import Price
from ql_fgt._risk.trade_warnings import by_name


class JobKey(NamedTuple):
    """The identity of one pricing job: which part of the book, in which market."""

    market: int  # Today's market is 0, and the scenarios follow.
    part: int  # This is an index into `Book.parts`.
    days: tuple[int, ...] = ()
    watched: WatchedRatesReader | None = None  # This is set only in today's market.


class Outcomes:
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

    def add(self, key: JobKey, outcome: Price | FgtError) -> None:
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

    def add_warnings(self, key: JobKey, found: Iterable[FgtWarning]) -> None:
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
