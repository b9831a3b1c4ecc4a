"""Ibor coupons, par or indexed, with or without a cap and a floor."""

from contextlib import suppress
from typing import Any

import QuantLib as ql

from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupons.flow import FloatingFlow, RateIndex, Strikes
from ql_fgt._readers.coupons.strikes import amount_under_default_pricer, find_strikes, plain_copy
from ql_fgt._readers.curves import Curves
from ql_fgt._readers.market import Dates, Market
from ql_fgt._readers.terms import Period, Rate, Reset, Terms

# Below this rate a par and an indexed coupon can have the same amount, to rounding.
TELLING_RATE = 5e-4


class IborFlow(FloatingFlow):
    """A coupon known to have no cap or floor."""

    _unsupported = "a pricer with a convexity or timing adjustment"

    def __init__(self, proxy: Any, sign: float, dates: Dates, index: RateIndex) -> None:
        super().__init__(proxy, sign, dates, index)
        self._fixing = dates.serial(native.FloatingRateCoupon_fixingDate(proxy.this))
        # QuantLib's pricer counts on the fixing calendar alone, which a Libor's own `valueDate` does not.
        self._start = index.advance(self._fixing, index.fixing_days)
        self._end = self._estimation_end(native.IborCoupon_usingAtParCoupons())
        self._published_by = [index]

    def _estimation_end(self, at_par: bool) -> int:
        """As in QuantLib's `IborCouponPricer::initializeCachedData`."""
        index = self._index
        if not at_par:
            return index.maturity(self._start)
        end, fixing_days = self._accrual_end, native.FloatingRateCoupon_fixingDays(self.proxy.this)
        if fixing_days != index.fixing_days or not index.is_open(end):
            end = index.advance(index.advance(end, -fixing_days), index.fixing_days)
        return max(end, self._start + 1)

    def _has_fixed(self, market: Market) -> bool:
        settings = market.settings
        if self._fixing != settings.today:
            return self._fixing < settings.today
        return settings.fixed_today or all(index.has_fixing(self._fixing) for index in self._published_by)

    def _fixing_time(self, market: Market) -> float:
        return max(market.times[self._fixing], 0.0)

    def add_to(self, terms: Terms) -> None:
        self._add_uncapped(terms, self.proxy)

    def _add_uncapped(self, terms: Terms, coupon: Any) -> None:
        """`coupon` is ours, or a copy of it without its cap and floor."""
        market = terms.market
        if self._has_fixed(market):
            self.add_amount(terms, coupon.amount())
        else:
            rate = self._matching([self._rate(market, coupon)], coupon.amount())
            self._add_rate(terms, rate, self._fixing_time(market))

    def _period(self, market: Market) -> Period:
        return self._index.period(market, self._start, self._end)

    def _rate(self, market: Market, coupon: Any) -> Rate:
        rate = self._period(market).rate
        if abs(coupon.amount() - self._amount(rate)) <= self._slack and abs(rate.forward) >= TELLING_RATE:
            return rate
        self._end = self._pricers_end(coupon)
        return self._period(market).rate

    def _pricers_end(self, coupon: Any) -> int:
        """Whether a pricer is par or indexed is hidden, but a copy of its coupon on a 10% curve shows it."""
        ends = {self._estimation_end(at_par) for at_par in (True, False)}
        if len(ends) == 1:
            return ends.pop()
        curve = ql.YieldTermStructureHandle(ql.FlatForward(ql.Date(self._fixing), 0.1, ql.Actual365Fixed()))
        index, market = (
            RateIndex(self._index.proxy.clone(curve), self._dates),
            Market(Curves(curve), self._dates),
        )
        copy = plain_copy(coupon, index.proxy)
        copy.setPricer(coupon.pricer())
        rate = copy.indexFixing()
        return min(ends, key=lambda end: abs(index.period(market, self._start, end).rate.forward - rate))


class AnyIborFlow(IborFlow):
    """A coupon from a user's own leg: it may have a cap or a floor, and it may have no pricer."""

    _plain: Any = None  # a copy with no cap or floor
    _strikes: Strikes | None = None
    _set_amount: tuple[float, float] | None = None  # (fixing, amount)

    def add_to(self, terms: Terms) -> None:
        market, pricer = terms.market, self.proxy.pricer()
        self._plain = self._plain or plain_copy(self.proxy, self._index.proxy)
        self._plain.setPricer(pricer or ql.BlackIborCouponPricer())
        if self._fixing <= market.settings.today:
            # QuantLib takes a cap that fixes today as decided, so no pricer reveals its strike any more.
            amount = self._amount_at_fixing() if pricer is None else self.proxy.amount()
            if self._has_fixed(market) or abs(amount - self._plain.amount()) > self._slack:
                self.add_amount(terms, amount)
            else:
                self._add_uncapped(terms, self._plain)
        else:
            self._add_uncapped(terms, self._plain)
            self._strikes = self._strikes or find_strikes(self.proxy, self._index.proxy, self.refusal)
            period = self._period(market)
            self._add_options(terms, self._strikes, period, [Reset(self._fixing_time(market), period.start)])
        with suppress(RuntimeError):  # only once asked for its rate does a coupon report a change of pricer
            self.proxy.rate()

    def _amount_at_fixing(self) -> float:
        """Lending a coupon a pricer notifies its observers, so it is done once for each fixing."""
        fixing = self.proxy.indexFixing()
        if self._set_amount is None or self._set_amount[0] != fixing:
            self._set_amount = fixing, amount_under_default_pricer(self.proxy, self.refusal)
        return self._set_amount[1]


class StubFlow(IborFlow):
    """A `StubIborCoupon`: the rate of one index, or of two weighted by the days to their maturities."""

    def __init__(self, proxy: Any, sign: float, dates: Dates, index: RateIndex) -> None:
        super().__init__(proxy, sign, dates, index)
        offered = proxy.stubIndexSelection().indices()
        self._published_by = [RateIndex(part, dates) for part in offered if f"{part.name()}(" in index.name]
        # QuantLib builds a stub only if its indexes' value date is its accrual start.
        self._start = self.cutoff
        self._ends = [part.maturity(self._start) for part in self._published_by]

    def _rate(self, market: Market, coupon: Any) -> Rate:
        shares = [1.0]
        if len(self._ends) == 2:
            near, far = self._ends
            shares = [(far - self._accrual_end) / (far - near), (self._accrual_end - near) / (far - near)]
        parts = zip(shares, self._published_by, self._ends, strict=True)
        rates = [index.period(market, self._start, end).rate.times(share) for share, index, end in parts]
        return Rate(sum(rate.forward for rate in rates), [ratio for rate in rates for ratio in rate.ratios])
