"""An option's first derivatives to everything that its induction reads, from one pass back and one forward."""

from functools import cached_property

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._induction.adjoint import compiled_gradients
from ql_fgt._induction.adjoint.coupon_gradients import CouponGradients
from ql_fgt._induction.adjoint.state_prices import arriving_prices, state_prices
from ql_fgt._induction.adjoint.step_gradients import StepGradients, arriving_with_hessian
from ql_fgt._induction.adjoint.term_gradients import TermGradients, add_through_payoffs
from ql_fgt._induction.backward import values_in_order
from ql_fgt._induction.coupons.on_grid import entry_gradients
from ql_fgt._induction.coupons.schedule import Entry
from ql_fgt._induction.grid.chain import Chain
from ql_fgt._induction.grid.grids import Grid, Grids, node_counts
from ql_fgt._induction.stopping_problem import Problem
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.payoffs import linear_terms


class Gradients:
    """The price's derivatives to the flows' `terms`, to the `coupons` and, unless `payoffs_only`, to the `steps`.

    The exercise boundary is optimal, so by the envelope theorem its movement adds nothing.
    """

    def __init__(self, problem: Problem, grids: Grids, *, payoffs_only: bool = False) -> None:
        self.problem = problem
        self.terms, self.steps = TermGradients(problem.payoffs.linear), StepGradients(problem.chain, grids)
        self.coupons = CouponGradients(problem.contract.coupons)
        self._coupons_by_log_loading = np.zeros(problem.chain.decay.shape)
        one_right_a_date = len(problem.contract.times) == len(grids)
        if (
            problem.is_linear
            and one_right_a_date
            and node_counts(grids).sum() <= compiled_gradients.MOST_NODES
        ):
            linear, hessians = self.terms, self.steps.hessians[: 0 if payoffs_only else len(grids)]
            compiled_gradients.add_gradients(
                linear.amount, linear.moment, hessians, linear.terms, problem.contract.owners, grids
            )
            return
        scheme = problem.scheme(grids)
        # Computing the values also records the exercise regions, which the state prices need.
        values = values_in_order(scheme)

        def step(waiting: Floats, grids: Grids, date: int, spans: Ints) -> Floats:
            own = next(values)
            if payoffs_only:
                return arriving_prices(waiting, grids, date, spans)
            return arriving_with_hessian(self.steps.hessians[date], own, waiting, grids, date, spans)

        for date, exercised, waiting, spans in state_prices(scheme, step):
            self._add_coupons(date, waiting, problem.coupons.in_hold[date], grids[date], spans)
            for region, prices in exercised:
                self.terms.add(region.right, grids[date], prices)
                self._add_coupons(date, prices, problem.coupons.in_payoff[region.right], grids[date], spans)
        self.coupons.add_today(
            problem.model, ((entry.number, entry.convex_until) for entry in problem.coupons.today)
        )

    def _add_coupons(self, date: int, prices: Floats, entries: list[Entry], grid: Grid, spans: Ints) -> None:
        """Add the gradients of the coupons that are valued on one date's grid, weighted by these state prices."""
        for entry, gradient in entry_gradients(prices, entries, grid, spans) if entries else ():
            self.coupons.add(entry.number, entry.time, self.problem.horizon, entry.convex_until, gradient)
            own, slopes = entry.state_law, gradient.state_law
            self._coupons_by_log_loading[date] += (
                slopes.decay * own.decay + slopes.bond_loading * own.bond_loading
            )

    def linear_value(self, model: FactorModel, chain: Chain) -> float:
        """Return a function of a nearby model and its chain, whose first-order change equals that of the price."""
        problem, (by_noise, by_log_decay) = self.problem, self._by_chain
        decays = chain.decay / np.maximum(problem.chain.decay, 1e-300) - (problem.chain.decay > 0)
        steps = np.vdot(by_noise, chain.noise - problem.chain.noise) + np.vdot(by_log_decay, decays)
        terms = linear_terms(problem.contract.flows, problem.contract.times, model, problem.horizon)
        return float(steps + self.terms.change(terms) + self.coupons.linear_value(model))

    def by_covariance(self) -> Floats:
        """Return the price's derivative to each step's covariance, shape (dates, factors, factors).

        It includes the convexity that the covariance gives to later payoffs, but holds the coupons' conditional laws
        fixed.
        """
        problem, found = self.problem, self.steps.by_noise()
        flows, times = problem.contract.flows, problem.contract.times
        add_through_payoffs(
            found, self.terms.amount, flows, times, problem.date_offsets, problem.model, problem.horizon
        )
        return found

    @cached_property
    def _by_chain(self) -> tuple[Floats, Floats]:
        """Return the price's derivatives to each step's noise covariance and to the log of its decay."""
        by_factor = np.column_stack([self._by_date(rows) for rows in self.terms.by_log_loading().T])
        return self.steps.by_noise(), self.steps.by_log_decay(by_factor + self._coupons_by_log_loading)

    def _by_date(self, by_row: Floats) -> Floats:
        """Return the sum of `by_row`, which has a number for each of the flows' terms, over each date's rows."""
        counts = np.diff(self.terms.terms.offsets[self.problem.date_offsets])
        return np.asarray(np.bincount(np.repeat(np.arange(len(counts)), counts), by_row, len(counts)), float)
