"""Collects a contract's terms coupon by coupon, and turns them into arrays once. Amounts are signed."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ql_fgt._base.errors import FgtError
from ql_fgt._model.contract import (
    NO_FLOWS,
    NO_PAR_YIELD,
    Coupon,
    Flows,
    Observation,
    Parts,
    ParYield,
    RateTerms,
    Resets,
)
from ql_fgt._model.coupons.line_integrals import intrinsic
from ql_fgt._model.daily_rates import Ratio
from ql_fgt._readers.market import Market

_WIDTH = len(Flows._fields)
_ONE_PERIOD = np.array([0, 2, 3], np.int64)  # the `offsets` of a rate that is one period's


class Rate(NamedTuple):
    """An index's rate over a period. It will be  forward + sum(coefficient * (ratio**power - 1))."""

    forward: float
    ratios: Sequence[Ratio] = ()  # none once the rate is known

    def times(self, factor: float) -> "Rate":
        ratios = [ratio._replace(coefficient=factor * ratio.coefficient) for ratio in self.ratios]
        return Rate(factor * self.forward, ratios)


class Part(NamedTuple):
    """It pays `scale` times what a part of this kind and strike pays: see `Parts`."""

    scale: float
    kind: int
    strike: float

    def amount(self, rate: float) -> float:
        """What it pays once the rate is known."""
        return self.scale * intrinsic(self.kind, rate - self.strike)[0]


def set_once(fixing: float) -> Resets:
    """The resets of a rate that is set at this time, or as the curve starts if that is later."""
    times = np.array([max(fixing, 0.0)])
    return Resets(times, times)


class Period(NamedTuple):
    """Between two times, 1 grows to  growth * ratio = 1 + rate * length."""

    growth: float
    length: float
    start: float
    end: float

    @property
    def rate(self) -> Rate:
        growth, length, start, end = self
        return Rate((growth - 1) / length, (Ratio(growth / length, start, end, 1.0),))

    def rate_terms(self, discount: float, payment: float, power: float = 1.0) -> RateTerms:
        """The rate as a swap of one period, whose legs are both paid at a time that has this discount factor."""
        growth, length, start, end = self
        values = discount * growth, -discount, discount * length
        columns = (
            values,
            (payment,) * 3,
            (start, payment, payment),
            (end, payment, payment),
            (power, 0.0, 0.0),
        )
        value, bond, starts, ends, powers = np.array(columns)
        return RateTerms(value, bond, starts, ends, powers, _ONE_PERIOD)


class Terms:
    """What is added is paid on `day`, and delivered by the rights `first` to `last` as those stand at the time."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self.first = self.last = 0
        self._flows: list[
            float
        ] = []  # the fields of `Flows`, term after term, which turn into arrays fastest
        self._coupons: list[Coupon] = []

    def add_known(self, amount: float, day: int) -> None:
        discount, time = self.market.payment(day)
        self._flows += (amount * discount, time, time, time, 0.0, 0.0, self.first, self.last)

    def add_floating(
        self, scale: float, gearing: float, spread: float, rate: Rate, day: int, fixing: float | None
    ) -> None:
        """A coupon that pays  scale * (gearing * rate + spread),  the scale being nominal times accrual.

        `fixing` is the time when the rate is set, or None if it is set day by day.
        """
        discount, payment = self.market.payment(day)
        value, constant = scale * discount, rate.forward
        for coefficient, start, end, power in rate.ratios:
            weight, set_by = value * gearing * coefficient, end if fixing is None else fixing
            self._flows += (weight, payment, start, end, power, set_by, self.first, self.last)
            constant -= coefficient
        known = value * (gearing * constant + spread)
        self._flows += (known, payment, payment, payment, 0.0, 0.0, self.first, self.last)

    def add_fixed_leg(self, amounts: Iterable[float], days: list[int], lasts: Iterable[int]) -> None:
        """`add_known` for many amounts on sorted days, each with its own last right."""
        flows, first = self._flows, self.first
        for amount, discount, time, last in zip(amounts, *self.market.payments(days), lasts, strict=True):
            flows += (amount * discount, time, time, time, 0.0, 0.0, first, last)

    def add_regular(
        self,
        floating: float,
        known: float,
        payment: float,
        start: float,
        end: float,
        fixing: float,
        last: int,
    ) -> None:
        """A coupon from its times and today's values:  floating * ratio + known."""
        self._flows += (floating, payment, start, end, 1.0, fixing, self.first, last)
        self._flows += (known, payment, payment, payment, 0.0, 0.0, self.first, last)

    def add_coupon(
        self,
        parts: Sequence[Part],
        rate: RateTerms,
        resets: Resets,
        day: int,
        observation: Observation | None = None,
        *,
        at_forward: bool = False,
        par_yield: ParYield = NO_PAR_YIELD,
    ) -> None:
        """A payment that is a function of a rate on its fixing day. The keywords are those of `Coupon`."""
        discount, payment = self.market.payment(day)
        scales, kinds, strikes = zip(*parts, strict=True)
        _check_finite([*scales, *strikes, rate.value.sum()])
        arrays = Parts(discount * np.array(scales), np.array(strikes, float), np.array(kinds, np.int64))
        self._coupons.append(
            Coupon(arrays, rate, resets, payment, self.first, self.last, at_forward, par_yield, observation)
        )

    def add_on_period(
        self,
        parts: Sequence[Part],
        period: Period,
        resets: Resets,
        day: int,
        observation: Observation | None = None,
    ) -> None:
        """Options on a period's rate, valued at its forward as the coupon that they bound is."""
        self.add_coupon(
            parts, period.rate_terms(*self.market.payment(day)), resets, day, observation, at_forward=True
        )

    def flows(self) -> Flows:
        if not self._flows:
            return NO_FLOWS
        _check_finite(self._flows)
        types = [float] * (_WIDTH - 2) + [np.int64] * 2  # the fields end with `first` and `last`
        return Flows._make([np.fromiter(self._flows[k::_WIDTH], kind) for k, kind in enumerate(types)])

    def coupons(self) -> tuple[Coupon, ...]:
        return tuple(self._coupons)

    def add_share(self, whole: "Terms", share: float) -> None:
        """Add that share of every term of `whole`."""
        for row in range(0, len(whole._flows), _WIDTH):
            size, *shape, _first, _last = whole._flows[row : row + _WIDTH]
            self._flows += (share * size, *shape, self.first, self.last)
        for coupon in whole._coupons:
            self._coupons.append(coupon.share(share, self.first, self.last))


def _check_finite(numbers: list[float]) -> None:
    if not math.isfinite(sum(numbers)):
        raise FgtError(
            "a cash flow is NaN or infinite: check the trade's nominals, rates, prices and fixings"
        )
