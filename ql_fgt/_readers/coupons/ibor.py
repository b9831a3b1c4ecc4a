"""Ibor coupons, par or indexed, with or without a cap and a floor."""

from functools import partial
from typing import Any

import QuantLib as ql

from ql_fgt._base.warning import FgtConventionWarning, warn
from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupons.caches import fresh_amount, set_pricer
from ql_fgt._readers.coupons.floating import NO_STRIKES, FloatingFlow, Forecast, Strikes
from ql_fgt._readers.coupons.index import RateIndex
from ql_fgt._readers.coupons.strikes import amount_under_default_pricer, find_strikes, plain_copy
from ql_fgt._readers.curves import Curves
from ql_fgt._readers.hidden_pricers import coupon_pricer, is_plain_ibor, is_plain_with_hidden_pricer
from ql_fgt._readers.market import Dates, Market
from ql_fgt._readers.releases import HIDES_PRICERS, failure, upgrade
from ql_fgt._readers.terms import Period, Rate

# Below this rate a par and an indexed coupon can have the same amount, to rounding.
MIN_DISTINGUISHING_RATE = 5e-4
# This is the rounding error of a forward rate, which is a small difference of discount factors.
_RATE_ROUNDING = 1e-13


def _warn_of_hidden_convention(where: str) -> None:
    """Warn that a coupon's par or indexed convention had to be guessed. `where` names the circumstance."""
    warn(
        FgtConventionWarning,
        f"{where}, an Ibor coupon hides whether it is par or indexed. It is taken to follow "
        f"ql.IborCoupon.usingAtParCoupons(): if it was built otherwise, {upgrade()}",
    )


class IborFlow(FloatingFlow):
    """An Ibor coupon that is known to have no cap or floor."""

    _unsupported = "a pricer with a convexity or timing adjustment"

    def __init__(self, proxy: Any, sign: float, dates: Dates, index: RateIndex) -> None:
        super().__init__(proxy, sign, dates, index)
        self._fixing = dates.serial(native.FloatingRateCoupon_fixingDate(proxy.this))
        # QuantLib's pricer counts on the fixing calendar alone, which a Libor's own `valueDate` does not.
        self._start = index.advance(self._fixing, index.fixing_days)
        self._end = self._estimation_end(native.IborCoupon_usingAtParCoupons())

    def _estimation_end(self, at_par: bool) -> int:
        """Return the last day of the rate's period, as `IborCouponPricer::initializeCachedData` computes it."""
        index = self._index
        if not at_par:
            return index.maturity(self._start)
        end, fixing_days = self._accrual_end, native.FloatingRateCoupon_fixingDays(self.proxy.this)
        if fixing_days != index.fixing_days or not index.is_open(end):
            end = index.advance(index.advance(end, -fixing_days), index.fixing_days)
        return max(end, self._start + 1)

    def _has_fixed(self, market: Market) -> bool:
        """Return whether every index of the coupon has fixed."""
        # Nearly all coupons fix later, and asking the indexes is slow.
        if self._fixing > market.settings.today:
            return False
        return all(index.has_fixed(self._fixing, market.settings) for index in self.indexes)

    def _forecast(self, market: Market) -> Forecast:
        return self._forecast_of(self.proxy, market)

    def _forecast_unchecked(self, market: Market) -> Forecast:
        if not is_plain_ibor(self.proxy):
            return super()._forecast_unchecked(market)
        if self._has_fixed(market):
            return self._forecast(market)
        if len(self._possible_ends()) > 1:
            _warn_of_hidden_convention("on an index with no forecast curve")
        period = self._index.period(market, self._start, self._end)
        return Forecast(period.rate, period, max(market.times[self._fixing], 0.0))

    def _forecast_of(self, coupon: Any, market: Market) -> Forecast:
        """Return the forecast, checked against `coupon`, which is this coupon or a copy without its cap and floor."""
        if self._has_fixed(market):
            return Forecast(self._matching([Rate(coupon.indexFixing())], coupon))
        rate, period = self._unfixed_rate(market, coupon)
        return Forecast(self._matching([rate], coupon), period, max(market.times[self._fixing], 0.0))

    def _unfixed_rate(self, market: Market, coupon: Any) -> tuple[Rate, Period | None]:
        """Return the rate of a coupon that has not fixed, and its period if it has a single one."""
        period = self._index.period(market, self._start, self._end)
        rate = period.rate
        gap = native.CashFlow_amount(coupon.this) - self._amount(rate)
        if abs(gap) <= self._slack and abs(rate.forward) >= MIN_DISTINGUISHING_RATE:
            return rate, period
        self._end = self._pricers_end(market, coupon)
        period = self._index.period(market, self._start, self._end)
        return period.rate, period

    def _possible_ends(self) -> set[int]:
        """Return the distinct last days that the rate's period has under the par and the indexed convention."""
        return {self._estimation_end(at_par) for at_par in (True, False)}

    def _pricers_end(self, market: Market, coupon: Any) -> int:
        """Return the end of the rate's period under the coupon's pricer, which depends on whether it is par or indexed.

        The bindings hide that setting, but the fixing of a copy of the coupon on a 10% curve reveals it.
        """
        ends = self._possible_ends()
        if len(ends) == 1:
            return ends.pop()
        if HIDES_PRICERS:  # The pricer cannot be set on a copy, so today's curve has to decide.
            rate = coupon.indexFixing()
            gaps = {
                end: abs(self._index.period(market, self._start, end).rate.forward - rate) for end in ends
            }
            if max(gaps.values()) > _RATE_ROUNDING:
                return min(ends, key=gaps.__getitem__)
            _warn_of_hidden_convention("at a rate of zero")
            return self._end
        curve = ql.YieldTermStructureHandle(ql.FlatForward(ql.Date(self._fixing), 0.1, ql.Actual365Fixed()))
        index = RateIndex(self._index.proxy.clone(curve), self._dates)
        market = Market(Curves(curve), self._dates)
        copy = plain_copy(coupon, index.proxy)
        set_pricer(copy, coupon.pricer())
        rate = copy.indexFixing()
        return min(ends, key=lambda end: abs(index.period(market, self._start, end).rate.forward - rate))


