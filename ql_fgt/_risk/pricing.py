"""A trade's price from plain data: fit the model to it if it has targets, value it, and collect the warnings."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

from ql_fgt._base.arrays import Floats
from ql_fgt._base.batches import by_kind
from ql_fgt._base.warning import FgtWarning
from ql_fgt._fit.bootstrap.doubts import fit_warnings
from ql_fgt._fit.bootstrap.targets import QuotedTargets
from ql_fgt._fit.bootstrap.trade_fit import FitInputs, JointFit, TradeFit, fit_kind
from ql_fgt._induction.method import Induction, Method, Valued
from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.shifts import shifted_in_parallel
from ql_fgt._risk.trade_warnings import convexity_warnings


class Job(NamedTuple):
    """One trade in one market."""

    contract: Contract
    targets: QuotedTargets | None  # None unless the engine has vols, and the price depends on them
    model: FactorModel  # the user's
    npv_only: bool = False  # whether a worker should send back a `Price` without its valuation
    scales: Floats | None = None  # if given, the search for the fit starts from these

    def shifted(self, shift: float) -> "Job":
        """Return the job after a parallel shift of all curves."""
        return self._replace(
            contract=shifted_in_parallel(self.contract, shift),
            targets=self.targets and self.targets.shifted(shift),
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

    def _price_alike(self, jobs: list[Job]) -> list[Price]:
        fits = self.fits(jobs)
        models = [(fit or job).model for job, fit in zip(jobs, fits, strict=True)]
        return list(map(_price, jobs, self.method.value_many([job.contract for job in jobs], models), fits))

    def npv(self, job: Job) -> float:
        """Return the price alone, with no look for warnings."""
        return float(self.method.value(job.contract, self.model(job)).npv)

    def model(self, job: Job) -> FactorModel:
        """Return the model that prices the job."""
        return fit.model if (fit := self.fit(job)) else job.model

    def fit(self, job: Job) -> TradeFit | None:
        return self.fits([job])[0]

    def fits(self, jobs: Sequence[Job]) -> Sequence[TradeFit | None]:
        """Return the fits of some jobs of one kind."""
        trades = [
            FitInputs(job.contract, job.targets, job.model, self.tolerance) for job in jobs if job.targets
        ]
        guesses = [job.scales for job in jobs if job.scales is not None]
        return JointFit(trades, guesses or None).fits() if trades else [None] * len(jobs)

    def at_tolerance(self, tolerance: float) -> "Pricing":
        """Return the same with the induction at another tolerance. The fit is never made looser."""
        method = (
            replace(self.method, tolerance=tolerance) if isinstance(self.method, Induction) else self.method
        )
        return Pricing(method, min(self.tolerance, tolerance))


def price_warnings(valuation: Valued, fit: TradeFit | None) -> tuple[FgtWarning, ...]:
    if fit is None:
        return convexity_warnings(valuation)
    is_as_fine = isinstance(valuation, Valuation) and valuation.tolerance <= fit.inputs.tolerance
    return fit_warnings(fit, valuation.npv if is_as_fine else None) + convexity_warnings(valuation)


def _price(job: Job, valuation: Valued, fit: TradeFit | None) -> Price:
    price = Price(float(valuation.npv), price_warnings(valuation, fit))
    return price if job.npv_only else price._replace(valuation=valuation, fit=fit.inputs if fit else None)
