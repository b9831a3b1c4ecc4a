"""What each of a contract's rights delivers, flows and coupons together, at scattered states."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._model.contract import Contract, Coupon
from ql_fgt._model.coupons.scattered import CouponSum
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.payoffs import Exponentials, linear_terms, linear_values


class Delivery(NamedTuple):
    """A run of rights, first to last, that all deliver a coupon as the same random payment."""

    number: int  # This is the coupon's index in its contract.
    first: int
    last: int
    convex_until: float  # as in `state_law_of`


def deliveries(coupons: tuple[Coupon, ...], times: Floats) -> Iterator[Delivery]:
    """Yield each coupon's runs of rights.

    The rights up to a coupon's fixing share one run. A later right takes the rate as set at its own time.
    """
    fixings = [coupon.resets.fixing[0] for coupon in coupons]
    listed, stops = times.tolist(), np.searchsorted(times, fixings, side="right").tolist()
    for number, (coupon, stop) in enumerate(zip(coupons, stops, strict=True)):
        if coupon.first <= (last := min(coupon.last, stop - 1)):
            yield Delivery(number, coupon.first, last, listed[last])
        for right in range(max(coupon.first, stop), coupon.last + 1):
            yield Delivery(number, right, right, listed[right])


class Payoffs:
    """Each right's payoff in today's currency, deflated to `horizon` as `payoffs` describes."""

    def __init__(self, contract: Contract, model: FactorModel, horizon: float) -> None:
        self._contract, self._model, self._horizon = contract, model, horizon
        self.linear: Exponentials = linear_terms(contract.flows, contract.times, model, horizon)
        self._sums: dict[int, CouponSum] = {}

    def values(self, right: int, states: Floats) -> Floats:
        """Return a right's deflated payoff at states of shape (points, factors), with shape (points,)."""
        values, coupons, times = (
            linear_values(self.linear, right, states),
            self._contract.coupons,
            self._contract.times,
        )
        if not coupons:
            return values
        if right not in self._sums:
            own = (run for run in deliveries(coupons, times) if run.first <= right <= run.last)
            pairs = [(coupons[run.number], run.convex_until) for run in own]
            self._sums[right] = CouponSum(pairs, self._model, times[right], self._horizon)
        return values + self._sums[right].at(states)
