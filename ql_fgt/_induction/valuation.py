"""A contract's value, and what else can be asked of the same induction."""

import math
from functools import cached_property

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.checks import REALS
from ql_fgt._base.errors import FgtError, NodeLimitError
from ql_fgt._induction.adjoint.state_prices import state_prices
from ql_fgt._induction.backward import GridScheme, roll_back
from ql_fgt._induction.european.value import european_value
from ql_fgt._induction.exercise.boundary_points import boundary_states
from ql_fgt._induction.limits import LOOSEST, TIGHTEST
from ql_fgt._induction.linear_options import LinearOption
from ql_fgt._induction.refinement import Pass, Solution
from ql_fgt._induction.single_call import first_passes
from ql_fgt._induction.stopping_problem import Problem, useful_rights
from ql_fgt._model.contract import HOLDER, NO_FLOWS, Contract
from ql_fgt._model.factors import FactorModel, covariance
from ql_fgt._model.held import held_value
from ql_fgt._model.payoffs import linear_terms, state_offset

_RIM = 1.5  # Within this many standard deviations of a grid's edge, the truncation bends the boundary.
_LOOSEST_FALLBACK = 1e-6  # A capped trade that is past the node limit even at this tolerance is refused.


def check_tolerance(tolerance: float) -> float:
    """Return the tolerance as a float, or raise `FgtError` if it is not a number in the allowed range."""
    if not (isinstance(tolerance, REALS) and TIGHTEST <= tolerance <= LOOSEST):
        raise FgtError(f"tolerance must be a number from 1e-11 to 1e-4, not {tolerance!r}")
    return float(tolerance)


