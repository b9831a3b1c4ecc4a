"""An option's first derivatives to everything that its induction reads, from one pass back and one forward."""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._induction.adjoint.payoff_gradients import PayoffGradients, TermGradients
from ql_fgt._induction.adjoint.single_call import MOST_NODES, add_gradients
from ql_fgt._induction.adjoint.state_prices import arriving_prices, state_prices
from ql_fgt._induction.adjoint.step_gradients import StepGradients, arriving_with_hessian
from ql_fgt._induction.backward import values_in_order
from ql_fgt._induction.grid.chain import Chain, model_chain
from ql_fgt._induction.grid.grids import Grids, node_counts
from ql_fgt._induction.problem import Problem
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.payoffs import deflated_payoffs


class Gradients:
    """`payoffs` and, unless `payoffs_only`, `steps`. The boundary is optimal, so its movement adds nothing."""

    def __init__(self, problem: Problem, grids: Grids, *, payoffs_only: bool = False) -> None:
        self.problem = problem
        self.payoffs, self.steps = PayoffGradients(problem.payoffs), StepGradients(problem.chain, grids)
        one_right_a_date = len(problem.contract.times) == len(grids)
        if problem.is_linear and one_right_a_date and node_counts(grids).sum() <= MOST_NODES:
            linear, hessians = self.payoffs.linear, self.steps.hessians[: 0 if payoffs_only else len(grids)]
            add_gradients(
                linear.amount, linear.moment, hessians, linear.terms, problem.contract.owners, grids
            )
            return
        scheme = problem.scheme(grids)
        values = values_in_order(scheme)  # finding them finds the exercise regions that the state prices need

        def step(waiting: Floats, grids: Grids, date: int, spans: Ints) -> Floats:
            own = next(values)
            if payoffs_only:
                return arriving_prices(waiting, grids, date, spans)
            return arriving_with_hessian(self.steps.hessians[date], own, waiting, grids, date, spans)

        for prices in state_prices(scheme, step):
            for region, exercised in prices.exercised:
                self.payoffs.add(grids[prices.date], region, exercised)

    def change(self, model: FactorModel, chain: Chain) -> float:
        """The first-order change in the price under a nearby model, whose chain this is."""
        problem, (by_noise, by_log_decay) = self.problem, self._by_chain
        decays = chain.decay / np.maximum(problem.chain.decay, 1e-300) - (problem.chain.decay > 0)
        steps = np.vdot(by_noise, chain.noise - problem.chain.noise) + np.vdot(by_log_decay, decays)
        return float(steps + self.payoffs.change(deflated_payoffs(problem.contract, model, problem.horizon)))

    def by_covariance(self) -> Floats:
        """To each step's covariance, shape (dates, factors, factors), with the convexity that it gives later payoffs.

        Caplets' deviations are held still. A term's shift is linear in the state's covariance, so models that have
        just one pair of its entries show the slopes.
        """
        problem, factors = self.problem, self.problem.model.factors
        unit = problem.model._replace(volatility=np.ones_like(problem.model.volatility))
        sizes = model_chain(unit._replace(correlation=np.ones((factors, factors))), problem.times).state
        by_state = np.zeros_like(sizes)
        for i, j in combinations_with_replacement(range(factors), 2):
            pair = np.zeros((factors, factors))
            pair[i, j] = pair[j, i] = 1.0 if i == j else 0.5
            payoffs = deflated_payoffs(problem.contract, unit._replace(correlation=pair), problem.horizon)
            moved = payoffs.linear, payoffs.forward, payoffs.strike
            shifts = [terms.by_shift() * own.shift for terms, own in zip(self._terms, moved, strict=True)]
            by_state[:, i, j] = by_state[:, j, i] = self._by_date(shifts) / np.maximum(sizes[:, i, j], 1e-300)
        decays = problem.chain.decay[:, :, None] * problem.chain.decay[:, None]
        for date in reversed(range(len(by_state) - 1)):
            by_state[date] += decays[date + 1] * by_state[date + 1]
        return np.asarray(self._by_chain[0] + by_state)

    @property
    def _terms(self) -> tuple[TermGradients, ...]:
        return self.payoffs.linear, self.payoffs.forward, self.payoffs.strike

    @cached_property
    def _by_chain(self) -> tuple[Floats, Floats]:
        by_row = [terms.by_log_loading() for terms in self._terms]
        by_factor = [
            self._by_date([rows[:, i] for rows in by_row]) for i in range(self.problem.model.factors)
        ]
        return self.steps.by_noise(), self.steps.by_log_decay(np.column_stack(by_factor))

    def _by_date(self, by_row: list[Floats]) -> Floats:
        """The sums for each date of numbers for each row of the three kinds of term."""
        totals = np.zeros(len(self.problem.times))
        for terms, numbers in zip(self._terms, by_row, strict=True):
            counts = np.diff(terms.terms.offsets[self.problem.date_offsets])
            totals += np.bincount(np.repeat(np.arange(len(totals)), counts), numbers, len(totals))
        return totals
