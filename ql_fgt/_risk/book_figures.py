"""The second half of `risk`: a book's figures from plain data, once all of the market has been read."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._base.progress import progress_bar
from ql_fgt._fit.least_squares.fitted_helpers import FittedHelpers
from ql_fgt._fit.least_squares.optimum import Optimum
from ql_fgt._fit.least_squares.problem import FitProblem
from ql_fgt._induction.method import Induction
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.parameterisation import Parameterisation
from ql_fgt._risk.executors import Task, run_jobs
from ql_fgt._risk.model_family import ModelFamily
from ql_fgt._risk.pricing import Job, Pricing
from ql_fgt._risk.quote_deltas import InputSlopes, Numbers, quote_deltas
from ql_fgt._risk.trade_risk import Differentiation, FirstOrder


class Tomorrow(NamedTuple):
    """The book one calendar day later. What failed there spoils theta alone."""

    jobs: dict[int, Job | FgtError]
    helpers: FitProblem | None = None  # the fit that then replaces the jobs' model


class BookInputs(NamedTuple):
    """All that `risk` has read. Each position, by its number, is in either `jobs` or `errors`."""

    jobs: dict[int, Job]
    errors: dict[int, FgtError]
    quantities: Floats
    layout: Parameterisation
    params: Floats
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


class BookFigures:
    """Arrays have a row for each position, with its quantity in it, or NaN if it is among the `errors`.

    The methods take a trade's number and give the figure for one unit of it. They cost too much to call unasked.
    """

    def __init__(
        self, inputs: BookInputs, method: Induction, executor: Executor | None, progress: bool | None
    ) -> None:
        self._inputs, self._pricing, jobs = inputs, Pricing(method, method.tolerance), inputs.jobs
        params_move = any(
            source.by_quote and source.links.kind is Numbers.PARAMETERS for source in inputs.slopes
        )
        family = ModelFamily.of(inputs.layout, inputs.params)
        self._method = differentiation = Differentiation(
            method, family, inputs.refit, params_move or bool(inputs.optimum)
        )
        # The arrays of an induction are too large to keep for a whole book.
        self._trade_risk = trade_risk = lru_cache(maxsize=1)(
            lambda trade: differentiation.trade_risk(jobs[trade])
        )
        self.found: dict[int, FirstOrder] = {}
        self.errors = dict(inputs.errors)

        def keeping_arrays(_: list[Job]) -> list[FirstOrder]:
            return [trade_risk(*jobs).first_order(with_parameters=differentiation.with_parameters)]

        task: Task[FirstOrder] = keeping_arrays if len(jobs) == 1 and executor is None else differentiation
        with progress_bar(len(inputs.quantities), progress) as advance:
            for _ in inputs.errors:
                advance()

            def report(trade: int, outcome: FirstOrder | FgtError) -> None:
                if isinstance(outcome, FgtError):
                    self.errors[trade] = outcome
                else:
                    self.found[trade] = outcome
                advance()

            run_jobs(task, jobs.items(), len(jobs), executor, report)
        self.found, self.errors = dict(sorted(self.found.items())), dict(sorted(self.errors.items()))

    @property
    def npvs(self) -> Floats:
        return self._by_trade(lambda trade: self.found[trade].npv)

    @property
    def deltas(self) -> Floats:
        return self._by_trade(lambda trade: self.found[trade].delta)

    @property
    def quote_deltas(self) -> Floats:
        columns, trades = self._inputs.quote_columns, len(self._inputs.quantities)
        deltas = quote_deltas(self._inputs.slopes, self.found, trades, len(columns))[:, columns]
        return self._by_trade(deltas.__getitem__, len(columns))

    @property
    def vegas(self) -> Floats:
        if (optimum := self._inputs.optimum) is None:
            return self._by_trade(lambda _: 0.0, 0)
        return self._by_trade(
            lambda trade: self._by_parameter(trade) @ optimum.by_vols, optimum.by_vols.shape[1]
        )

    def parameter_sensitivities(self, trade: int) -> Floats:
        refit, own = self._inputs.refit, self._by_parameter(trade)
        return own if refit is None else own @ refit.optimum.by_params

    def gamma(self, trade: int) -> float:
        refitted = self._method.refitted_gamma(self._inputs.jobs[trade])
        return self._trade_risk(trade).held_gamma if refitted is None else refitted

    def npv_tomorrow(self, trade: int) -> float:
        job, refit = self._inputs.tomorrow.jobs[trade], self._inputs.refit
        if isinstance(job, FgtError):
            raise FgtError(f"theta needs tomorrow's price, but: {job}")
        if refit is None:
            return self._pricing.npv(job)
        return self._pricing.npv(job._replace(model=self._model_tomorrow)) + float(
            self._by_parameter(trade) @ refit.distance
        )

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

    def _by_trade(self, figure: Callable[[int], Floats | float], *shape: int) -> Floats:
        quantities = self._inputs.quantities
        rows = np.full((len(quantities), *shape), math.nan)
        for trade in self.found:
            rows[trade] = quantities[trade] * figure(trade)
        return rows
