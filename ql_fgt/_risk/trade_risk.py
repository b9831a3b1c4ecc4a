"""One trade's derivatives, with any fit of its model included."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ql_fgt._base.arrays import Floats
from ql_fgt._base.warning import FgtWarning
from ql_fgt._fit.bootstrap.market_prices import MarketGradient
from ql_fgt._fit.least_squares.fitted_helpers import FittedHelpers
from ql_fgt._induction.limits import TIGHTEST
from ql_fgt._induction.method import Induction
from ql_fgt._induction.valuation import Valuation
from ql_fgt._risk.model_family import ModelFamily
from ql_fgt._risk.pricing import Job, Pricing, price_warnings, share_a_model
from ql_fgt._risk.refits import Refit, RefitTerms, SharedRefit, TradeRefit
from ql_fgt._risk.sensitivities import Sensitivities

_GAMMA_TIGHTENING = (
    0.01  # of the tolerance: two refitted deltas have grids of their own, whose errors do not cancel
)


class FirstOrder(NamedTuple):
    """A trade's first derivatives, light enough to keep for a whole book and to send between processes."""

    npv: float
    delta: float
    market: Floats  # to the contract's `market_values`
    fit: MarketGradient | None  # to all else that a fit to the trade reads
    parameters: Floats | None  # if they were asked for
    warnings: tuple[FgtWarning, ...]


class TradeRisk:
    """Each figure is worked out when first read. `family` is that of the user's model."""

    def __init__(self, valuation: Valuation, family: ModelFamily, refit: Refit | None) -> None:
        self._valuation, self._refit = valuation, refit
        self._held = Sensitivities(valuation, refit.family if refit else family)
        self._terms = refit.terms(valuation, self._held) if refit else RefitTerms(0.0)
        self.delta = self._held.delta + self._terms.delta

    def first_order(self, *, with_parameters: bool) -> FirstOrder:
        gradient, market = self._terms.gradient, self._held.market
        return FirstOrder(
            self._valuation.npv,
            self.delta,
            market if gradient is None else market + gradient.curves.contract,
            gradient,
            self.parameters if with_parameters else None,
            price_warnings(self._valuation, self._refit.fit if isinstance(self._refit, TradeRefit) else None),
        )

    @cached_property
    def parameters(self) -> Floats:
        return self._held.parameters + (self._refit.by_parameters(self._terms) if self._refit else 0.0)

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
        if share_a_model(jobs):
            valuations = self.method.value_many([job.contract for job in jobs], jobs[0].model)
            risks = (
                TradeRisk(v, self.family, self._refit(job)) for job, v in zip(jobs, valuations, strict=True)
            )
        else:
            risks = (self.trade_risk(job) for job in jobs)
        return [risk.first_order(with_parameters=self.with_parameters) for risk in risks]

    def trade_risk(self, job: Job) -> TradeRisk:
        refit = self._refit(job)
        return TradeRisk(
            self.method.value(job.contract, refit.model if refit else job.model), self.family, refit
        )

    def refitted_gamma(self, job: Job) -> float | None:
        """Return the central difference of two deltas, each with a fit of its own; or None if the model is held."""
        if (refit := self._refit(job)) is None:
            return None
        method = Induction(max(_GAMMA_TIGHTENING * self.method.tolerance, TIGHTEST), self.method.threads)
        down, up = (refit.after_shift(side * refit.gamma_shift, method.tolerance) for side in (-1, 1))
        below, above = (
            TradeRisk(method.value(r.contract, r.model), self.family, r).delta for r in (down, up)
        )
        return (above - below) / (2 * refit.gamma_shift)

    def _refit(self, job: Job) -> Refit | None:
        if fit := Pricing(self.method, self.method.tolerance).fit(job):
            return TradeRefit(fit, self.family)
        return SharedRefit(job.contract, self.helpers) if self.helpers else None
