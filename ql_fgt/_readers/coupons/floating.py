"""The base class of floating coupons. It checks them against QuantLib's own amounts, and adds caps and floors."""

import math
from abc import ABC, abstractmethod
from copy import copy
from typing import Any, NamedTuple

import QuantLib as ql

from ql_fgt._model.contract import CALL, PUT, Observation, Resets
from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupons.caches import can_lend, fresh_amount, lent_curve
from ql_fgt._readers.coupons.flow import Flow
from ql_fgt._readers.coupons.index import RateIndex
from ql_fgt._readers.market import Dates, Market
from ql_fgt._readers.releases import upgrade
from ql_fgt._readers.terms import Part, Period, Rate, Terms, set_once

# A coupon's own amount may differ from ours by this much per unit of nominal, which allows for rounding only.
AMOUNT_TOLERANCE = 1e-12


class Strikes(NamedTuple):
    """A cap and a floor on a coupon's rate, which includes its gearing and spread."""

    cap: float | None = None
    floor: float | None = None


NO_STRIKES = Strikes()


class Forecast(NamedTuple):
    """A coupon's rate in one market."""

    rate: Rate
    # This is the unfixed part of the rate as a single period, which an option needs.
    period: Period | None = None
    fixing: float | None = None  # The rate fixes at this time. It is None if the rate fixes day by day.
    # These are the coupon's own cap and floor, unless the rate already includes them.
    strikes: Strikes = NO_STRIKES


