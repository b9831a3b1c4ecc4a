"""The second half of `risk`: a book's figures from plain data, once all of the market has been read."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._base.progress import progress_bar
from ql_fgt._fit.least_squares.fit_problem import FitProblem
from ql_fgt._fit.least_squares.fitted_helpers import FittedHelpers
from ql_fgt._fit.least_squares.optimum import Optimum
from ql_fgt._induction.method import Induction
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.parameterisation import Parameterisation
from ql_fgt._risk.executors import Task, run_jobs
from ql_fgt._risk.later_figures import LaterFigure, Rows
from ql_fgt._risk.model_family import ModelFamily
from ql_fgt._risk.pricing import Job, Pricing
from ql_fgt._risk.quote_deltas import InputSlopes, Numbers, quote_deltas
from ql_fgt._risk.trade_risk import Differentiation, FirstOrder, SolvedJob


class Tomorrow(NamedTuple):
    """The book at theta's horizon. A failure there spoils theta alone."""

    jobs: dict[int, Job | FgtError]
    # If this is set, its solution replaces the model of the jobs that have helpers.
    helpers: FitProblem | None = None


class EngineInputs(NamedTuple):
    """What the figures need of one engine. The book's parameters are those of its distinct models, end to end."""

    method: Induction
    layout: Parameterisation
    params: Floats
    first_parameter: int  # This is the index of the model's first parameter among the book's.
    has_helpers: bool  # This says whether the model is the one that is calibrated to the helpers.


class BookInputs(NamedTuple):
    """Everything that `risk` has read. Each trade, by its number, is in either `jobs` or `errors`."""

    jobs: dict[int, Job]
    errors: dict[int, FgtError]
    engines: dict[int, EngineInputs]  # The keys are trades. The trades of one engine share one object.
    parameters: int  # The book has this many parameters.
    slopes: list[InputSlopes]
    quote_columns: list[int]  # This is each given quote's index among the distinct ones, which were moved.
    tomorrow: Tomorrow
    optimum: Optimum | None  # This is the model's fit to helpers, from which the vegas follow.
    refit: FittedHelpers | None  # This is the same fit, if every figure is to include it.

    def idle_quotes(self) -> list[int]:
        """Return the indices of the quotes that reach no price, or none if the book has no live trade."""
        moving = {quote for source in self.slopes for quote in source.by_quote}
        idle = [place for place, column in enumerate(self.quote_columns) if column not in moving]
        return idle if self.slopes and self.jobs else []


class _Tasks(NamedTuple):
    """One engine's tasks. Its trades share these objects, and so can run in the same batch."""

    first_orders: Task[FirstOrder]
    differentiation: Differentiation
    pricing: Pricing


