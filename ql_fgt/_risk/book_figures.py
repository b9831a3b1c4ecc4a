"""The second half of `risk`: a book's figures from plain data, once all of the market has been read."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._base.progress import progress_bar
from ql_fgt._fit.least_squares.fit_problem import FitProblem
from ql_fgt._fit.least_squares.fitted_helpers import FittedHelpers
from ql_fgt._fit.least_squares.optimum import Optimum
from ql_fgt._induction.method import Induction
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.parameterisation import Parameterisation
from ql_fgt._risk.executors import Task, run_jobs
from ql_fgt._risk.model_family import ModelFamily
from ql_fgt._risk.pricing import Job, Pricing
from ql_fgt._risk.quote_deltas import InputSlopes, Numbers, quote_deltas
from ql_fgt._risk.trade_risk import Differentiation, FirstOrder


class Tomorrow(NamedTuple):
    """The book at theta's horizon. What failed there spoils theta alone."""

    jobs: dict[int, Job | FgtError]
    helpers: FitProblem | None = None  # the fit that then replaces the jobs' model


class EngineInputs(NamedTuple):
    """What the figures need of one engine. The book's parameters are those of its distinct models, end to end."""

    method: Induction
    layout: Parameterisation
    params: Floats
    first_parameter: int  # the place of its model's first parameter among the book's
    has_helpers: bool  # whether its model is the one that is calibrated to the helpers


class BookInputs(NamedTuple):
    """All that `risk` has read. Each trade, by its number, is in either `jobs` or `errors`."""

    jobs: dict[int, Job]
    errors: dict[int, FgtError]
    engines: dict[int, EngineInputs]  # by trade; the trades of one engine share the object
    parameters: int  # the number of the book's
    slopes: list[InputSlopes]
    quote_columns: list[int]  # each given quote's place among the distinct ones, which were moved
    tomorrow: Tomorrow
    optimum: Optimum | None  # of the model's fit to helpers, for the vegas
    refit: FittedHelpers | None  # that fit, if every figure is to include it

    def idle_quotes(self) -> list[int]:
        """Return the places of the quotes that reach no price. They are not at fault if no trade is live."""
        moving = {quote for source in self.slopes for quote in source.by_quote}
        idle = [place for place, column in enumerate(self.quote_columns) if column not in moving]
        return idle if self.slopes and self.jobs else []


class Rows(NamedTuple):
    """How trades add up to the rows of a book. A composite's row has several trades, and any other row has one."""

    of_trades: Ints  # (trades,) the row of each, not decreasing
    multipliers: Floats  # (trades,) the units of each in one unit of its row
    quantities: Floats  # (rows,)
    errors: dict[int, FgtError]  # of the rows that have no trades


