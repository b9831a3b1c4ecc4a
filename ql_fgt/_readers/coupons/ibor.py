"""Ibor coupons, par or indexed, with or without a cap and a floor."""

from contextlib import suppress
from typing import Any

import QuantLib as ql

from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupons.flow import FloatingFlow, RateIndex
from ql_fgt._readers.coupons.strikes import Strikes, amount_under_default_pricer, find_strikes, plain_copy
from ql_fgt._readers.market import Dates, Market
from ql_fgt._readers.terms import Terms

# Below this rate a par and an indexed coupon can have the same amount, to rounding.
TELLING_RATE = 5e-4
_CAUSES = "a pricer with a convexity or timing adjustment"


class IborFlow(FloatingFlow):
    """A coupon known to have no cap or floor."""

    __slots__ = ("_end", "_fixing", "_start")

    def __init__(self, proxy: Any, sign: float, dates: Dates, index: RateIndex) -> None:
        super().__init__(proxy, sign, dates, index)
        fixing = native.FloatingRateCoupon_fixingDate(proxy.this)
        self._fixing = dates.serial(fixing)
        # QuantLib's pricer counts on the fixing calendar alone, which a Libor's own `valueDate` does not.
        start = native.Calendar_advance(index.calendar.this, fixing.this, index.fixing_days, ql.Days)
        self._start = dates.serial(start)
        self._end = self._estimation_end(native.IborCoupon_usingAtParCoupons())

    def _estimation_end(self, at_par: bool) -> int:
        """As in QuantLib's `IborCouponPricer::initializeCachedData`."""
        index, dates = self._index, self._dates
        if not at_par:
            return dates.serial(native.InterestRateIndex_maturityDate(index.proxy.this, dates[self._start]))
        end, fixing_days = self.accrual_end, native.FloatingRateCoupon_fixingDays(self.proxy.this)
        if fixing_days != index.fixing_days or not index.is_open(dates[end]):
            next_fixing = index.calendar.advance(ql.Date(end), -fixing_days, ql.Days)
            end = dates.serial(index.calendar.advance(next_fixing, index.fixing_days, ql.Days))
        return max(end, self._start + 1)

    def _has_fixed(self, market: Market) -> bool:
        settings = market.settings
        if self._fixing != settings.today:
            return self._fixing < settings.today
        return settings.fixed_today or self._is_published()

    def _is_published(self) -> bool:
        return self._index.has_fixing(self._dates[self._fixing])

    def add_to(self, terms: Terms, market: Market) -> None:
        if self._has_fixed(market):
            super().add_to(terms, market)
        else:
            self._add_forward(terms, market, self.proxy)

    def _add_forward(self, terms: Terms, market: Market, coupon: Any) -> tuple[float, float]:
        """Add the terms of an uncapped `coupon` with our dates. Returns the period's growth and length."""
        forecasts = market.forecasts(self._index)
        amount = native.CashFlow_amount(coupon.this)
        growth, length = self._growth(forecasts, self._end)
        rate = (growth - 1) / length
        if not self._pays(amount, rate) or abs(rate) < TELLING_RATE:
            self._end = self._pricers_end(coupon)
            growth, length = self._growth(forecasts, self._end)
            if not self._pays(amount, rate := (growth - 1) / length):
                raise self._mismatch(amount, rate, _CAUSES)
        discount, payment = market.payment(self.payment)
        times, value = market.times, self.sign * self._scale * discount
        weight = value * self._gearing / length
        fixing = max(times[self._fixing], 0.0)
        terms.add_ratio(weight * growth, payment, times[self._start], times[self._end], 1.0, fixing)
        terms.add_known(value * self._spread - weight, payment)
        return growth, length

    def _growth(self, forecasts: dict[int, float], end: int) -> tuple[float, float]:
        return forecasts[self._start] / forecasts[end], self._index.length(self._start, end, self._dates)

    def _pricers_end(self, coupon: Any) -> int:
        """Whether a pricer is par or indexed is hidden, but a copy of its coupon on a 10% curve shows it."""
        ends = {self._estimation_end(at_par) for at_par in (True, False)}
        if len(ends) == 1:
            return ends.pop()
        curve = ql.FlatForward(ql.Date(self._fixing), 0.1, ql.Actual365Fixed())
        copy = plain_copy(coupon, self._index.proxy.clone(ql.YieldTermStructureHandle(curve)))
        copy.setPricer(coupon.pricer())
        rate = copy.indexFixing()
        forecasts = {day: curve.discount(ql.Date(day)) for day in (self._start, *ends)}

        def gap(end: int) -> float:
            growth, length = self._growth(forecasts, end)
            return float(abs((growth - 1) / length - rate))

        return min(ends, key=gap)


