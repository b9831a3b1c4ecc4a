"""A bond's value with a spread on its discounting, and the spread that gives a price."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ql_fgt._base.errors import FgtError
from ql_fgt._base.warning import FgtWarning
from ql_fgt._fit.bootstrap.targets import QuotedTargets
from ql_fgt._induction.limits import LOOSEST
from ql_fgt._model.contract import Contract, Coupon, Flows
from ql_fgt._risk.pricing import Job, Pricing

_ROUNDING = 2e-14  # This is a price's rounding error, relative to the flows that cancel in it.
# The first prices are this much looser. A loose price's error times a loose slope's is then about the tolerance.
_LOOSENING = 1e3
# The slope comes from a difference of this half-width. That is wide beside the prices' noise, and narrow beside a
# call's convexity.
_HALF_WIDTH = 1e-3
_SLOPE_ERROR = 3e-3  # This is the relative error that such a difference leaves in the slope.
_HIGHEST_SPREAD = 1e3  # At this spread even tomorrow's payment is worth next to nothing.


def spreaded(contract: Contract, spread: float, postponements: int = 0) -> Contract:
    """Return the contract discounted at this continuous spread.

    Forecasts do not change. The last `postponements` coupons are options on discount factors, so their rates do.
    """

    def flows(terms: Flows) -> Flows:
        return terms._replace(value=terms.value * np.exp(-spread * terms.payment))

    def coupon(own: Coupon, is_on_discounts: bool = False) -> Coupon:
        (weight, strike, value), rate = own.market_values, own.rate
        if is_on_discounts:
            value = value * np.exp(spread * rate.power * (rate.end - rate.start))
        return own.with_market_values(weight * math.exp(-spread * own.payment), strike, value)

    forecast = len(contract.coupons) - postponements
    return contract._replace(
        flows=flows(contract.flows),
        held=flows(contract.held),
        coupons=tuple(coupon(own, place >= forecast) for place, own in enumerate(contract.coupons)),
        held_coupons=tuple(map(coupon, contract.held_coupons)),
    )


class _Estimate(NamedTuple):
    """An estimate of the implied spread, with the slope that the next secant step uses."""

    spread: float
    slope: float  # This is d log(price) / d spread, which is negative.
    slope_error: float = 1.0  # This is the slope's relative error.


class SpreadPrices:
    """One contract at any spread. `requote` reads the vols again, as a spread moves the strikes of a fit's targets."""

    def __init__(
        self,
        job: Job,
        pricing: Pricing,
        *,
        postponements: int,
        requote: Callable[[Contract], QuotedTargets | None],
    ) -> None:
        self._job, self._pricing, self._tolerance = job, pricing, pricing.tolerance
        self._contract = contract = job.contract
        self._postponements, self._requote = postponements, requote
        # These are the warnings of the latest price at full accuracy.
        self.warnings: tuple[FgtWarning, ...] = ()
        self._maturity = max(float(contract.held.payment.max(initial=0.0)), 1 / 365)
        # A very negative spread blows up the straight bond and the call, whose difference is the price.
        self._lowest = -math.log(self._tolerance / _ROUNDING) / self._maturity

    def tighten(self, tolerance: float) -> None:
        """Price from now on to this tolerance, if it is the tighter one."""
        if tolerance < self._tolerance:
            self._pricing, self._tolerance = self._pricing.at_tolerance(tolerance), tolerance

    def npv(self, spread: float) -> float:
        """Return the contract's value at this spread, and keep that price's warnings."""
        return self._npv(spread, self._pricing)

    def _npv(self, spread: float, pricing: Pricing) -> float:
        """Return the value at this spread by the given pricing. Warnings are kept only at full accuracy."""
        if spread < self._lowest:
            raise self._too_low()
        contract = spreaded(self._contract, spread, self._postponements)
        job = self._job._replace(contract=contract, targets=self._requote(contract))
        if pricing is not self._pricing:  # This is one of the loose prices of a search.
            return pricing.npv(job)
        npv, self.warnings, *_ = pricing.price(job)
        return npv

    def _too_low(self) -> FgtError:
        """Return the error for a spread so negative that rounding would exceed the tolerance."""
        return FgtError(
            f"at a spread below {self._lowest:.1%}, rounding would exceed the tolerance: loosen it. "
            "Such spreads come from a price above that of a call which is days away"
        )

    def implied_spread(self, npv: float, guess: float, accuracy: float, most_prices: int) -> float:
        """Return the spread that gives this price, to `accuracy` or to what the tolerance allows if that is more.

        Loose prices, which are several times cheaper, find the spread and the slope. One price at full accuracy is
        then usually enough for the last step.
        """
        if not math.isfinite(guess + accuracy):
            raise FgtError("`guess` and `accuracy` must be finite")
        looser, prices = min(self._tolerance * _LOOSENING, LOOSEST), iter(range(most_prices))

        def gap_under(pricing: Pricing) -> Callable[[float], float]:
            def gap(spread: float) -> float:
                if next(prices, None) is None:
                    raise FgtError(f"no spread was found in {most_prices} prices: raise `maxIterations`")
                return math.log(max(self._npv(spread, pricing) / npv, _ROUNDING))

            return gap

        loose, unit = gap_under(self._pricing.at_tolerance(looser)), self._contract.nominal / npv
        start = _Estimate(min(max(guess, self._lowest), _HIGHEST_SPREAD), -self._maturity / 2)
        rough = self._root(loose, start, looser * unit, accuracy)
        low = max(rough.spread - _HALF_WIDTH, self._lowest)
        if (rise := loose(low + 2 * _HALF_WIDTH) - loose(low)) < -looser * unit:
            rough = _Estimate(rough.spread, rise / (2 * _HALF_WIDTH), _SLOPE_ERROR - looser * unit / rise)
        return self._root(gap_under(self._pricing), rough, self._tolerance * unit, accuracy).spread

    def _root(
        self, gap: Callable[[float], float], start: _Estimate, noise: float, accuracy: float
    ) -> _Estimate:
        """Return the root of a falling `gap`, by secant steps inside a bracket, until a step would be lost in noise."""
        spread, slope, slope_error = start
        low, high, value = -math.inf, math.inf, gap(spread)
        while abs(value) * slope_error > max(noise, -slope * accuracy) and high - low > accuracy:
            if value < 0 and spread <= self._lowest:
                raise self._too_low()
            if value > 0 and spread >= _HIGHEST_SPREAD:
                raise FgtError("no spread gives so low a price: check that it is per 100 of the nominal")
            low, high = (spread, high) if value > 0 else (low, spread)
            trial = min(max(spread - value / slope, self._lowest), _HIGHEST_SPREAD)
            trial = trial if low < trial < high else (low + high) / 2
            trial_value = gap(trial)
            secant = (trial_value - value) / (trial - spread)
            slope = secant if secant < 0 and abs(trial_value - value) > noise else slope / 2
            spread, value, slope_error = trial, trial_value, 1.0
        return _Estimate(min(max(spread - value / slope, low, self._lowest), high), slope)