class AnyIborFlow(IborFlow):
    """An Ibor coupon from a user's own leg, which may have a cap or a floor and may have no pricer."""

    _plain: Any = None  # This is a copy of the coupon with no cap or floor.
    _strikes: Strikes | None = None
    _set_amount: tuple[float, float] | None = None  # This caches the last fixing and the amount that it gave.

    def _forecast(self, market: Market) -> Forecast:
        """Return the coupon's rate with its cap and floor, which are found by probing the first time."""
        if is_plain_with_hidden_pricer(self.proxy):
            return super()._forecast(market)
        if self._has_fixed(market):
            return Forecast(self._rate_of(self._amount_at_fixing()))
        later = self._fixing > market.settings.today
        if later and self._strikes is None:
            self._strikes = find_strikes(self.proxy, self._index.proxy, self.refusal)
        self._plain = self._plain or plain_copy(self.proxy, self._index.proxy)
        set_pricer(self._plain, coupon_pricer(self.proxy) or ql.BlackIborCouponPricer())
        forecast = self._forecast_of(self._plain, market)
        # Only once asked for its rate does a coupon report a change of pricer.
        failure(partial(native.Coupon_rate, self.proxy.this))
        if later:
            return Forecast(forecast.rate, forecast.period, forecast.fixing, self._strikes or NO_STRIKES)
        # QuantLib takes a cap that fixes today as decided, so no pricer reveals its strike any more.
        amount = self._amount_at_fixing()
        binds = abs(amount - self._amount(forecast.rate)) > self._slack
        return Forecast(self._rate_of(amount)) if binds else forecast

    def accrued_amount(self, day: int) -> float:
        return self._amount_at_fixing() * (self.accrued_share(day) - self.trades_ex_coupon(day))

    def _amount_at_fixing(self) -> float:
        """Return the coupon's amount, with any cap or floor applied, as QuantLib's pricer gives it."""
        if is_plain_with_hidden_pricer(self.proxy) or coupon_pricer(self.proxy) is not None:
            return fresh_amount(self.proxy)
        # Lending a coupon a pricer notifies its observers, so it is done once for each fixing.
        fixing = self.proxy.indexFixing()
        if self._set_amount is None or self._set_amount[0] != fixing:
            self._set_amount = (
                fixing,
                amount_under_default_pricer(self.proxy, self._index.proxy, self.refusal),
            )
        return self._set_amount[1]


class StubFlow(IborFlow):
    """A `StubIborCoupon`, which pays one index's rate or interpolates linearly in days between two."""

    def __init__(self, proxy: Any, sign: float, dates: Dates, index: RateIndex) -> None:
        super().__init__(proxy, sign, dates, index)
        offered = proxy.stubIndexSelection().indices()
        self.indexes = [RateIndex(part, dates) for part in offered if f"{part.name()}(" in index.name]
        # QuantLib builds a stub only if its indexes' value date is its accrual start.
        self._start = self.cutoff

    def _unfixed_rate(self, market: Market, coupon: Any) -> tuple[Rate, Period | None]:
        periods = [index.period(market, self._start, index.maturity(self._start)) for index in self.indexes]
        if len(periods) == 1:
            return periods[0].rate, periods[0]
        near, far = (index.maturity(self._start) for index in self.indexes)
        share = (far - self._accrual_end) / (far - near)
        first, second = periods[0].rate.times(share), periods[1].rate.times(1 - share)
        return Rate(first.forward + second.forward, [*first.ratios, *second.ratios]), None