class AnyIborFlow(IborFlow):
    """A coupon from a user's own leg: it may have a cap or a floor, and it may have no pricer."""

    __slots__ = ("_plain", "_set_amount", "_strikes")

    def __init__(self, proxy: Any, sign: float, dates: Dates, index: RateIndex) -> None:
        super().__init__(proxy, sign, dates, index)
        self._plain: Any = None
        self._strikes: Strikes | None = None
        self._set_amount: tuple[float, float] | None = None  # (fixing, amount)

    def add_to(self, terms: Terms, market: Market) -> None:
        self._add_terms(terms, market)
        with suppress(RuntimeError):  # only once asked for its rate does a coupon report a change of pricer
            self.proxy.rate()

    def _add_terms(self, terms: Terms, market: Market) -> None:
        pricer = self.proxy.pricer()
        if self._fixing <= market.settings.today:
            # QuantLib takes a cap that fixes today as decided, so no pricer reveals its strike any more.
            amount = self._amount_at_fixing() if pricer is None else self.proxy.amount()
            if self._has_fixed(market) or not self._is_uncapped(amount, pricer):
                self.add_amount(terms, market, amount)
            else:
                self._add_forward(terms, market, self._plain)
            return
        market.forecasts(self._index)  # an empty handle is reported as such, before any probing
        if self._strikes is None:
            self._strikes = find_strikes(self.proxy, self._index.proxy, self.refusal)
        growth, length = self._add_forward(terms, market, self._plain_under(pricer))
        discount, payment = market.payment(self.payment)
        times = (payment, market.times[self._start], market.times[self._end])
        resets = [(max(market.times[self._fixing], 0.0), times[1])]
        for weight, strike, side in self._option_terms(*self._strikes, length):
            terms.add_caplet(weight * discount, growth, strike, side, times, resets)

    def _plain_under(self, pricer: Any) -> Any:
        if self._plain is None:
            self._plain = plain_copy(self.proxy, self._index.proxy)
        self._plain.setPricer(ql.BlackIborCouponPricer() if pricer is None else pricer)
        return self._plain

    def _is_uncapped(self, amount: float, pricer: Any) -> bool:
        return bool(abs(amount - self._plain_under(pricer).amount()) <= self._slack)

    def _amount_at_fixing(self) -> float:
        """Lending a coupon a pricer notifies its observers, so it is done once for each fixing."""
        fixing = self.proxy.indexFixing()
        if self._set_amount is None or self._set_amount[0] != fixing:
            self._set_amount = fixing, amount_under_default_pricer(self.proxy, self.refusal)
        return self._set_amount[1]


class StubFlow(IborFlow):
    """A `StubIborCoupon`: the rate of one index, or of two weighted by the days to their maturities."""

    __slots__ = ("_parts",)

    def __init__(self, proxy: Any, sign: float, dates: Dates, index: RateIndex) -> None:
        super().__init__(proxy, sign, dates, index)
        used = [
            RateIndex(part)
            for part in proxy.stubIndexSelection().indices()
            if f"{part.name()}(" in index.name
        ]
        self._start = (
            self.cutoff
        )  # QuantLib builds a stub only if its indexes' value date is its accrual start
        ends = [dates.serial(part.proxy.maturityDate(ql.Date(self._start))) for part in used]
        weights = [1.0] * len(used)
        if len(used) == 2:
            weights = [(ends[1 - part] - self.accrual_end) / (ends[1 - part] - ends[part]) for part in (0, 1)]
        self._parts = list(zip(used, ends, weights, strict=True))

    def add_to(self, terms: Terms, market: Market) -> None:
        amount = self.proxy.amount()
        if self._has_fixed(market):
            self.add_amount(terms, market, amount)
            return
        discount, payment = market.payment(self.payment)
        start, times, rate = self._start, market.times, 0.0
        value = self.sign * self._scale * discount
        known = value * self._spread
        for index, end, share in self._parts:
            forecasts, length = market.forecasts(index), index.length(start, end, self._dates)
            growth, weight = forecasts[start] / forecasts[end], share * value * self._gearing / length
            terms.add_ratio(
                weight * growth, payment, times[start], times[end], 1.0, max(times[self._fixing], 0.0)
            )
            known -= weight
            rate += share * (growth - 1) / length
        terms.add_known(known, payment)
        if not self._pays(amount, rate):
            raise self._mismatch(amount, rate, _CAUSES)

    def _is_published(self) -> bool:
        return all(index.has_fixing(self._dates[self._fixing]) for index, _, _ in self._parts)
