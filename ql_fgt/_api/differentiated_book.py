"""The two stages of `risk`: each trade's own derivatives on an executor, and then the quotes for all at once."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np
import QuantLib as ql
from numpy.typing import ArrayLike

from ql_fgt._api.market_inputs import market_inputs
from ql_fgt._api.positions import position
from ql_fgt._api.quote_deltas import quote_deltas
from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._base.progress import progress_bar
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._readers.bindings import address
from ql_fgt._risk.book import Job, as_failure, value_jobs
from ql_fgt._risk.differentiation import Derivatives, Differentiation


class DifferentiatedBook:
    """Positions by their numbers. Each is in either `derivatives` or `errors`."""

    def __init__(
        self,
        entries: list[Any],
        pricer: Pricer,
        method: Differentiation,
        executor: Executor | None,
        progress: bool | None,
    ) -> None:
        self._pricer, self._progress = pricer, progress
        self._instruments: dict[int, ql.Instrument] = {}
        self.quantities = np.full(len(entries), math.nan)
        self.derivatives: dict[int, Derivatives] = {}
        self.errors: dict[int, FgtError] = {}
        with progress_bar(len(entries), progress) as advance:

            def report(number: int, outcome: Derivatives | FgtError) -> None:
                if isinstance(outcome, FgtError):
                    self.errors[number] = outcome
                else:
                    self.derivatives[number] = outcome
                advance()

            value_jobs(method, self._jobs(entries, report), len(entries), executor, report)
        self.derivatives = dict(sorted(self.derivatives.items()))

    def _jobs(self, entries: list[Any], report: Callable[[int, FgtError], None]) -> Iterator[Job]:
        model = self._pricer.model.factor_model()
        for number, entry in enumerate(entries):
            try:
                self._instruments[number], self.quantities[number] = position(entry)
                contract = self._pricer.read(self._instruments[number]).contract
            except Exception as error:
                report(number, as_failure(error))
            else:
                yield Job(number, contract, model, npv_only=False)

    @property
    def instruments(self) -> dict[int, ql.Instrument]:
        """Those that have not failed."""
        return {number: self._instruments[number] for number in self.derivatives}

    def quote_deltas(
        self, quotes: list[ql.SimpleQuote], params: Callable[[], ArrayLike]
    ) -> tuple[Floats, list[int]]:
        """Move the quotes. A trade that cannot be read meanwhile joins the `errors`.

        `params` gives the model's parameters in the market as it stands.

        Returns:
            The deltas of one unit of each trade, shape (trades, quotes), and the places of the quotes that reach
            no price. There are none such if every trade has expired or failed, as the quotes are then not at fault.
        """
        if not (quotes and self.derivatives):
            return np.zeros((len(self.quantities), len(quotes))), []
        distinct = {address(quote): quote for quote in quotes}
        column_of = {key: column for column, key in enumerate(distinct)}
        moved, columns = list(distinct.values()), [column_of[address(quote)] for quote in quotes]
        with (
            self._pricer.model.parameters_kept(),
            progress_bar(len(moved), self._progress, "quote") as advance,
        ):
            inputs = market_inputs(self.instruments, self.derivatives, self._pricer, moved, params)
            found = quote_deltas(moved, inputs, len(self.quantities), advance)
        for number, error in found.errors.items():
            self.errors[number] = error
            del self.derivatives[number]
        idle = [place for place, column in enumerate(columns) if found.idle[column]]
        return found.deltas[:, columns], idle if inputs and self.derivatives else []

    def by_trade(self, figure: Callable[[int], Any], *shape: int) -> Floats:
        """A row of this shape for each position: its quantity times the `figure` of its number, or NaN."""
        rows = np.full((len(self.quantities), *shape), math.nan)
        for number in self.derivatives:
            rows[number] = self.quantities[number] * figure(number)
        return rows
