"""Collects a contract's terms coupon by coupon, and turns them into arrays once. Amounts are signed."""

import math
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ql_fgt._base.errors import FgtError
from ql_fgt._model.contract import NO_CAPLETS, NO_FLOWS, Caplets, Flows
from ql_fgt._model.daily_rates import Ratio
from ql_fgt._readers.market import Market

_CAPLET_WIDTH = Caplets._fields.index("reset_offsets")


class Rate(NamedTuple):
    """An index's rate over a period. It will be  forward + sum(coefficient * (ratio**power - 1))."""

    forward: float
    ratios: Sequence[Ratio] = ()  # none once the rate is known

    def times(self, factor: float) -> "Rate":
        ratios = [ratio._replace(coefficient=factor * ratio.coefficient) for ratio in self.ratios]
        return Rate(factor * self.forward, ratios)


class Reset(NamedTuple):
    """The time when a part of a period is set, and the time when that part starts."""

    fixing: float
    start: float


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


class Terms:
    """What is added is paid on `day`, and delivered by the rights `first` to `last` as those stand at the time."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self.first = self.last = 0
        # The fields of `Flows` and of `Caplets`, term after term: flat lists turn into arrays fastest.
        self._flows: list[float] = []
        self._caplets: list[float] = []
        self._resets: list[Sequence[Reset]] = []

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

    def add_option(
        self, scale: float, side: float, strike: float, period: Period, resets: Sequence[Reset], day: int
    ) -> None:
        """scale * max(side * (rate - strike), 0)  on the period's rate, as an option on its growth."""
        growth, length, start, end = period
        if (struck := 1 + strike * length) > 0:
            discount, payment = self.market.payment(day)
            weight = scale * discount / length
            self._caplets += (weight, growth, struck, side, payment, start, end, self.first, self.last)
            self._resets.append(resets)
        elif side > 0:  # growth is positive, so this caplet is always exercised and such a floorlet never
            self.add_floating(scale, 1.0, -strike, period.rate, day, resets[-1].fixing)

    def flows(self) -> Flows:
        return Flows._make(_columns(self._flows, len(Flows._fields))) if self._flows else NO_FLOWS

    def caplets(self) -> Caplets:
        if not self._caplets:
            return NO_CAPLETS
        offsets = np.array([0, *accumulate(map(len, self._resets))], np.int64)
        fixing, start = np.array([reset for resets in self._resets for reset in resets]).T.copy()
        return Caplets._make((*_columns(self._caplets, _CAPLET_WIDTH), offsets, fixing, start))

    def add_share(self, whole: "Terms", share: float) -> None:
        """Add that share of every term of `whole`."""
        for source, target, width in (
            (whole._flows, self._flows, len(Flows._fields)),
            (whole._caplets, self._caplets, _CAPLET_WIDTH),
        ):
            for row in range(0, len(source), width):
                size, *shape, _first, _last = source[row : row + width]
                target += (share * size, *shape, self.first, self.last)
        self._resets += whole._resets


def _columns(rows: list[float], width: int) -> list[Any]:
    """An array for each of `width` fields, which end with `first` and `last`."""
    if not math.isfinite(sum(rows)):
        raise FgtError(
            "a cash flow is NaN or infinite: check the trade's nominals, rates, prices and fixings"
        )
    return [np.fromiter(rows[k::width], float if k < width - 2 else np.int64) for k in range(width)]
