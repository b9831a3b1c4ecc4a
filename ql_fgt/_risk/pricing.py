"""A trade's price from plain data: fit the model to it if it has targets, value it, and collect the warnings."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

from ql_fgt._base.arrays import Floats
from ql_fgt._base.batches import by_kind
from ql_fgt._base.warning import FgtWarning
from ql_fgt._fit.adjusters.adjustment import Adjustment
from ql_fgt._fit.adjusters.marks import Marks
from ql_fgt._fit.adjusters.payment_values import adjustment_warnings
from ql_fgt._fit.bootstrap.fit_warnings import fit_warnings
from ql_fgt._fit.bootstrap.scaled_models import with_typical_vols
from ql_fgt._fit.bootstrap.targets import QuotedTargets
from ql_fgt._fit.bootstrap.trade_fit import FitInputs, JointFit, TradeFit, fit_kind
from ql_fgt._induction.method import Induction, Method, Valued
from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.shifts import shifted_in_parallel
from ql_fgt._risk.trade_warnings import convexity_warnings, spread_warnings, tolerance_warnings


class Job(NamedTuple):
    """One trade in one market."""

    contract: Contract
    targets: QuotedTargets | None  # This is None unless the engine has vols and the price depends on them.
    model: FactorModel  # This is the user's model, before any fit.
    npv_only: bool = False  # If this is set, a worker sends back a `Price` without its valuation.
    scales: Floats | None = None  # If these are given, the search for the fit starts from them.
    marks: tuple[Marks, ...] = ()  # These are the market's values of the coupons that are to be adjusted.

    def adjustment(self, model: FactorModel) -> Adjustment:
        """Return the adjustment that gives the marked coupons their market values under this model."""
        return Adjustment(self.contract, self.marks, model, self.model)

    def adjusted(self, model: FactorModel) -> Contract:
        """Return the contract as this model is to value it."""
        return self.adjustment(model).contract if self.marks else self.contract

    def adjustment_for_fit(self) -> Adjustment:
        """Return the adjustment that a fit sees. It uses typical vols, as it cannot depend on the vols being fitted."""
        typical = with_typical_vols(self.model)
        return Adjustment(self.contract, self.marks, typical, typical)

    def for_fit(self) -> Contract:
        """Return the contract as a fit to the trade sees it."""
        return self.adjustment_for_fit().contract if self.marks else self.contract

    def shifted(self, shift: float) -> "Job":
        """Return the job after a parallel shift of all curves."""
        return self._replace(
            contract=shifted_in_parallel(self.contract, shift),
            targets=self.targets and self.targets.shifted(shift),
            marks=tuple(marks.shifted(shift) for marks in self.marks),
        )

    @property
    def kind(self) -> Hashable:
        """Jobs of one kind can be fitted together, and valued together."""
        return self.model.factors, self.targets and fit_kind(self.targets, self.model)


class FittedJob(NamedTuple):
    """A job with the model that prices it."""

    job: Job
    model: FactorModel
    fit: TradeFit | None  # This is set if the model is fitted to the job's own targets.
    adjustment: Adjustment | None  # This is set if the job's coupons are adjusted to market values.

    @property
    def contract(self) -> Contract:
        """The contract as the model values it."""
        return (self.adjustment or self.job).contract


class Price(NamedTuple):
    """The result of pricing one job. Only the first two fields are set if the job is `npv_only`."""

    npv: float
    warnings: tuple[FgtWarning, ...]  # The caller's thread raises these.
    valuation: Valued | None = None
    fit: FitInputs | None = None
    # If the job has marks, this holds it and the model that priced it.
    adjusted: tuple[Job, FactorModel] | None = None


@dataclass(frozen=True)
class Pricing:
    """A method, and the tolerance of any fit before it."""

    method: Method
    tolerance: float = 1e-8

    def __call__(self, jobs: list[Job]) -> list[Price]:
        """Price a batch, with one fit and one call of the method for all the jobs of a kind."""
        return by_kind(jobs, attrgetter("kind"), self._prices_of_one_kind)

    def price(self, job: Job) -> Price:
        """Return the price of one job, with its warnings."""
        return self._prices_of_one_kind([job])[0]

    def npv(self, job: Job) -> float:
        """Return the price alone, without looking for warnings."""
        return self._npvs_of_one_kind([job])[0]

    def npvs(self, jobs: list[Job]) -> list[float]:
        """Return the `npv` of each job of a batch."""
        return by_kind(jobs, attrgetter("kind"), self._npvs_of_one_kind)

    def _prices_of_one_kind(self, jobs: list[Job]) -> list[Price]:
        """Return the prices of jobs that are all of one kind."""
        fitted = self.fitted(jobs)
        return list(map(_price, fitted, self._values(fitted)))

    def _npvs_of_one_kind(self, jobs: list[Job]) -> list[float]:
        """Return the NPVs of jobs that are all of one kind."""
        return [float(valuation.npv) for valuation in self._values(self.fitted(jobs))]

    def _values(self, fitted: list[FittedJob]) -> Sequence[Valued]:
        """Return the valuations of fitted jobs that are all of one kind."""
        return self.method.value_many([each.contract for each in fitted], [each.model for each in fitted])

    def fitted(self, jobs: Sequence[Job], shared: FactorModel | None = None) -> list[FittedJob]:
        """Return jobs of one kind with their models. A `shared` model prices those that have no fit of their own."""
        found = []
        for job, fit in zip(jobs, self._fits(jobs), strict=True):
            model = fit.model if fit else shared or job.model
            found.append(FittedJob(job, model, fit, job.adjustment(model) if job.marks else None))
        return found

    def model(self, job: Job) -> FactorModel:
        """Return the model that prices the job."""
        return fit.model if (fit := self.fit(job)) else job.model

    def fit(self, job: Job) -> TradeFit | None:
        """Return the fit of the model to the job's targets, or None if it has none."""
        return self._fits([job])[0]

    def _fits(self, jobs: Sequence[Job]) -> Sequence[TradeFit | None]:
        """Return the fits of jobs of one kind. Either all of them have targets, or every fit is None."""
        trades = [
            FitInputs(job.for_fit(), job.targets, job.model, self.tolerance) for job in jobs if job.targets
        ]
        guesses = [job.scales for job in jobs if job.scales is not None]
        return JointFit(trades, guesses or None).fits() if trades else [None] * len(jobs)

    def at_tolerance(self, tolerance: float) -> "Pricing":
        """Return this pricing with the induction at another tolerance. The fit is never made looser."""
        method = (
            replace(self.method, tolerance=tolerance) if isinstance(self.method, Induction) else self.method
        )
        return Pricing(method, min(self.tolerance, tolerance))


def price_warnings(fitted: FittedJob, valuation: Valued) -> tuple[FgtWarning, ...]:
    """Return all the warnings about a job's fit, its valuation and the adjustment of its coupons."""
    job, _, fit, adjustment = fitted
    found = convexity_warnings(valuation) + tolerance_warnings(valuation)
    found += adjustment_warnings(adjustment) if adjustment else ()
    found += spread_warnings(job.contract, job.model)
    if fit is None:
        return found
    is_as_fine = isinstance(valuation, Valuation) and valuation.tolerance <= fit.inputs.tolerance
    return fit_warnings(fit, valuation.npv if is_as_fine else None, job.adjusted) + found


def _price(fitted: FittedJob, valuation: Valued) -> Price:
    """Return a job's `Price`, which keeps the valuation and the fit's inputs unless the job is `npv_only`."""
    job, model, fit, adjustment = fitted
    price = Price(float(valuation.npv), price_warnings(fitted, valuation))
    if job.npv_only:
        return price
    adjusted = (job, model) if adjustment else None
    return price._replace(valuation=valuation, fit=fit.inputs if fit else None, adjusted=adjusted)
