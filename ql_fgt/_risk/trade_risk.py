"""One trade's derivatives, with any fit of its model included."""

from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from operator import attrgetter
from typing import NamedTuple

from ql_fgt._base.arrays import Floats
from ql_fgt._base.batches import by_kind
from ql_fgt._base.warning import FgtWarning
from ql_fgt._fit.adjusters.adjustment import Adjustment, MarksGradient
from ql_fgt._fit.bootstrap.market_prices import MarketGradient
from ql_fgt._fit.bootstrap.trade_fit import TradeFit
from ql_fgt._fit.least_squares.fitted_helpers import FittedHelpers
from ql_fgt._induction.limits import TIGHTEST
from ql_fgt._induction.method import Induction
from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.shifts import parallel_change
from ql_fgt._risk.adjusted_coupons import AdjustedGradient
from ql_fgt._risk.model_family import ModelFamily
from ql_fgt._risk.pricing import Job, Pricing, price_warnings, value_adjusted
from ql_fgt._risk.refits import Refit, RefitTerms, SharedRefit, TradeRefit
from ql_fgt._risk.sensitivities import Sensitivities

# Of the tolerance. Two refitted deltas have grids of their own, whose errors do not cancel.
_GAMMA_TIGHTENING = 0.01
_GAMMA_SHIFT = 2e-5  # of all rates, either way: narrow beside their move in a day
_HELPERS_GAMMA_SHIFT = 1e-4  # wider, as two fits to helpers differ in their last digits


class FirstOrder(NamedTuple):
    """A trade's first derivatives, light enough to keep for a whole book and to send between processes."""

    npv: float
    delta: float
    market: Floats  # to the contract's `market_values`
    fit: MarketGradient | None  # to all else that a fit to the trade reads
    marks: tuple[Floats, ...]  # to the numbers of each of the job's marks
    parameters: Floats | None  # if they were asked for
    warnings: tuple[FgtWarning, ...]
    scales: Floats | None  # of a fit to the trade, from which the fits for gamma start


class TradeRisk:
    """Each figure is worked out when first read."""

    def __init__(
        self,
        job: Job,
        valuation: Valuation,
        adjustment: Adjustment | None,
        held: Sensitivities,
        refit: Refit | None,
        user: ModelFamily,
    ) -> None:
        self._job, self._valuation, self._adjustment = job, valuation, adjustment
        self._held, self._refit, self._user = held, refit, user
        self.fit = refit.fit if isinstance(refit, TradeRefit) else None
        self._terms = terms = refit.terms(valuation, held) if refit else RefitTerms(0.0)
        by_fitted, self._adjusted = terms.gradient.curves.contract if terms.gradient else None, None
        if adjustment is None:
            self._gradient = MarksGradient(
                held.market if by_fitted is None else held.market + by_fitted, (), 0.0
            )
        else:
            self._adjusted = AdjustedGradient(job, adjustment, valuation.model, held.market, by_fitted)
            self._gradient = self._adjusted.to_market()
        by_shift = parallel_change(job.contract)
        self.delta = float(self._gradient.market @ by_shift) + self._gradient.motion + terms.delta

    def first_order(self, *, with_parameters: bool) -> FirstOrder:
        return FirstOrder(
            self._valuation.npv,
            self.delta,
            self._gradient.market,
            self._terms.gradient,
            self._gradient.numbers,
            self.parameters if with_parameters else None,
            price_warnings(self._job, self._valuation, self._adjustment, self.fit),
            self.fit.scales if self.fit else None,
        )

    @cached_property
    def parameters(self) -> Floats:
        found = self._held.parameters + (self._refit.by_parameters(self._terms) if self._refit else 0.0)
        if (adjusted := self._adjusted) and self.fit:  # only marks from vols depend on the user's model
            found = found + self._user.gradient(
                lambda params: adjusted.price_change(self._user.build(params))
            )
        return found

    @property
    def held_gamma(self) -> float:
        """Gamma with the model held still."""
        return self._held.gamma


@dataclass(frozen=True, eq=False)
class Differentiation:
    """The way from a job to its derivatives. With `helpers`, the model is fitted to them again as rates move."""

    method: Induction
    family: ModelFamily
    helpers: FittedHelpers | None
    with_parameters: bool  # whether a worker finds the derivatives to them

    def __call__(self, jobs: list[Job]) -> list[FirstOrder]:
        return by_kind(jobs, attrgetter("kind"), self._first_orders)

    def trade_risk(self, job: Job) -> TradeRisk:
        return self._trade_risks([job], self.method)[0]

    def refits(self, job: Job) -> bool:
        """Return whether anything is fitted or adjusted again as rates move."""
        return job.targets is not None or self.helpers is not None or bool(job.marks)

    def gammas(self, jobs: list[Job]) -> list[float]:
        """Return each job's gamma. A job that has targets should have today's `scales`, which saves time."""
        return by_kind(jobs, lambda job: (job.kind, self.refits(job)), self._gammas)

    def _first_orders(self, jobs: list[Job]) -> list[FirstOrder]:
        risks = self._trade_risks(jobs, self.method)
        return [risk.first_order(with_parameters=self.with_parameters) for risk in risks]

    def _gammas(self, jobs: list[Job]) -> list[float]:
        """With a refit, gamma is the central difference of two deltas that each have a fit of their own."""
        if not self.refits(jobs[0]):
            return [risk.held_gamma for risk in self._trade_risks(jobs, self.method)]
        method = Induction(max(_GAMMA_TIGHTENING * self.method.tolerance, TIGHTEST))
        shift = _HELPERS_GAMMA_SHIFT if self.helpers and not jobs[0].targets else _GAMMA_SHIFT
        down = self._trade_risks([job.shifted(-shift) for job in jobs], method, -shift)
        raised = [_mirrored(job, risk).shifted(shift) for job, risk in zip(jobs, down, strict=True)]
        up = self._trade_risks(raised, method, shift)
        return [(above.delta - below.delta) / (2 * shift) for above, below in zip(up, down, strict=True)]

    def _trade_risks(self, jobs: list[Job], method: Induction, shift: float = 0.0) -> list[TradeRisk]:
        """Return the risks of some jobs of one kind, in a market that is this parallel shift away from today's."""
        refits = list(map(self._refit, Pricing(method, method.tolerance).fits(jobs), repeat(shift)))
        models = [(refit or job).model for job, refit in zip(jobs, refits, strict=True)]
        valuations, adjustments = value_adjusted(method.value_many, jobs, models)
        held = [
            Sensitivities(
                valuation, refit.family if refit else self.family, job.adjusted if job.marks else None
            )
            for job, valuation, refit in zip(jobs, valuations, refits, strict=True)
        ]
        fitted = zip(refits, valuations, held, strict=True)
        if together := [
            (refit, valuation, own) for refit, valuation, own in fitted if isinstance(refit, TradeRefit)
        ]:
            TradeRefit.differentiate_together(together)
        return list(map(TradeRisk, jobs, valuations, adjustments, held, refits, repeat(self.family)))

    def _refit(self, fit: TradeFit | None, shift: float) -> Refit | None:
        if fit:
            return TradeRefit(fit, self.family)
        return SharedRefit(self.helpers, shift) if self.helpers else None


def _mirrored(job: Job, moved: TradeRisk) -> Job:
    """Return the job with the scales that the opposite of this move gives, to first order."""
    if job.scales is None or moved.fit is None:
        return job
    return job._replace(scales=job.scales**2 / moved.fit.scales)
