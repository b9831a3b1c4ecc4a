"""One trade's derivatives, with any fit of its model included."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from operator import attrgetter
from typing import NamedTuple

from ql_fgt._base.arrays import Floats
from ql_fgt._base.batches import by_kind
from ql_fgt._base.warning import FgtWarning
from ql_fgt._fit.adjusters.adjustment import MarksGradient
from ql_fgt._fit.bootstrap.market_prices import MarketGradient
from ql_fgt._fit.bootstrap.trade_fit import TradeFit
from ql_fgt._fit.least_squares.fitted_helpers import FittedHelpers
from ql_fgt._induction.method import Induction
from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.shifts import parallel_change
from ql_fgt._risk.adjusted_coupons import AdjustedGradient
from ql_fgt._risk.model_family import ModelFamily
from ql_fgt._risk.pricing import FittedJob, Job, Pricing, price_warnings
from ql_fgt._risk.refits import (
    NO_TERMS,
    RefitTerms,
    SharedRefit,
    own_fit_by_parameters,
    own_fit_terms,
    scaled_family,
)
from ql_fgt._risk.sensitivities import GAMMA_SHIFT, AdjointPlan, Sensitivities

# Two refitted deltas have slightly different grids, so their errors may not cancel. At a tolerance of 1e-8 that leaves
# a noise of about 1e-5 of gamma. A looser tolerance is tightened towards that one, by at most a factor of a hundred.
_GAMMA_TIGHTENING, _GAMMA_TOLERANCE = 0.01, 1e-8
# This is wider than `GAMMA_SHIFT`, as two fits to helpers differ in their last digits.
_HELPERS_GAMMA_SHIFT = 1e-4


class FirstOrder(NamedTuple):
    """A trade's first derivatives, light enough to keep for a whole book and to send between processes."""

    npv: float
    delta: float
    market: Floats  # This is the gradient to the contract's `market_values`.
    fit: MarketGradient | None  # This is the gradient to everything else that a fit to the trade reads.
    marks: tuple[Floats, ...]  # These are the gradients to the numbers of each of the job's marks.
    parameters: Floats | None  # This is None unless the gradient to the parameters was asked for.
    warnings: tuple[FgtWarning, ...]
    scales: Floats | None  # These are the scales of a fit to the trade, from which the fits for gamma start.
    plan: AdjointPlan | None  # Later figures use these grids, and so need no valuation.


class SolvedJob(NamedTuple):
    """A job whose first derivatives have been found, with the scales of its fit and the plan of its grids."""

    job: Job  # This has today's `scales`, if it is fitted to its own targets.
    plan: AdjointPlan | None

    @classmethod
    def of(cls, job: Job, found: FirstOrder) -> "SolvedJob":
        """Return the job with the scales and the plan that were found along with its first derivatives."""
        return cls(job._replace(scales=found.scales), found.plan)


class _Batch(NamedTuple):
    """Jobs of one kind with their models, and the fit to helpers that they share, if there is one."""

    jobs: list[FittedJob]
    shared_fit: SharedRefit | None


class TradeRisk:
    """One trade's total derivatives, which are its `partials` plus the `terms` that any fit adds.

    If its coupons were adjusted, the chain rule carries the derivatives through that adjustment.

    Attributes:
        gradient: The gradient to the job's market values and marks.
        delta: The derivative to a parallel shift of all curves.
    """

    def __init__(
        self, fitted: FittedJob, partials: Sensitivities, terms: RefitTerms, user: ModelFamily
    ) -> None:
        self._fitted, self._partials, self._terms, self._user = fitted, partials, terms, user
        by_priced, by_fitted = partials.market, terms.gradient.curves.contract if terms.gradient else None
        if fitted.adjustment is None:
            self._adjusted = None
            self.gradient = MarksGradient(by_priced if by_fitted is None else by_priced + by_fitted, (), 0.0)
        else:
            self._adjusted = AdjustedGradient(
                fitted.job, fitted.adjustment, fitted.model, by_priced, by_fitted
            )
            self.gradient = self._adjusted.to_market()
        by_shift = parallel_change(fitted.job.contract)
        self.delta = float(self.gradient.market @ by_shift) + self.gradient.motion + terms.delta

    def first_order(self, valuation: Valuation, *, with_parameters: bool) -> FirstOrder:
        """Return the figures that are kept, given the trade's valuation."""
        fit = self._fitted.fit
        return FirstOrder(
            valuation.npv,
            self.delta,
            self.gradient.market,
            self._terms.gradient,
            self.gradient.numbers,
            self.parameters() if with_parameters else None,
            price_warnings(self._fitted, valuation),
            fit.scales if fit else None,
            self._partials.plan,
        )

    def parameters(self) -> Floats:
        """Return the gradient to the parameters of the user's model."""
        found, fit, user = self._partials.parameters, self._fitted.fit, self._user
        if fit is None:
            return found
        found = found + own_fit_by_parameters(fit, self._terms, user)
        # Marks that come from vols take their correlations from the user's model.
        if adjusted := self._adjusted:
            found = found + user.gradient(lambda params: adjusted.price_change(user.build(params)))
        return found


