"""Overnight coupons with a cap or a floor."""

from typing import Any

import QuantLib as ql

from ql_fgt._readers.coupons.caches import fresh_rate
from ql_fgt._readers.coupons.floating import FloatingFlow, Forecast, Strikes
from ql_fgt._readers.coupons.index import RateIndex
from ql_fgt._readers.coupons.overnight import OvernightFlow
from ql_fgt._readers.market import Dates, Market
from ql_fgt._readers.terms import Rate, Terms


class CappedOvernightFlow(OvernightFlow):
    """An overnight coupon with a cap or floor on the period's compounded rate."""

    def __init__(self, proxy: Any, sign: float, dates: Dates, index: RateIndex) -> None:
        super().__init__(proxy.underlying(), sign, dates, index)
        self._capped = proxy
        self._strikes = Strikes(*(None if k == ql.nullDouble() else k for k in (proxy.cap(), proxy.floor())))

    def _forecast(self, market: Market) -> Forecast:
        return super()._forecast(market)._replace(strikes=self._strikes)

    def _with_underlying(self, coupon: ql.OvernightIndexedCoupon) -> FloatingFlow:
        capped = self._capped
        terms = capped.cap(), capped.floor(), capped.nakedOption(), False
        return CappedOvernightFlow(
            ql.CappedFlooredOvernightIndexedCoupon(coupon, *terms), self.sign, self._dates, self._index
        )

    def accrued_amount(self, day: int) -> float:
        """Return the accrued interest, with the cap and floor applied to the rate compounded so far."""
        scale = self._scale * (self.accrued_share(day) - self.trades_ex_coupon(day))
        plain = rate = super().accrued_amount(day) / scale if scale else 0.0
        for bound, level in zip((min, max), self._strikes, strict=True):
            rate = rate if level is None else bound(rate, level)
        return float(
            scale * (self._naked_quantity() * (rate - plain) if self._capped.nakedOption() else rate)
        )

    def past_rate_cancels(self) -> bool:
        return False

    def _known_rate(self) -> Rate:
        """Return the fixed rate without any rounding, because QuantLib applies the cap before it rounds."""
        return self._rate_of(self._scale * fresh_rate(self.proxy))

    def _add(self, terms: Terms, forecast: Forecast) -> None:
        if self._capped.nakedOption():
            self._add_options(terms, forecast, self._naked_quantity())
        else:
            super()._add(terms, forecast)

    def _naked_quantity(self) -> float:
        """Return the position, 1 or -1, that a naked option holds in a long floor and a short cap."""
        # QuantLib reverses the sign of a naked call on the index if there is no put as well. Under a positive gearing
        # that call is the cap, which is then held long. Under a negative one it is the floor, then held short.
        put = self._strikes.floor if self._gearing > 0 else self._strikes.cap
        return -1.0 if put is None else 1.0
