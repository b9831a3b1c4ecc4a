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
    targets: QuotedTargets | None  # None unless the engine has vols, and the price depends on them
    model: FactorModel  # the user's
    npv_only: bool = False  # whether a worker should send back a `Price` without its valuation
    scales: Floats | None = None  # if given, the search for the fit starts from these
    marks: tuple[Marks, ...] = ()  # of the coupons that are to have their market values

    def adjustment(self, model: FactorModel) -> Adjustment:
        return Adjustment(self.contract, self.marks, model, self.model)

    def adjusted(self, model: FactorModel) -> Contract:
        """Return the contract as this model is to value it."""
        return self.adjustment(model).contract if self.marks else self.contract

    def adjustment_for_fit(self) -> Adjustment:
        """Return the coupons as a fit sees them, which cannot depend on the vols that it is to find."""
        typical = with_typical_vols(self.model)
        return Adjustment(self.contract, self.marks, typical, typical)

    def for_fit(self) -> Contract:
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


class Price(NamedTuple):
    npv: float
    warnings: tuple[FgtWarning, ...]  # for the caller's thread to raise
    valuation: Valued | None = None
    fit: FitInputs | None = None
    adjusted: tuple[Job, FactorModel] | None = None  # if the job has marks, with the model that priced it


@dataclass(frozen=True)
class Pricing:
    """A method, and the tolerance of any fit before it."""

    method: Method
    tolerance: float = 1e-8

    def __call__(self, jobs: list[Job]) -> list[Price]:
        """Price a batch, with one fit and one call of the method for all the jobs of a kind."""
        return by_kind(jobs, attrgetter("kind"), self._price_alike)

    def price(self, job: Job) -> Price:
        return self._price_alike([job])[0]

    def npv(self, job: Job) -> float:
        """Return the price alone, without looking for warnings."""
        return self._npvs_alike([job])[0]

    def npvs(self, jobs: list[Job]) -> list[float]:
        """Return the `npv` of each job of a batch."""
        return by_kind(jobs, attrgetter("kind"), self._npvs_alike)

    def _price_alike(self, jobs: list[Job]) -> list[Price]:
        return list(map(_price, jobs, *self._valued(jobs)))

    def _npvs_alike(self, jobs: list[Job]) -> list[float]:
        return [float(valuation.npv) for valuation in self._valued(jobs)[0]]

    def _valued(
        self, jobs: list[Job]
    ) -> tuple[Sequence[Valued], list[Adjustment | None], Sequence[TradeFit | None]]:
        """Return the valuations of some jobs of one kind, with the adjustments and the fits that came before them."""
        fits = self.fits(jobs)
        models = [(fit or job).model for job, fit in zip(jobs, fits, strict=True)]
        adjustments = [
            job.adjustment(model) if job.marks else None for job, model in zip(jobs, models, strict=True)
        ]
        contracts = [(adjustment or job).contract for job, adjustment in zip(jobs, adjustments, strict=True)]
        return self.method.value_many(contracts, models), adjustments, fits

    def model(self, job: Job) -> FactorModel:
        """Return the model that prices the job."""
        return fit.model if (fit := self.fit(job)) else job.model

    def fit(self, job: Job) -> TradeFit | None:
        return self.fits([job])[0]

    def fits(self, jobs: Sequence[Job]) -> Sequence[TradeFit | None]:
        """Return the fits of some jobs of one kind."""
        trades = [
            FitInputs(job.for_fit(), job.targets, job.model, self.tolerance) for job in jobs if job.targets
        ]
        guesses = [job.scales for job in jobs if job.scales is not None]
        return JointFit(trades, guesses or None).fits() if trades else [None] * len(jobs)

    def at_tolerance(self, tolerance: float) -> "Pricing":
        """Return the same with the induction at another tolerance. The fit is never made looser."""
        method = (
            replace(self.method, tolerance=tolerance) if isinstance(self.method, Induction) else self.method
        )
        return Pricing(method, min(self.tolerance, tolerance))


def price_warnings(
    job: Job, valuation: Valued, adjustment: Adjustment | None, fit: TradeFit | None
) -> tuple[FgtWarning, ...]:
    found = convexity_warnings(valuation) + tolerance_warnings(valuation)
    found += adjustment_warnings(adjustment) if adjustment else ()
    found += spread_warnings(job.contract, job.model)
    if fit is None:
        return found
    is_as_fine = isinstance(valuation, Valuation) and valuation.tolerance <= fit.inputs.tolerance
    return fit_warnings(fit, valuation.npv if is_as_fine else None, job.adjusted) + found


def _price(job: Job, valuation: Valued, adjustment: Adjustment | None, fit: TradeFit | None) -> Price:
    price = Price(float(valuation.npv), price_warnings(job, valuation, adjustment, fit))
    if job.npv_only:
        return price
    adjusted = (job, (fit or job).model) if adjustment else None
    return price._replace(valuation=valuation, fit=fit.inputs if fit else None, adjusted=adjusted)
