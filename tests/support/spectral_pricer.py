"""A slow, independent pricer for rights on any coupons, under one to three factors with constant coefficients.

It shares no code with the package. Values live on upright boxes in the model's own factors. Each step is taken in its
own forward measure, by a Fourier series that is multiplied by the step's characteristic function and summed at the
earlier box's means. Every coupon is valued on its own fixing day. Kinks and jumps are blurred over about a node, in a
way that keeps their first moments, and the error is judged from boxes of several sizes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import QuantLib as ql
from scipy.special import ndtr

RADIUS, FADE_FROM = (
    8.0,
    7.0,
)  # standard deviations; values fade out before the box's edge, where the series wraps
BLURS = ((3.0, 1.0), (-3.0, 2.0), (1.0, 3.0))  # weights and variances, whose first two moments cancel
BLUR = 0.7  # in nodes
LEGENDRE = np.polynomial.legendre.leggauss(48)


class Factors(NamedTuple):
    curve: object
    reversions: np.ndarray
    covariance: np.ndarray  # of the Brownian increments, a year

    def loadings(self, length):
        return -np.expm1(-np.multiply.outer(length, self.reversions)) / self.reversions

    def moments(self, length):
        """Of the factors and the integral of their sum: the former's covariance, that of the two, and the latter's."""
        ages, weights = length * (LEGENDRE[0] + 1) / 2, length * LEGENDRE[1] / 2
        decays, loadings = np.exp(-np.outer(ages, self.reversions)), self.loadings(ages)
        mixed = loadings @ self.covariance
        return (
            (decays.T * weights) @ decays * self.covariance,
            weights @ (decays * mixed),
            weights @ (mixed * loadings).sum(axis=1),
        )


class Payment(NamedTuple):
    """`amount(box)` is set on `fixing` and paid on `day`. Rights that take effect by `start` deliver it."""

    start: ql.Date
    fixing: ql.Date
    day: ql.Date
    amount: Callable


class Right(NamedTuple):
    """It delivers the later payments less the price, which is paid when it takes effect."""

    decision: ql.Date
    effective: ql.Date
    price: float


def _blurred(shape, gap):
    width = BLUR * np.sqrt(sum(np.gradient(gap, axis=axis) ** 2 for axis in range(gap.ndim))) + 1e-30
    return sum(weight * shape(gap, width * variance**0.5) for weight, variance in BLURS)


def positive(gap):
    return _blurred(lambda x, s: x * ndtr(x / s) + s * np.exp(-((x / s) ** 2) / 2) / np.sqrt(2 * np.pi), gap)


def above(gap):
    return _blurred(lambda x, s: ndtr(x / s), gap)


class Box:
    def __init__(self, factors, day, size):
        self.factors, self.day, self.size, self.time = (
            factors,
            day,
            size,
            factors.curve.timeFromReference(day),
        )
        covariance, drift, self._variance = factors.moments(self.time)
        self.scores = np.linspace(-RADIUS, RADIUS, size if self.time else 1)
        self.axes = [
            self.scores * variance**0.5 - mean
            for variance, mean in zip(covariance.diagonal(), drift, strict=True)
        ]

    def move(self, day):
        """A bond over its forward price."""
        maturity, factors = self.factors.curve.timeFromReference(day), self.factors
        level = np.exp(
            (factors.moments(maturity - self.time)[2] - factors.moments(maturity)[2] + self._variance) / 2
        )
        for axis, loading in zip(self.axes, factors.loadings(maturity - self.time), strict=True):
            level = np.multiply.outer(level, np.exp(-loading * axis))
        return level

    def bond(self, day, curve=None):
        curve = curve or self.factors.curve
        return curve.discount(day) / curve.discount(self.day) * self.move(day)

    def simple_rate(self, index, start, end):
        curve = index.forwardingTermStructure()
        return (self.bond(start, curve) / self.bond(end, curve) - 1) / index.dayCounter().yearFraction(
            start, end
        )

    def rate(self, index):
        """An index's fixing on this day. A spread index must keep its `long` and `short`, whose classes it hides."""
        if isinstance(index, ql.SwapSpreadIndex):
            return self.rate(index.long) - self.rate(index.short)
        start = index.valueDate(self.day)
        if not isinstance(index, ql.SwapIndex):
            return self.simple_rate(index, start, index.maturityDate(start))
        if isinstance(index, ql.OvernightIndexedSwapIndex):
            swap = index.underlyingSwap(self.day)
        else:
            conventions = {"fixedLegTenor": index.fixedLegTenor(), "fixedLegDayCount": index.dayCounter()}
            swap = ql.MakeVanillaSwap(
                index.tenor(), index.iborIndex(), 0.0, ql.Period("0D"), effectiveDate=start, **conventions
            )
        curve = index.discountingTermStructure() or index.forwardingTermStructure()
        fixed, floating = ([ql.as_coupon(flow) for flow in swap.leg(leg)] for leg in range(2))
        rates = (
            self.simple_rate(index.iborIndex(), c.accrualStartDate(), c.accrualEndDate()) for c in floating
        )
        value = sum(
            rate * c.accrualPeriod() * self.bond(c.date(), curve)
            for rate, c in zip(rates, floating, strict=True)
        )
        return value / sum(c.accrualPeriod() * self.bond(c.date(), curve) for c in fixed)

    def seen_from(self, earlier, values):
        """The discounted expectation of this box's values."""
        if earlier.day == self.day:
            return values
        length, count = self.time - earlier.time, len(self.axes)
        covariance, drift, _ = self.factors.moments(length)
        fade = ndtr(((RADIUS + FADE_FROM) / 2 - np.abs(self.scores)) * 8 / (RADIUS - FADE_FROM))
        for axis in range(count):
            values = values * fade.reshape(-1, *[1] * axis)
        frequencies = [2 * np.pi * np.fft.fftfreq(self.size, axis[1] - axis[0]) for axis in self.axes]
        waves = np.meshgrid(*frequencies, indexing="ij", sparse=True)
        exponent = sum(covariance[i, j] * waves[i] * waves[j] for i in range(count) for j in range(count))
        series = np.fft.fftn(values, norm="forward") * np.exp(-exponent / 2)
        for i, decay in enumerate(np.exp(-self.factors.reversions * length)):
            places = decay * earlier.axes[i] - drift[i] - self.axes[i][0]
            series = np.tensordot(series, np.exp(1j * np.outer(frequencies[i], places)), (0, 0))
        return series.real * earlier.bond(self.day)