class FloatingFlow(Flow, ABC):
    """A coupon that pays  nominal * accrual * (gearing * rate + spread).  A new kind supplies `_forecast`."""

    # For error messages, this names the features that make QuantLib's amount differ from that formula.
    _unsupported: str
    # This is true if the rate is that of the coupon's own period, and so offsets the discounting over it.
    follows_funding = True
    _advice = "Use QuantLib's default pricer"

    def __init__(self, proxy: Any, sign: float, dates: Dates, index: RateIndex) -> None:
        super().__init__(proxy, sign, dates)
        this, nominal = proxy.this, self.nominal or 0.0
        self._dates, self._index = dates, index
        self.indexes = [index]  # The curves and fixings of these indexes give the rate.
        self._accrual_end = dates.serial(native.Coupon_accrualEndDate(this))
        self._scale: float = nominal * native.Coupon_accrualPeriod(this)
        self._gearing: float = native.FloatingRateCoupon_gearing(this)
        self._spread: float = native.FloatingRateCoupon_spread(this)
        self._slack: float = AMOUNT_TOLERANCE * abs(nominal) * (1.0 + abs(self._gearing))

    def add_to(self, terms: Terms) -> None:
        self._add(terms, self._forecast_on_any_curve(terms.market))

    def add_options(self, terms: Terms, strikes: Strikes, quantity: float) -> None:
        """Add `quantity` times a long floor and a short cap on the coupon's rate, without the coupon itself."""
        forecast = self._forecast_on_any_curve(terms.market)
        self._check_uncapped(forecast.strikes)
        self._add_options(terms, forecast._replace(strikes=strikes), quantity)

    def _check_uncapped(self, own: Strikes) -> None:
        """Raise FgtError if `own`, the coupon's own strikes, holds a cap or a floor."""
        if own != NO_STRIKES:
            raise self.refusal("has a cap or floor of its own: give a cap or floor a leg of plain coupons")

    def paid_on(self, day: int, share: float) -> "FloatingFlow":
        """Return a flow that pays this share of the coupon on another day."""
        moved = copy(self)
        moved.payment, moved.sign = day, share * self.sign
        return moved

    def accrued_by(self, day: int) -> "FloatingFlow":
        """Return the accrued interest that a redemption on this day pays, as a flow."""
        return self.paid_on(day, self.accrued_share(day))

    def accrued_share(self, day: int) -> float:
        """Return the fraction of the accrual period that has elapsed by `day`, which must be after its start."""
        coupon, period = self.proxy, self.proxy.accrualPeriod()
        if day >= self._accrual_end or not period:
            return 1.0
        reference = coupon.referencePeriodStart(), coupon.referencePeriodEnd()
        return float(
            coupon.dayCounter().yearFraction(ql.Date(self.cutoff), ql.Date(day), *reference) / period
        )

    def open_from(self, market: Market) -> int | None:
        """Return the first day on which part of the rate is still to fix, or None if all of it is known."""
        fixing = self._dates.serial(self.proxy.fixingDate())
        return None if self._index.has_fixed(fixing, market.settings) else fixing

    def is_near_par(self, market: Market, margin: float) -> bool:
        """Return whether the coupon, without its cap and floor, pays the discount curve's rate to within `margin`."""
        rate = self._forecast_on_any_curve(market).rate
        growth = market.payment(self.cutoff)[0] / market.payment(self.payment)[0]
        return abs(self._amount(rate) - (self.nominal or 0.0) * (growth - 1)) < margin * abs(self._scale)

    def past_rate_cancels(self) -> bool:
        """Return whether the coupon's value less its accrued interest depends only on the model's current state."""
        return False

    @abstractmethod
    def _forecast(self, market: Market) -> Forecast:
        """Return the coupon's rate in this market, checked against QuantLib's own amount."""

    def _resets(self, market: Market, forecast: Forecast) -> Resets:
        """Return when the rate is set, for an option on it. By default it is set once, at the forecast's fixing."""
        assert forecast.fixing is not None
        return set_once(forecast.fixing)

    def _fixing_span(self, market: Market) -> tuple[int, int]:
        """Return the first and the last day on which any of the rate is set."""
        return (day := self._dates.serial(self.proxy.fixingDate())), day

    def _quoted_rates(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Return the tenor in years of each quoted rate that the coupon's rate is made of, and then their multiples."""
        return ((self._accrual_end - self.cutoff) / 365.25,), (1.0,)

    def _observation(self, market: Market, parts: list[Part]) -> Observation:
        """Return how the market quotes the rate, with the pricer's readings for these parts if pricers are used."""
        readings = market.pricers.readings(self.proxy, parts) if market.pricers else None
        return Observation(*self._fixing_span(market), self.payment, *self._quoted_rates(), readings)

    def _forecast_on_any_curve(self, market: Market) -> Forecast:
        """Return the forecast, on the model's curve if an index has no curve of its own.

        The model's curve is then linked to the index temporarily, so that QuantLib can give its own amount.
        """
        if not any(map(market.lacks_forecast_curve, self.indexes)):
            return self._forecast(market)
        if not can_lend():
            return self._forecast_unchecked(market)
        bare = [index.curve for index in self.indexes if market.lacks_forecast_curve(index)]
        with lent_curve(market.curves.own, bare, self.proxy):
            return self._forecast(market)

    def _forecast_unchecked(self, market: Market) -> Forecast:
        """Return the forecast without the check against QuantLib's amount. Only a plain Ibor coupon allows this."""
        raise self.refusal(f"is on an index with no forecast curve: give it one, or {upgrade()}")

    def _amount(self, rate: Rate) -> float:
        """Return what the coupon pays if its index fixes at the rate's forward, without `sign` or any cap or floor."""
        return self._scale * (self._gearing * rate.forward + self._spread)

    def _rate_of(self, amount: float) -> Rate:
        """Return the index rate at which the coupon pays this amount."""
        return Rate((amount / self._scale - self._spread) / self._gearing if self._scale else 0.0)

    def _known_rate(self) -> Rate:
        """Return the index rate of a coupon that has fixed."""
        return self._rate_of(fresh_amount(self.proxy))

    def _matching(self, rates: list[Rate], coupon: Any) -> Rate:
        """Return the first of these rates that reproduces the coupon's own amount, or raise FgtError if none does.

        The cached amount is tried first, and then a recomputed one.
        """
        for afresh in (False, True):
            amount = fresh_amount(coupon) if afresh else native.CashFlow_amount(coupon.this)
            for rate in rates:
                if abs(amount - self._amount(rate)) <= self._slack:
                    return rate
        ours = self._amount(rates[0])
        if not math.isfinite(amount + ours):
            raise self.refusal("is NaN or infinite: check its nominal, gearing, spread and fixings")
        raise self.refusal(
            f"is a {self._index.name} coupon whose own amount, {amount:.12g}, is not the {ours:.12g} that "
            f"its forward rate gives. Not supported: {self._unsupported}. {self._advice}"
        )

    def _add(self, terms: Terms, forecast: Forecast) -> None:
        """Add the terms of the coupon with this forecast, including its own cap and floor."""
        scale = self.sign * self._scale
        terms.add_floating(scale, self._gearing, self._spread, forecast.rate, self.payment, forecast.fixing)
        if forecast.strikes != NO_STRIKES:
            self._add_options(terms, forecast, 1.0)

    def _options(self, strikes: Strikes, quantity: float) -> list[Part]:
        """Return the parts of a long floor and a short cap. A negative gearing makes the cap a put on the index."""
        parts = []
        for level, side in zip(strikes, (1.0, -1.0), strict=True):
            if level is not None:
                if not math.isfinite(strike := (level - self._spread) / self._gearing):
                    raise self.refusal("has a cap or floor that is NaN or infinite")
                scale = -side * quantity * self.sign * self._scale * abs(self._gearing)
                parts.append(Part(scale, CALL if side * self._gearing > 0 else PUT, strike))
        return parts

    def _add_options(self, terms: Terms, forecast: Forecast, quantity: float) -> None:
        """Add `quantity` times the options at the forecast's strikes, as a known amount if the rate has fixed."""
        parts, rate = self._options(forecast.strikes, quantity), forecast.rate
        if not (rate.ratios and parts):
            terms.add_known(sum(part.amount(rate.forward) for part in parts), self.payment)
        elif forecast.period is not None:
            resets, observation = self._resets(terms.market, forecast), self._observation(terms.market, parts)
            terms.add_on_period(parts, forecast.period, resets, self.payment, observation)
        else:
            raise self.refusal(
                "has a cap or floor on a rate that is averaged or interpolated, which is not supported"
            )
