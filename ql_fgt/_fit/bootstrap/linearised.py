"""What a contract's rights deliver, with each coupon replaced by the flows that hedge it today.

A coupon's value is a function of its `market_values`, and each of those moves with the curves as a flow does. So its
hedge has one flow for each, worth that value times the coupon's derivative to it. A coupon's own second derivative is
left out, because it comes from the strike of an option, and matching it would distort the length of the swap.
"""

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._fit.bootstrap.scaled_models import with_typical_vols
from ql_fgt._fit.bootstrap.swaps import market_gradient
from ql_fgt._fit.quoted_options import joined_flows
from ql_fgt._model.contract import Contract, Coupon, Flows
from ql_fgt._model.coupons.today import gradient_today, todays_state_law
from ql_fgt._model.factors import FactorModel

# This step in the log of a market value moves a rate by under a hundredth of a day's standard deviation.
_STEP = 3e-7


class LinearisedFlows:
    """The flows that a contract's rights deliver, with its coupons replaced by their hedges.

    `flows` holds the contract's own flows. Then each coupon has one flow for its payment, and one for each term of its
    rate.
    """

    def __init__(self, contract: Contract, model: FactorModel) -> None:
        self._contract, self._coupons, self._count = contract, contract.coupons, len(contract.flows.value)
        typical = with_typical_vols(model) if self._coupons else model
        self._state_laws = [todays_state_law(coupon, typical) for coupon in self._coupons]
        self._gradients = list(map(gradient_today, self._coupons, self._state_laws))
        hedges = (
            _hedge(c, own.weight, own.value) for c, own in zip(self._coupons, self._gradients, strict=True)
        )
        self.flows = joined_flows(contract.flows, *hedges)

    def adjoint(self, by_value: Floats) -> Floats:
        """Carry a gradient to `flows.value` back to the contract's `market_values`."""
        by_coupons, start = [], self._count
        for coupon, state_law, own in zip(self._coupons, self._state_laws, self._gradients, strict=True):
            weight, strike, value = coupon.market_values
            by_payment, by_terms = by_value[start], by_value[start + 1 : (start := start + 1 + len(value))]
            # The hedge's values are  v * dV/dv,  so their gradient needs the Hessian times  v * by_value.  The first
            # flow's is V itself, and a rate does not change when all of its terms are scaled alike.
            by_market = by_payment * own.market
            by_terms = by_terms - by_terms.min()
            by_market[-len(value) :] += by_terms * own.value
            if size := by_terms.max():
                move = value * by_terms * (_STEP / size)
                up, down = (
                    gradient_today(
                        coupon.with_market_values(weight, strike, value + side * move), state_law
                    ).market
                    for side in (1, -1)
                )
                by_market += (up - down) * size / (2 * _STEP)
            by_coupons.append(by_market)
        return market_gradient(self._contract, np.concatenate([by_value[: self._count], *by_coupons]))


def _hedge(coupon: Coupon, by_weight: Floats, by_value: Floats) -> Flows:
    """Return the flows that hedge a coupon, given its derivatives to its parts' weights and its rate's terms."""
    rate, payment = coupon.rate, coupon.payment
    values = np.append(coupon.parts.weight @ by_weight, rate.value * by_value)
    bonds, starts, ends = (np.append(payment, times) for times in (rate.bond, rate.start, rate.end))
    first, last = (np.full(len(values), right) for right in (coupon.first, coupon.last))
    return Flows(values, bonds, starts, ends, np.append(0.0, rate.power), ends, first, last)