def _value_on(box, payments):
    """The payments' value on a box that is no later than any of their fixings."""
    values, later = 0.0, None
    for payment in sorted(payments, key=lambda payment: -payment.fixing.serialNumber()):
        own = later if later and later.day == payment.fixing else Box(box.factors, payment.fixing, box.size)
        values = (later.seen_from(own, values) if later else 0.0) + payment.amount(own) * own.bond(
            payment.day
        )
        later = own
    return later.seen_from(box, values) if later else np.zeros_like(box.move(box.day))


def straight_and_option(factors, payments, rights, size, sign=1.0):
    """Today's value of all the payments, and of the rights to `sign` times what they deliver."""
    legs = option = later = None
    for right in reversed(rights):
        box = Box(factors, right.decision, size)
        delivered = _value_on(box, [payment for payment in payments if payment.start >= right.effective])
        payments = [payment for payment in payments if payment.start < right.effective]
        legs = delivered + (later.seen_from(box, legs) if later else 0.0)
        hold = later.seen_from(box, option) if later else 0.0
        option, later = hold + positive(sign * (legs - right.price * box.bond(right.effective)) - hold), box
    today = Box(factors, factors.curve.referenceDate(), size)
    straight = later.seen_from(today, legs) + _value_on(today, payments)
    return straight.item(), later.seen_from(today, option).item()
