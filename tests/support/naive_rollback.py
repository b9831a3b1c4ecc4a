"""Hull-White by dense matrices on one fine grid, from QuantLib's coupons and the textbook's formulas alone."""

import numpy as np
import QuantLib as ql
from scipy.special import ndtr

REVERSION, VOLATILITY = 0.05, 0.008  # those of Desk.hull_white


def loading(length):
    return -np.expm1(-REVERSION * length) / REVERSION


def variance(time):
    return -(VOLATILITY**2) * np.expm1(-2 * REVERSION * time) / (2 * REVERSION)


class Rollback:
    """Values are arrays over the short rate less today's forward, which has mean 0 under its date's measure."""

    def __init__(self, discount, forecast=None, nodes=801):
        self.discount, self.forecast = discount, forecast or discount
        self.time, self.deviations = discount.timeFromReference, np.linspace(-7, 7, nodes)

    def states(self, date):
        return self.deviations * np.sqrt(variance(self.time(date)))

    def bond(self, date, maturity, curve=None):
        curve, time = curve or self.discount, self.time(date)
        slope = loading(self.time(maturity) - time)
        forward = curve.discount(maturity) / curve.discount(date)
        return forward * np.exp(-slope * self.states(date) - slope**2 * variance(time) / 2)

    def step_back(self, values, date, later):
        """The first axis is the state's."""
        time, step = self.time(date), self.time(later) - self.time(date)
        means = np.exp(-REVERSION * step) * (self.states(date) + loading(step) * variance(time))
        exponents = (self.states(later) - means[:, None]) ** 2 / (2 * variance(step))
        kernel = np.exp(np.maximum(exponents.min(axis=1, keepdims=True) - exponents, -60))
        return (self.bond(date, later) / kernel.sum(axis=1) * (kernel @ values).T).T

    def today(self, values, date):
        return self.discount.discount(date) * np.average(values, weights=np.exp(-(self.deviations**2) / 2))

    def option(self, rights):
        """`rights` maps a date to (owner, payoff) pairs: 1 if the holder chooses, -1 if the issuer does."""
        values, later = np.zeros(len(self.deviations)), None
        for date in sorted(rights, reverse=True):
            values = values if later is None else self.step_back(values, date, later)
            for owner, payoff in rights[date]:
                values = owner * np.maximum(owner * values, owner * payoff)
            later = date
        return self.today(values, later)

    def flow(self, date, flow, cap=None, floor=None):
        """A known amount, or a par Ibor coupon that fixes on or after `date`."""
        coupon, discount = ql.as_floating_rate_coupon(flow), self.bond(date, flow.date())
        if coupon is None:
            return flow.amount() * discount
        start, end, length = coupon.accrualStartDate(), coupon.accrualEndDate(), coupon.accrualPeriod()
        growth = self.bond(date, start, self.forecast) / self.bond(date, end, self.forecast)
        fixing = self.time(coupon.fixingDate())
        slope = loading(self.time(end) - fixing) - loading(self.time(start) - fixing)
        deviation = slope * np.sqrt(variance(fixing - self.time(date))) + 1e-30
        amount = growth - 1 + coupon.spread() * length
        for side, level in ((1, cap), (-1, floor)):
            if level is not None:
                strike = 1 + (level - coupon.spread()) * length
                d1 = np.log(growth / strike) / deviation + deviation / 2
                amount = amount - growth * ndtr(side * d1) + strike * ndtr(side * (d1 - deviation))
        return coupon.nominal() * amount * discount