class BookFigures:
    """A book's figures by row. The arrays include each row's quantity, and are NaN for a row among the `errors`.

    Building this object prices every trade and finds its first derivatives. With `with_parameters` it finds the
    derivatives to the parameters at the same time, which is quicker than finding them later.

    Attributes:
        found: The first derivatives of each trade that did not fail.
        errors: The error of each row that failed.
        parameter_sensitivities: The gradient to the book's parameters.
        gamma: The second derivative to a parallel shift.
        npv_tomorrow: The value at theta's horizon.
    """

    def __init__(
        self,
        inputs: BookInputs,
        rows: Rows,
        executor: Executor | None,
        progress: bool | None,
        *,
        with_parameters: bool,
    ) -> None:
        self._inputs, self._rows = inputs, rows
        self._tasks = tasks = _tasks_by_trade(inputs, with_parameters=with_parameters)
        self.found, self.errors = self._first_orders(executor, progress)
        self.parameter_sensitivities = LaterFigure(
            rows,
            lambda trade: (tasks[trade].differentiation.parameters, self._solved(trade)),
            self._to_book_parameters,
        )
        self.parameter_sensitivities.results |= {
            trade: found.parameters for trade, found in self.found.items() if found.parameters is not None
        }
        self.gamma = LaterFigure(
            rows, lambda trade: (tasks[trade].differentiation.gammas, self._solved(trade))
        )
        self.npv_tomorrow = LaterFigure(
            rows,
            lambda trade: (tasks[trade].pricing.npvs, self._job_tomorrow(trade)),
            self._from_todays_parameters,
        )
        self.npv_tomorrow.results |= {
            trade: FgtError(f"theta needs tomorrow's price, but: {job}")
            for trade, job in inputs.tomorrow.jobs.items()
            if isinstance(job, FgtError)
        }

    @property
    def npvs(self) -> Floats:
        """Each row's value, of shape (rows,)."""
        return self._by_row(lambda trade: self.found[trade].npv)

    @property
    def deltas(self) -> Floats:
        """Each row's derivative to a parallel shift, of shape (rows,)."""
        return self._by_row(lambda trade: self.found[trade].delta)

    @property
    def quote_deltas(self) -> Floats:
        """Each row's derivative to each quote, of shape (rows, quotes)."""
        columns, trades = self._inputs.quote_columns, len(self._rows.of_trades)
        deltas = quote_deltas(self._inputs.slopes, self.found, trades, len(columns))[:, columns]
        return self._by_row(deltas.__getitem__, len(columns))

    @property
    def vegas(self) -> Floats:
        """Each row's derivative to each helper's vol, of shape (rows, helpers)."""
        if (optimum := self._inputs.optimum) is None:
            return self._by_row(lambda _: 0.0, 0)
        engines, by_parameter = self._inputs.engines, self.parameter_sensitivities.result
        return self._by_row(
            lambda trade: by_parameter(trade) @ optimum.by_vols if engines[trade].has_helpers else 0.0,
            optimum.by_vols.shape[1],
        )

    def _first_orders(
        self, executor: Executor | None, progress: bool | None
    ) -> tuple[dict[int, FirstOrder], dict[int, FgtError]]:
        """Return the trades' first derivatives, and the error of each row's first trade that failed, in order."""
        inputs, rows = self._inputs, self._rows
        outcomes: dict[int, FirstOrder | FgtError] = dict(inputs.errors)
        with progress_bar(len(rows.of_trades) + len(rows.errors), progress) as advance:
            for _ in (*inputs.errors, *rows.errors):
                advance()

            def report(trade: int, outcome: FirstOrder | FgtError) -> None:
                outcomes[trade] = outcome
                advance()

            work = ((trade, self._tasks[trade].first_orders, job) for trade, job in inputs.jobs.items())
            run_jobs(work, len(inputs.jobs), executor, report)
        found, errors = {}, dict(rows.errors)
        for trade, outcome in sorted(outcomes.items()):
            if isinstance(outcome, FgtError):
                errors.setdefault(int(rows.of_trades[trade]), outcome)
            else:
                found[trade] = outcome
        return found, dict(sorted(errors.items()))

    def _solved(self, trade: int) -> SolvedJob:
        """Return a trade's job with today's scales and grid plan, from which its later figures start."""
        return SolvedJob.of(self._inputs.jobs[trade], self.found[trade])

    def _to_book_parameters(self, trade: int, own: Floats) -> Floats:
        """Return a gradient to a trade's own parameters as one to the book's, with the effect of any refit."""
        refit = self._tasks[trade].differentiation.helpers
        first, found = self._inputs.engines[trade].first_parameter, np.zeros(self._inputs.parameters)
        found[first : first + len(own)] = own if refit is None else own @ refit.optimum.by_params
        return found

    def _job_tomorrow(self, trade: int) -> Job:
        """Return a trade's job at theta's horizon, under the model that is fitted to any helpers there."""
        job = self._inputs.tomorrow.jobs[trade]
        assert isinstance(job, Job)
        return job._replace(model=self._model_tomorrow) if self._tasks[trade].differentiation.helpers else job

    @cached_property
    def _model_tomorrow(self) -> FactorModel:
        """The model that is fitted to the helpers at theta's horizon."""
        problem, refit = self._inputs.tomorrow.helpers, self._inputs.refit
        assert problem is not None and refit is not None
        return problem.layout.model(refit.optimum.refitted(problem))

    def _from_todays_parameters(self, trade: int, npv: float) -> float:
        """Return tomorrow's price, corrected to first order for the distance of today's parameters from the optimum.

        Today's price uses the user's parameters, and tomorrow's an exact refit. Theta must not include that difference.
        """
        if (helpers := self._tasks[trade].differentiation.helpers) is None:
            return npv
        return npv + float(self.parameter_sensitivities.result(trade) @ helpers.distance)

    def _by_row(self, figure: Callable[[int], Floats | float], *shape: int) -> Floats:
        """Return each row's total of a figure of the trades, which has this shape."""
        of_trades, multipliers, quantities, _ = self._rows
        sums = np.zeros((len(quantities), *shape))
        for trade in self.found:
            sums[of_trades[trade]] += quantities[of_trades[trade]] * multipliers[trade] * figure(trade)
        sums[list(self.errors)] = math.nan
        return sums


def _tasks_by_trade(inputs: BookInputs, *, with_parameters: bool) -> dict[int, _Tasks]:
    """Return each trade's tasks. The gradient to the parameters is found at once if quote deltas or vegas need it."""
    params_move = any(source.by_quote and source.links.kind is Numbers.PARAMETERS for source in inputs.slopes)
    tasks = {}
    for key, engine in {id(engine): engine for engine in inputs.engines.values()}.items():
        family = ModelFamily.of(engine.layout, engine.params)
        differentiation = Differentiation(engine.method, family, inputs.refit if engine.has_helpers else None)
        first = partial(
            differentiation.first_orders, with_parameters=with_parameters or params_move or engine.has_helpers
        )
        tasks[key] = _Tasks(first, differentiation, Pricing(engine.method, engine.method.tolerance))
    return {trade: tasks[id(engine)] for trade, engine in inputs.engines.items()}
