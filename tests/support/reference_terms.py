"""What the reference pricer reads from QuantLib: the G2++ model's formulas, and a swap's flows."""

from typing import NamedTuple

import numpy as np
import QuantLib as ql

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(128)  # exact to rounding up to reversion * time = 500


def _decay_integral(rate, time):
    return -np.expm1(-rate * time) / rate


class Model:
    """dx_i = -reversion_i x_i dt + vol_i dW_i in the risk-neutral measure. The short rate is x_1 + x_2 + f(t)."""

    def __init__(self, model):
        if isinstance(model, ql.HullWhite):  # two like, independent factors add up to one
            a, sigma = model.params()
            b, rho = a, 0.0
            sigma = eta = sigma / 2**0.5
        else:
            a, sigma, b, eta, rho = model.params()
        self.curve = model.termStructure()
        self.reversions = np.array([a, b])
        self.variance_rate = np.outer([sigma, eta], [sigma, eta]) * np.array([[1, rho], [rho, 1]])

    def loading(self, span):
        """B(span): how far the log of a bond with this long to run falls with each factor."""
        return _decay_integral(self.reversions, np.asarray(span, float)[..., None])

    def covariance(self, span):
        return self.variance_rate * _decay_integral(self.reversions[:, None] + self.reversions, span)

    def drift(self, span):
        """The mean change of x over a span, beyond its decay, in the measure of the bond that ends with it."""
        left = (_NODES + 1) * span / 2
        rates = np.exp(-self.reversions * left[:, None]) * (self.loading(left) @ self.variance_rate)
        return -span / 2 * _WEIGHTS @ rates

    def log_bonds(self, time, maturities):
        """(a, b) with  P(time, maturity | x) = P(0, maturity) / P(0, time) * exp(a - b . x)."""
        b = self.loading(np.asarray(maturities) - time)
        return b @ self.drift(time) - (b @ self.covariance(time) * b).sum(-1) / 2, b


class Flow(NamedTuple):
    """Pays `amount` times the growth of P(start) / P(end) since today, if exercise is by `accrual_start`."""

    accrual_start: ql.Date
    amount: float
    payment: ql.Date
    start: ql.Date
    end: ql.Date


def swap_flows(swaption):
    """The flows that a vanilla, overnight or non-standard swaption can deliver."""
    nonstandard = isinstance(swaption, ql.NonstandardSwaption)
    swap = swaption.underlyingSwap() if nonstandard else swaption.underlying()
    sign = 1.0 if swap.type() == ql.Swap.Payer else -1.0
    today = ql.Settings.instance().evaluationDate
    first = min(date for date in swaption.exercise().dates() if date >= today)
    flows = [_fixed(coupon, -sign * coupon.amount()) for coupon in map(ql.as_coupon, swap.fixedLeg())]
    for flow in swap.floatingLeg():
        if ql.as_coupon(flow).accrualStartDate() >= first:
            flows += _floating(flow, swap.iborIndex(), sign, today)
    return flows


def _fixed(coupon, amount):
    return Flow(coupon.accrualStartDate(), amount, coupon.date(), coupon.date(), coupon.date())


def _floating(flow, index, sign, today):
    """A rate of (P(start) / P(end) - 1) / fraction is a flow that grows, and a fixed one."""
    coupon, overnight = ql.as_floating_rate_coupon(flow), ql.as_overnight_indexed_coupon(flow)
    if not overnight and coupon.fixingDate() < today:
        return [_fixed(coupon, sign * coupon.amount())]
    if overnight:
        start, *_, end = overnight.valueDates()
    else:
        start, end = _ibor_period(coupon, index)
    per_rate = sign * coupon.nominal() * coupon.accrualPeriod()
    unit = per_rate * coupon.gearing() / index.dayCounter().yearFraction(start, end)
    forecast = index.forwardingTermStructure()
    growing = unit * forecast.discount(start) / forecast.discount(end)
    fixed = per_rate * coupon.spread() - unit
    assert abs(growing + fixed - sign * coupon.amount()) < 1e-11 * abs(coupon.nominal()), (
        "coupon not understood"
    )
    return [Flow(coupon.accrualStartDate(), growing, coupon.date(), start, end), _fixed(coupon, fixed)]


def _ibor_period(coupon, index):
    calendar, days = index.fixingCalendar(), index.fixingDays()
    start = calendar.advance(coupon.fixingDate(), days, ql.Days)
    if not ql.IborCoupon.usingAtParCoupons():
        return start, index.maturityDate(start)
    next_fixing = calendar.advance(coupon.accrualEndDate(), -coupon.fixingDays(), ql.Days)
    return start, calendar.advance(next_fixing, days, ql.Days)


class Payoff(NamedTuple):
    """The swap's value on an exercise date: the sum of amounts * exp(-loadings . x)."""

    amounts: np.ndarray  # (flows,)
    loadings: np.ndarray  # (flows, 2)
    accrual_starts: np.ndarray  # (flows,) serial numbers

    def __call__(self, states):
        batches = np.array_split(states, 1 + len(states) // 20_000)
        return np.concatenate([np.exp(-batch @ self.loadings.T) @ self.amounts for batch in batches])


def payoff_on(date, flows, model):
    curve, flows = model.curve, [flow for flow in flows if flow.accrual_start >= date]

    def log_bonds(field):
        maturities = [curve.timeFromReference(getattr(flow, field)) for flow in flows]
        return model.log_bonds(curve.timeFromReference(date), maturities)

    (a_paid, b_paid), (a_start, b_start), (a_end, b_end) = map(log_bonds, ("payment", "start", "end"))
    forwards = np.array([flow.amount * curve.discount(flow.payment) for flow in flows]) / curve.discount(date)
    accrual_starts = np.array([flow.accrual_start.serialNumber() for flow in flows])
    return Payoff(forwards * np.exp(a_paid + a_start - a_end), b_paid + b_start - b_end, accrual_starts)
