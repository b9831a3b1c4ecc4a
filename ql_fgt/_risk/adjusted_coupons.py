"""The chain rule from a price's gradient to its adjusted coupons, on to the market and the user's model.

The coupons are adjusted twice: under the model that prices them, and under typical vols for the fit. The dependence
on the model that prices them is left to `Sensitivities`.
"""

from typing import NamedTuple

from ql_fgt._base.arrays import Floats
from ql_fgt._fit.adjusters.adjustment import Adjustment, MarksGradient
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.shifts import market_values
from ql_fgt._risk.pricing import Job


class AdjustedGradient(NamedTuple):
    """A price's gradients to the `market_values` of the contracts that the induction and the fit have seen."""

    job: Job
    adjustment: Adjustment
    model: FactorModel  # This is the model that prices the trade.
    by_priced: Floats
    by_fitted: Floats | None  # This is None if nothing was fitted to the trade.

    def to_market(self) -> MarksGradient:
        """Return the gradient to the unadjusted market values and to the marks, summed over both adjustments."""
        found = self.adjustment.adjoint(self.by_priced)
        if self.by_fitted is None:
            return found
        market, numbers, motion = self.job.adjustment_for_fit().adjoint(self.by_fitted)
        numbers = tuple(own + other for own, other in zip(found.numbers, numbers, strict=True))
        return MarksGradient(found.market + market, numbers, found.motion + motion)

    def price_change(self, own: FactorModel) -> float:
        """Return the price, to first order and up to a constant, if the marks took their correlations from `own`."""
        job = self.job._replace(model=own)
        change = self.by_priced @ market_values(job.adjusted(self.model))
        return float(
            change if self.by_fitted is None else change + self.by_fitted @ market_values(job.for_fit())
        )