class BookFigures:
    """Arrays have an entry for each row, times its quantity, or NaN if the row is among the `errors`.

    The methods take a row and give the figure for one unit of it. They cost too much to call unasked.
    """

    def __init__(
        self, inputs: BookInputs, rows: Rows, executor: Executor | None, progress: bool | None
    ) -> None:
        self._inputs, self._rows, jobs = inputs, rows, inputs.jobs
        self._methods = methods = _differentiations(inputs)
        # The arrays of an induction are too large to keep for a whole book.
        self._trade_risk = trade_risk = lru_cache(maxsize=1)(
            lambda trade: methods[trade].trade_risk(jobs[trade])
        )
        self.found: dict[int, FirstOrder] = {}
        self._gammas: dict[int, float | FgtError] = {}
        failures = dict(inputs.errors)

        def keeping_arrays(_: list[Job]) -> list[FirstOrder]:
            (trade,) = jobs
            return [trade_risk(trade).first_order(with_parameters=methods[trade].with_parameters)]

        def task(trade: int) -> Task[FirstOrder]:
            return keeping_arrays if len(jobs) == 1 and executor is None else methods[trade]

        with progress_bar(len(rows.of_trades) + len(rows.errors), progress) as advance:
            for _ in (*inputs.errors, *rows.errors):
                advance()

            def report(trade: int, outcome: FirstOrder | FgtError) -> None:
                if isinstance(outcome, FgtError):
                    failures[trade] = outcome
                else:
                    self.found[trade] = outcome
                advance()

            run_jobs(((trade, task(trade), job) for trade, job in jobs.items()), len(jobs), executor, report)
        errors = {int(rows.of_trades[trade]): failures[trade] for trade in sorted(failures, reverse=True)}
        self.found, self.errors = (
            dict(sorted(self.found.items())),
            dict(sorted((errors | rows.errors).items())),
        )

    @property
    def npvs(self) -> Floats:
        return self._by_row(lambda trade: self.found[trade].npv)

    @property
    def deltas(self) -> Floats:
        return self._by_row(lambda trade: self.found[trade].delta)

    @property
    def quote_deltas(self) -> Floats:
        columns, trades = self._inputs.quote_columns, len(self._rows.of_trades)
        deltas = quote_deltas(self._inputs.slopes, self.found, trades, len(columns))[:, columns]
        return self._by_row(deltas.__getitem__, len(columns))

    @property
    def vegas(self) -> Floats:
        if (optimum := self._inputs.optimum) is None:
            return self._by_row(lambda _: 0.0, 0)

        def vegas(trade: int) -> Floats | float:
            return (
                self._by_parameter(trade) @ optimum.by_vols
                if self._inputs.engines[trade].has_helpers
                else 0.0
            )

        return self._by_row(vegas, optimum.by_vols.shape[1])

    def parameter_sensitivities(self, row: int) -> Floats:
        return np.asarray(self._of_row(self._by_books_parameters, row))

    def gamma(self, row: int) -> float:
        return float(self._of_row(self._gamma, row))

    def prepare_gammas(self, rows: Sequence[int]) -> None:
        """Find the gammas of these rows' trades in parallel. That is on threads, as the user's executor may be gone."""
        methods, jobs = self._methods, self._inputs.jobs
        wanted = np.flatnonzero(np.isin(self._rows.of_trades, rows)).tolist()
        if len(trades := [trade for trade in wanted if trade not in self._gammas]) > 1:
            work = (
                (trade, methods[trade].gammas, jobs[trade]._replace(scales=self.found[trade].scales))
                for trade in trades
            )
            run_jobs(work, len(trades), None, self._gammas.__setitem__)

    def npv_tomorrow(self, row: int) -> float:
        return float(self._of_row(self._npv_tomorrow, row))

    def _by_books_parameters(self, trade: int) -> Floats:
        refit, own = self._methods[trade].helpers, self._by_parameter(trade)
        first, found = self._inputs.engines[trade].first_parameter, np.zeros(self._inputs.parameters)
        found[first : first + len(own)] = own if refit is None else own @ refit.optimum.by_params
        return found

    def _gamma(self, trade: int) -> float:
        if trade not in self._gammas:
            method, job = (
                self._methods[trade],
                self._inputs.jobs[trade]._replace(scales=self.found[trade].scales),
            )
            self._gammas[trade] = (
                method.gammas([job])[0] if method.refits(job) else self._trade_risk(trade).held_gamma
            )
        if isinstance(gamma := self._gammas[trade], FgtError):
            raise FgtError(str(gamma))
        return gamma

    def _npv_tomorrow(self, trade: int) -> float:
        job, method = self._inputs.tomorrow.jobs[trade], self._methods[trade]
        if isinstance(job, FgtError):
            raise FgtError(f"theta needs tomorrow's price, but: {job}")
        pricing = Pricing(method.method, method.method.tolerance)
        if method.helpers is None:
            return pricing.npv(job)
        npv = pricing.npv(job._replace(model=self._model_tomorrow))
        return npv + float(self._by_parameter(trade) @ method.helpers.distance)

    @cached_property
    def _model_tomorrow(self) -> FactorModel:
        problem, refit = self._inputs.tomorrow.helpers, self._inputs.refit
        assert problem is not None and refit is not None
        return problem.layout.model(refit.optimum.refitted(problem))

    def _by_parameter(self, trade: int) -> Floats:
        if (parameters := self.found[trade].parameters) is None:
            parameters = self._trade_risk(trade).parameters
            self.found[trade] = self.found[trade]._replace(parameters=parameters)
        return parameters

    def _of_row(self, figure: Callable[[int], Floats | float], row: int) -> Floats | float:
        trades = range(*np.searchsorted(self._rows.of_trades, [row, row + 1]))
        return sum((self._rows.multipliers[trade] * figure(trade) for trade in trades), 0.0)

    def _by_row(self, figure: Callable[[int], Floats | float], *shape: int) -> Floats:
        of_trades, multipliers, quantities, _ = self._rows
        sums = np.zeros((len(quantities), *shape))
        for trade in self.found:
            sums[of_trades[trade]] += quantities[of_trades[trade]] * multipliers[trade] * figure(trade)
        sums[list(self.errors)] = math.nan
        return sums


def _differentiations(inputs: BookInputs) -> dict[int, Differentiation]:
    """Return the way to each trade's derivatives. The trades of one engine share it, and so can run as a batch."""
    params_move = any(source.by_quote and source.links.kind is Numbers.PARAMETERS for source in inputs.slopes)
    engines = {id(engine): engine for engine in inputs.engines.values()}
    methods = {
        key: Differentiation(
            engine.method,
            ModelFamily.of(engine.layout, engine.params),
            inputs.refit if engine.has_helpers else None,
            params_move or engine.has_helpers,
        )
        for key, engine in engines.items()
    }
    return {trade: methods[id(engine)] for trade, engine in inputs.engines.items()}
