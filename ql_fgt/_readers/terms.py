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
# These are the `RateTerms.offsets` of a rate over a single period.
_ONE_PERIOD = np.array([0, 2, 3], np.int64)


class Rate(NamedTuple):
    """An index's rate over a period, which will fix at forward + sum(coefficient * (ratio**power - 1))."""

    forward: float
    ratios: Sequence[Ratio] = ()  # This is empty once the rate is known.

    def times(self, factor: float) -> "Rate":
        """Return the rate multiplied by `factor`."""
        ratios = [ratio._replace(coefficient=factor * ratio.coefficient) for ratio in self.ratios]
        return Rate(factor * self.forward, ratios)


class Part(NamedTuple):
    """One part of a coupon's payoff: `scale` times the payoff of this kind and strike, as `Parts` defines it."""

    scale: float
    kind: int
    strike: float

    def amount(self, rate: float) -> float:
        """Return the part's payoff when the rate fixes at `rate`."""
        return self.scale * intrinsic(self.kind, rate - self.strike)[0]


def set_once(fixing: float) -> Resets:
    """Return the `Resets` of a rate that fixes once, at time max(fixing, 0)."""
    times = np.array([max(fixing, 0.0)])
    return Resets(times, times)


class Period(NamedTuple):
    """A period over which 1 grows to growth * ratio = 1 + rate * length, where the ratio is 1 at today's forwards."""

    growth: float
    length: float
    start: float
    end: float

    @property
    def rate(self) -> Rate:
        """The period's simple rate,  (growth * ratio - 1) / length."""
        growth, length, start, end = self
        return Rate((growth - 1) / length, (Ratio(growth / length, start, end, 1.0),))

    def rate_terms(self, discount: float, payment: float, power: float = 1.0) -> RateTerms:
        """Return the rate as the par rate of a one-period swap, with both legs paid at the time `payment`."""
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
    """A builder of a contract's flows and coupons.

    Each `add_` method appends terms that are paid on its `day`. They are delivered by the rights `first` to `last`,
    which the caller sets beforehand.
    """

    def __init__(self, market: Market) -> None:
        self.market = market
        self.first = self.last = 0
        # This holds the fields of `Flows` term after term, because a flat list converts to arrays fastest.
        self._flows: list[float] = []
        self._coupons: list[Coupon] = []

    def add_known(self, amount: float, day: int) -> None:
        """Add a known amount that is paid on this day."""
        discount, time = self.market.payment(day)
        self._flows += (amount * discount, time, time, time, 0.0, 0.0, self.first, self.last)

    def add_floating(
        self, scale: float, gearing: float, spread: float, rate: Rate, day: int, fixing: float | None
    ) -> None:
        """Add a coupon that pays scale * (gearing * rate + spread), where the scale is nominal times accrual.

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
        """Add known amounts that are paid on sorted days. `lasts` gives the last right that delivers each."""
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
        """Add a floating coupon that is worth floating * ratio + known, given its times and those present values."""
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
        """Add a payment that is a function of a rate on its fixing day. The keywords are those of `Coupon`."""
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
        """Add options on a period's rate. They are centred on its forward, like the coupon that they cap or floor."""
        self.add_coupon(
            parts, period.rate_terms(*self.market.payment(day)), resets, day, observation, at_forward=True
        )

    def flows(self) -> Flows:
        """Return the flows that have been added, as arrays."""
        if not self._flows:
            return NO_FLOWS
        _check_finite(self._flows)
        # The last two fields are the integers `first` and `last`.
        types = [float] * (_WIDTH - 2) + [np.int64] * 2
        return Flows._make([np.fromiter(self._flows[k::_WIDTH], kind) for k, kind in enumerate(types)])

    def coupons(self) -> tuple[Coupon, ...]:
        """Return the coupons that have been added."""
        return tuple(self._coupons)

    def add_share(self, whole: "Terms", share: float) -> None:
        """Add that share of every term of `whole`."""
        for row in range(0, len(whole._flows), _WIDTH):
            size, *shape, _first, _last = whole._flows[row : row + _WIDTH]
            self._flows += (share * size, *shape, self.first, self.last)
        for coupon in whole._coupons:
            self._coupons.append(coupon.share(share, self.first, self.last))


def _check_finite(numbers: list[float]) -> None:
    """Raise FgtError if any of the numbers is NaN or infinite."""
    if not math.isfinite(sum(numbers)):
        raise FgtError(
            "a cash flow is NaN or infinite: check the trade's nominals, rates, prices and fixings"
        )
