"""Coupons on a rate that is not that of their own period: CMS, CMS spread, and Ibor in arrears."""

from typing import Any

from ql_fgt._model.contract import LINEAR, RateTerms
from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupons.fixing_rates import FixingRate, forward_of
from ql_fgt._readers.coupons.floating import NO_STRIKES, FloatingFlow, Forecast, Strikes
from ql_fgt._readers.market import Dates, Market, iso
from ql_fgt._readers.terms import Part, Rate, Terms, set_once


class FixingFlow(FloatingFlow):
    """A coupon that pays an index's fixing, with a gearing, a spread, a cap and a floor.

    The model supplies the convexity adjustment. The coupon's pricer is read only under `use_pricers`.
    """

    follows_funding = False

    def __init__(self, proxy: Any, sign: float, dates: Dates, rate: FixingRate, strikes: Strikes) -> None:
        super().__init__(proxy, sign, dates, rate.indexes[0])
        self._rate, self._strikes = rate, strikes
        self.indexes, self.observables = rate.indexes, rate.observables
        self._fixing = dates.serial(native.FloatingRateCoupon_fixingDate(proxy.this))

    def add_to(self, terms: Terms) -> None:
        self._add_parts(terms, self._parts())

    def add_options(self, terms: Terms, strikes: Strikes, quantity: float) -> None:
        self._check_uncapped(self._strikes)
        self._add_parts(terms, self._options(strikes, quantity))

    def _parts(self) -> list[Part]:
        """Return the coupon's payoff on its index: a linear part, and an option for any cap and any floor."""
        plain = Part(self.sign * self._scale * self._gearing, LINEAR, -self._spread / self._gearing)
        return [plain] if self._strikes == NO_STRIKES else [plain, *self._options(self._strikes, 1.0)]

    def _add_parts(self, terms: Terms, parts: list[Part]) -> None:
        """Add these payoffs on the index's fixing, as a known amount if it has fixed."""
        market = terms.market
        if self._rate.has_fixed(self._fixing, market.settings):
            fixing = self._rate.past_fixing(self._fixing)
            terms.add_known(sum(part.amount(fixing) for part in parts), self.payment)
        else:
            rate, resets = self._unfixed_rate(market), set_once(market.times[self._fixing])
            terms.add_coupon(parts, rate, resets, self.payment, self._observation(market, parts))

    def _quoted_rates(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return self._rate.tenors, self._rate.gearings

    def _unfixed_rate(self, market: Market) -> RateTerms:
        """Return the index's rate on the fixing day as `RateTerms`."""
        return self._rate.terms(market, self._fixing)

    def _forecast(self, market: Market) -> Forecast:
        if self._rate.has_fixed(self._fixing, market.settings):
            return Forecast(Rate(self._rate.past_fixing(self._fixing)))
        return Forecast(Rate(forward_of(self._unfixed_rate(market))))

    def _forecast_on_any_curve(self, market: Market) -> Forecast:
        """Return the forecast. No curve need be lent to the index, because the coupon's amount is not read."""
        return self._forecast(market)

    def open_from(self, market: Market) -> int | None:
        return None if self._rate.has_fixed(self._fixing, market.settings) else self._fixing

    def accrued_by(self, day: int) -> FloatingFlow:
        if day < self._fixing:
            raise self.refusal(
                f"is fixed in arrears on {iso(self._fixing)}, so its interest to a right on {iso(day)} is not known "
                "then: put the rights on coupon dates, or give them dirty prices"
            )
        return super().accrued_by(day)

    def accrued_amount(self, day: int) -> float:
        """Return the accrued interest, using the forward rate if the rate has not fixed."""
        fixing = self._rate.past_fixing(self._fixing)
        amount = sum(part.amount(fixing) for part in self._parts()) / self.sign
        return amount * (self.accrued_share(day) - self.trades_ex_coupon(day))