@dataclass(frozen=True, eq=False)
class Differentiation:
    """The tasks that find the derivatives of one engine's jobs. Each takes a batch, and can run in another process."""

    method: Induction
    family: ModelFamily  # This is the family of the user's model.
    helpers: FittedHelpers | None  # If these are set, the model is fitted to them again as rates move.

    def first_orders(self, jobs: list[Job], *, with_parameters: bool) -> list[FirstOrder]:
        """Return each job's price and first derivatives."""
        return by_kind(jobs, attrgetter("kind"), partial(self._first_orders, with_parameters=with_parameters))

    def parameters(self, solved: list[SolvedJob]) -> list[Floats]:
        """Return each job's gradient to the parameters of the user's model."""
        return by_kind(solved, attrgetter("job.kind"), self._parameters)

    def gammas(self, solved: list[SolvedJob]) -> list[float]:
        """Return each job's second derivative to a parallel shift of all curves."""
        return by_kind(solved, lambda each: (each.job.kind, bool(each.job.marks)), self._gammas)

    def _first_orders(self, jobs: list[Job], *, with_parameters: bool) -> list[FirstOrder]:
        """Fit, value and differentiate jobs of one kind, and return their first derivatives."""
        batch = self._fitted(jobs, self.method.tolerance)
        valuations = self.method.value_many(
            [each.contract for each in batch.jobs], [each.model for each in batch.jobs]
        )
        risks = self._risks(batch, list(map(AdjointPlan.of, valuations)), with_parameters=with_parameters)
        return [
            risk.first_order(valuation, with_parameters=with_parameters)
            for risk, valuation in zip(risks, valuations, strict=True)
        ]

    def _parameters(self, solved: list[SolvedJob]) -> list[Floats]:
        """Return the parameter gradients of jobs of one kind. Each is fitted again, and reuses its plan."""
        jobs, plans = zip(*solved, strict=True)
        batch = self._fitted(jobs, self.method.tolerance)
        return [risk.parameters() for risk in self._risks(batch, plans, with_parameters=True)]

    def _gammas(self, solved: list[SolvedJob]) -> list[float]:
        """Return the gammas of jobs of one kind.

        If anything is fitted or adjusted again as rates move, gamma is the central difference of two deltas that each
        have a fit of their own.
        """
        jobs, plans = zip(*solved, strict=True)
        if not (jobs[0].targets or jobs[0].marks or self.helpers):
            return [Sensitivities(job.contract, job.model, plan, self.family).gamma() for job, plan in solved]
        tolerance = _tightened(self.method.tolerance)
        # A plan that is looser than the engine's tolerance was loosened to fit the node limit, and stays as it is.
        plans = tuple(
            plan._replace(tolerance=tolerance) if plan and plan.tolerance == self.method.tolerance else plan
            for plan in plans
        )
        shift = _HELPERS_GAMMA_SHIFT if self.helpers else GAMMA_SHIFT
        lowered = self._fitted([job.shifted(-shift) for job in jobs], tolerance, -shift)
        down = [risk.delta for risk in self._risks(lowered, plans)]
        mirrored = [
            _with_mirrored_scales(job, each.fit).shifted(shift)
            for job, each in zip(jobs, lowered.jobs, strict=True)
        ]
        up = [risk.delta for risk in self._risks(self._fitted(mirrored, tolerance, shift), plans)]
        return [(above - below) / (2 * shift) for above, below in zip(up, down, strict=True)]

    def _fitted(self, jobs: Sequence[Job], tolerance: float, shift: float = 0.0) -> _Batch:
        """Return jobs of one kind with their models, in a market that is this parallel shift away from today's."""
        shared = SharedRefit(self.helpers, shift) if self.helpers else None
        return _Batch(Pricing(self.method, tolerance).fitted(jobs, shared.model if shared else None), shared)

    def _risks(
        self, batch: _Batch, plans: Sequence[AdjointPlan | None], *, with_parameters: bool = False
    ) -> list[TradeRisk]:
        """Return the derivatives of a batch. `with_parameters` says whether those to the parameters will be read."""
        fitted, shared = batch
        partials = list(map(_partials, fitted, plans, repeat(shared.family if shared else self.family)))
        if not (with_parameters or shared):
            Sensitivities.prepare(partials)
        if fits := [each.fit for each in fitted if each.fit]:
            terms = own_fit_terms(fits, partials)
        elif shared:
            terms = list(map(shared.terms, partials))
        else:
            terms = [NO_TERMS] * len(fitted)
        return list(map(TradeRisk, fitted, partials, terms, repeat(self.family)))


def _partials(fitted: FittedJob, plan: AdjointPlan | None, family: ModelFamily) -> Sensitivities:
    """Return the price's derivatives with the model held fixed. `family` gives the model before the job's own fit."""
    if fitted.fit:
        family = scaled_family(fitted.fit, family)
    adjusted = fitted.job.adjusted if fitted.adjustment else None
    return Sensitivities(fitted.contract, fitted.model, plan, family, adjusted)


def _tightened(tolerance: float) -> float:
    """Return the tolerance of the two deltas from which a refitted gamma is found."""
    return max(_GAMMA_TIGHTENING * tolerance, min(tolerance, _GAMMA_TOLERANCE))


def _with_mirrored_scales(job: Job, moved: TradeFit | None) -> Job:
    """Return the job with a first guess at its scales under the shift opposite to that of the fit `moved`.

    To first order, the logs of the scales move by equal and opposite amounts.
    """
    if job.scales is None or moved is None:
        return job
    return job._replace(scales=job.scales**2 / moved.scales)