class Valuation:
    """A contract's value under a model. `npv` is computed at once, and the other results when they are read.

    Arrays have one entry for each of the contract's rights.
    """

    def __init__(self, contract: Contract, model: FactorModel, tolerance: float) -> None:
        self._set_inputs(contract, model, tolerance)
        self._finish(self._first_pass(self.accuracy))

    @classmethod
    def of_many(
        cls, contracts: list[Contract], models: list[FactorModel], tolerance: float
    ) -> list["Valuation"]:
        """Return the contracts' valuations, with most of the work done in a single call that does not hold the GIL."""
        valuations = [cls.__new__(cls) for _ in contracts]
        for valuation, contract, model in zip(valuations, contracts, models, strict=True):
            valuation._set_inputs(contract, model, tolerance)
        options = [valuation._as_linear_option(valuation.accuracy) for valuation in valuations]
        passes = iter(first_passes([option for option in options if option]) if any(options) else ())
        for valuation, option in zip(valuations, options, strict=True):
            valuation._finish(next(passes) if option else None)
        return valuations

    def _set_inputs(self, contract: Contract, model: FactorModel, tolerance: float) -> None:
        """Set the attributes that need no pricing."""
        self.contract, self.model = contract, model
        self.tolerance = self.asked_tolerance = tolerance
        self.accuracy = tolerance * contract.nominal
        self.rights = useful_rights(contract)

    def _finish(self, first: Pass | None) -> None:
        """Set `option_value` and `npv`, starting from the result of a first pass if one has been run."""
        self.option_value, self._priced_on = self._value_within_limits(first)
        self.npv = self.option_value + held_value(self.contract, self.model)
        if not math.isfinite(self.npv):
            raise FgtError("a cash flow's value is not finite; check the amounts and the curves")

    def _value_within_limits(self, first: Pass | None) -> tuple[float, Solution | None]:
        """Return what `_value_option` does, after loosening the tolerance tenfold if a plain cap needs that.

        A cap that is set on an exercise date can put a corner in the boundary, which converges slowly. Such an ordinary
        trade is priced as well as the limits allow, and the caller warns if `tolerance` is no longer the one asked for.
        """
        while True:
            try:
                return self._value_option(self.accuracy, first)
            except NodeLimitError:
                coupons = self.contract.coupons
                has_plain_caps = coupons and all(coupon.at_forward for coupon in coupons)
                if not has_plain_caps or 9 * self.tolerance > _LOOSEST_FALLBACK:
                    raise
                self.tolerance, self.accuracy = 10 * self.tolerance, 10 * self.accuracy

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "scheme"}

    def problem(self) -> Problem:
        """Return the stopping problem. It is built anew each time, as its payoffs are too large to keep."""
        return Problem(self.contract, self.model, self.rights)

    def _as_linear_option(self, accuracy: float) -> LinearOption | None:
        """Return the option for the compiled route, or None if it has coupons, no nominal or fewer than two rights."""
        if len(self.rights) < 2 or accuracy == 0 or self.contract.coupons:
            return None
        return LinearOption.of(self.contract, self.rights, self.model, accuracy)

    def _first_pass(self, accuracy: float) -> Pass | None:
        """Return the result of the compiled first pass, or None if the option cannot take that route."""
        option = self._as_linear_option(accuracy)
        return first_passes([option])[0] if option else None

    def _value_option(self, accuracy: float, first: Pass | None) -> tuple[float, Solution | None]:
        """Return the option's value, and the solution that it came from, or None if it needed no grids."""
        if not self.has_option:
            return 0.0, None
        if len(self.rights) == 1 and math.isfinite(value := self._by_quadrature(accuracy)):
            return value, None
        solution = self._solve(accuracy, first)
        # Rounding must not make an option far out of the money worth less than nothing.
        worthless = solution.value < 0 and (self.contract.owners == HOLDER).all()
        return 0.0 if worthless else solution.value, solution

    def _solve(self, accuracy: float, first: Pass | None) -> Solution:
        """Return the first pass as the solution if it is accurate enough, and otherwise solve the stopping problem."""
        if first is not None and first.meets(accuracy):
            return Solution(first.value, first.grids, None)  # This saves the cost of building the problem.
        return self.problem().solve(accuracy, first=first)

    def _by_quadrature(self, accuracy: float) -> float:
        """Return the value of a single right by quadrature, or NaN if it needs a grid."""
        european = self.contract.with_rights(self.rights)
        if any(coupon.first <= coupon.last for coupon in european.coupons):
            return math.nan
        owner, time = int(european.owners[0]), european.times[0]
        terms = linear_terms(european.flows, european.times, self.model, time)
        gains = terms._replace(amount=owner * terms.amount)
        return owner * european_value(gains, 0, covariance(self.model, 0.0, time), accuracy)

    @property
    def has_option(self) -> bool:
        """Return whether the contract has a right that can add value, and a nominal above zero."""
        return len(self.rights) > 0 and self.accuracy > 0

    @cached_property
    def solution(self) -> Solution:
        """Return the solution on grids that meet the tolerance. A European has no grids until this is read."""
        return self._priced_on or self._solve(self.accuracy, self._first_pass(self.accuracy))

    @cached_property
    def scheme(self) -> GridScheme:
        """Return the scheme after repeating the final pass, this time keeping the exercise regions."""
        scheme = self.problem().scheme(self.solution.grids)
        roll_back(scheme, len(scheme.grids))
        return scheme

    @cached_property
    def error_estimate(self) -> float:
        """Return an estimate of the error, from a second valuation on wider and finer grids.

        It is twice the distance between the two values, plus the error that the second may itself have.
        """
        if not self.has_option:
            return 0.0
        if self._priced_on is None or self.solution.spread is None:
            margin = self.accuracy / 30
            finer, _ = self._value_option(margin, self._first_pass(margin))
        else:  # Errors fall slowly here, so the next pass may be nearly as far off.
            problem, margin = self.problem(), self.accuracy / 4
            finer = problem.run(problem.grids(self.accuracy, self.solution.grids["level"] + 1)).value
        return 2 * abs(finer - self.option_value) + margin

    @cached_property
    def exercise_probabilities(self) -> Floats:
        """Return the probability that each right is exercised, under the forward measure of the last right's date."""
        probabilities = np.zeros(len(self.contract.times))
        if self.has_option:
            for prices in state_prices(self.scheme):
                for region, exercised in prices.exercised:
                    probabilities[self.rights[region.right]] += exercised.sum()
        return np.clip(probabilities, 0.0, 1.0)

    @cached_property
    def european_values(self) -> Floats:
        """Return each right's value if it were the only one. An issuer's right has a value of zero or less."""
        option = self.contract._replace(held=NO_FLOWS, held_coupons=())
        alone = (option.with_rights(np.array([right])) for right in range(len(option.times)))
        return np.array([Valuation(contract, self.model, self.tolerance).npv for contract in alone])

    @cached_property
    def exercise_boundaries(self) -> tuple[Floats, ...]:
        """Return points on each right's exercise boundary in the model's own factors, shape (points, factors)."""
        times = self.contract.times
        boundaries = [np.empty((0, self.model.factors)) for _ in times]
        for date, regions in self.scheme.regions.items() if self.has_option else ():
            grid = self.scheme.grids[date]
            for region in regions:
                right = self.rights[region.right]
                if times[right] > 0:
                    states = boundary_states(region.intervals, grid, grid["radius"] - _RIM)
                    states += state_offset(self.model, times[right], times[-1])
                    boundaries[right] = np.concatenate([boundaries[right], states])
        return tuple(boundaries)

    @cached_property
    def grid_sizes(self) -> tuple[tuple[int, ...], ...]:
        """Return for each right the nodes along each axis of its grid, or () if the price needed no grid."""
        sizes: list[tuple[int, ...]] = [()] * len(self.contract.times)
        if self._priced_on is not None:
            _, dates = np.unique(self.contract.times[self.rights], return_inverse=True)
            for right, date in zip(self.rights, dates, strict=True):
                sizes[right] = tuple(self._priced_on.grids["sizes"][date, : self.model.factors].tolist())
        return tuple(sizes)
