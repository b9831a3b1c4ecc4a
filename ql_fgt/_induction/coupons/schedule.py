"""On which date each coupon is valued, so that the cost is linear in the dates.

A coupon's deflated value is a martingale. Let Q[k] be the value on date k of the coupons that its first right delivers,
leaving out any that no other date does. The induction rolls back W = V - Q in place of the option's value V:

    hold - Q[k] = E[W[k + 1]] + (E[Q[k + 1]] - Q[k]),        payoff - Q[k] = flows + (coupons delivered - Q[k]).

Each bracket holds only the few coupons that start or stop being delivered on date k, and Q[0] is valued from today.
"""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Ints
from ql_fgt._base.matrices import Vector
from ql_fgt._model.contract import Contract, Coupon
from ql_fgt._model.coupons.rates import central_derivatives
from ql_fgt._model.coupons.scattered import CouponSum
from ql_fgt._model.coupons.state_law import StateLaw, state_law_of
from ql_fgt._model.delivered import Delivery, deliveries
from ql_fgt._model.factors import FactorModel


class Entry(NamedTuple):
    """A coupon as it is counted at one time, with its rate to first order at the centre of the state."""

    coupon: Coupon
    number: int  # This is the coupon's index in its contract.
    sign: float
    time: float
    convex_until: float
    state_law: StateLaw
    level: float
    gradient: Vector  # This is the rate's gradient in the state on the fixing day.


class CouponSchedule:
    """The coupons to value on each date.

    `in_hold[date]` and `in_payoff[right]` are the two brackets above, and `today` is Q[0].
    """

    def __init__(self, contract: Contract, model: FactorModel, horizon: float, date_offsets: Ints) -> None:
        self._coupons, self._model, self.horizon = contract.coupons, model, horizon
        self._offsets = offsets = date_offsets.tolist()
        self._times = contract.times[date_offsets[:-1]].tolist()
        self._date_of = np.repeat(np.arange(len(self._times)), np.diff(date_offsets)).tolist()
        self._deliveries = list(deliveries(contract.coupons, contract.times))
        self.in_hold: list[list[Entry]] = [[] for _ in self._times]
        self.in_payoff: list[list[Entry]] = [[] for _ in contract.times]
        self.today = [self._entry(run, 1.0, 0.0, 0.0) for run in self._deliveries if self._is_in_q(run, 0)]
        for run in self._deliveries:
            first_date = self._date_of[run.first]
            for date in {max(first_date - 1, 0), first_date, self._date_of[run.last]}:
                time, own = self._times[date], self._is_in_q(run, date)
                if sign := self._is_in_q(run, date + 1) - own:
                    self.in_hold[date].append(self._entry(run, sign, time, horizon))
                for right in range(offsets[date], offsets[date + 1]):
                    if sign := (run.first <= right <= run.last) - own:
                        self.in_payoff[right].append(self._entry(run, sign, time, horizon))

    def _is_in_q(self, run: Delivery, date: int) -> bool:
        """Return whether a run counts in Q[date]: it spans several dates, and includes this date's first right."""
        on_several_dates = self._date_of[run.first] < self._date_of[run.last]
        return bool(on_several_dates and run.first <= self._offsets[date] <= run.last)

    def _entry(self, run: Delivery, sign: float, time: float, horizon: float) -> Entry:
        """Return the entry that counts `sign` times a run's coupon at `time`, deflated to `horizon`."""
        coupon = self._coupons[run.number]
        state_law = state_law_of(coupon, self._model, time, horizon, run.convex_until)
        level, gradient, _ = central_derivatives(coupon.rate, state_law)
        return Entry(coupon, run.number, float(sign), time, run.convex_until, state_law, level, gradient)

    def left_out(self, date: int, time: float) -> CouponSum:
        """Return the expectation of Q[date], which the rolled-back values lack, at a time up to that date."""
        runs = (run for run in self._deliveries if self._is_in_q(run, date))
        return CouponSum(
            [(self._coupons[run.number], run.convex_until) for run in runs], self._model, time, self.horizon
        )
