"""A trade's price from plain data: fit the model to it if it has targets, value it, and collect the warnings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ql_fgt._base.warning import FgtWarning
from ql_fgt._fit.bootstrap.doubts import fit_warnings
from ql_fgt._fit.bootstrap.targets import QuotedTargets
from ql_fgt._fit.bootstrap.trade_fit import FitInputs, TradeFit
from ql_fgt._induction.method import Induction, Method, Valued
from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._risk.trade_warnings import convexity_warnings


class Job(NamedTuple):
    """One trade in one market."""

    contract: Contract
    targets: QuotedTargets | None  # None unless the engine has vols, and the price depends on them
    model: FactorModel  # the user's
    npv_only: bool = False  # whether a worker should send back a `Price` without its valuation


class Price(NamedTuple):
    npv: float
    warnings: tuple[FgtWarning, ...]  # for the caller's thread to raise
    valuation: Valued | None = None
    fit: FitInputs | None = None


@dataclass(frozen=True)
class Pricing:
    """A method, and the tolerance of any fit before it."""

    method: Method
    tolerance: float = 1e-8

    def __call__(self, jobs: list[Job]) -> list[Price]:
        """Price a batch, in one call of the method if no job has a model of its own."""
        if not share_a_model(jobs):
            return list(map(self.price, jobs))
        valuations = self.method.value_many([job.contract for job in jobs], jobs[0].model)
        return [_price(job, valuation, None) for job, valuation in zip(jobs, valuations, strict=True)]

    def price(self, job: Job) -> Price:
        fit = self.fit(job)
        return _price(job, self.method.value(job.contract, fit.model if fit else job.model), fit)

    def npv(self, job: Job) -> float:
        """Return the price alone, with no look for warnings."""
        return float(self.method.value(job.contract, self.model(job)).npv)

    def model(self, job: Job) -> FactorModel:
        """Return the model that prices the job."""
        return fit.model if (fit := self.fit(job)) else job.model

    def fit(self, job: Job) -> TradeFit | None:
        if job.targets is None:
            return None
        return TradeFit(FitInputs(job.contract, job.targets, job.model, self.tolerance))

    def at_tolerance(self, tolerance: float) -> "Pricing":
        """Return the same with the induction at another tolerance. The fit is never made looser."""
        method = (
            replace(self.method, tolerance=tolerance) if isinstance(self.method, Induction) else self.method
        )
        return Pricing(method, min(self.tolerance, tolerance))


def share_a_model(jobs: Sequence[Job]) -> bool:
    return len(jobs) > 1 and all(job.targets is None and job.model is jobs[0].model for job in jobs)


def price_warnings(valuation: Valued, fit: TradeFit | None) -> tuple[FgtWarning, ...]:
    if fit is None:
        return convexity_warnings(valuation)
    is_as_fine = isinstance(valuation, Valuation) and valuation.tolerance <= fit.inputs.tolerance
    return fit_warnings(fit, valuation.npv if is_as_fine else None) + convexity_warnings(valuation)


def _price(job: Job, valuation: Valued, fit: TradeFit | None) -> Price:
    price = Price(float(valuation.npv), price_warnings(valuation, fit))
    return price if job.npv_only else price._replace(valuation=valuation, fit=fit.inputs if fit else None)
