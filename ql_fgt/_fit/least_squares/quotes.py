"""The market's side of a calibration: Black and Bachelier prices, and QuantLib's three calibration errors."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel, lean_kernel
from ql_fgt._model.black import bachelier, black, black_d1, normal_density

RELATIVE_PRICE_ERROR, PRICE_ERROR, IMPLIED_VOL_ERROR = range(3)  # as QuantLib numbers them
LEFT_OUT = -1  # the error type of an instrument that plays no part in a fit


class QuotedOption(NamedTuple):
    """Worth  annuity * Black(side, forward, strike, vol * root_time),  or Bachelier's. Any shift is included."""

    annuity: float
    side: float
    forward: float
    strike: float
    root_time: float


class Formula(NamedTuple):
    """How a vol becomes one instrument's price: a sum of Bachelier or Black options."""

    normal: bool
    options: list[QuotedOption]


class Formulas(NamedTuple):
    """Many of those. Instrument i has the rows offsets[i]:offsets[i + 1]."""

    offsets: Ints
    normal: Ints
    options: Floats  # (rows, 5), each a `QuotedOption`


def stack_formulas(formulas: Sequence[Formula]) -> Formulas:
    return Formulas(
        np.cumsum([0, *(len(formula.options) for formula in formulas)], dtype=np.int64),
        np.array([formula.normal for formula in formulas], dtype=np.int64),
        np.array([option for formula in formulas for option in formula.options], float).reshape(-1, 5),
    )


@lean_kernel
def _price_and_vega(formulas: Formulas, instrument: int, volatility: float) -> tuple[float, float]:
    price = vega = 0.0
    for row in range(formulas.offsets[instrument], formulas.offsets[instrument + 1]):
        annuity, side, forward, strike, root_time = formulas.options[row]
        deviation = volatility * root_time
        if formulas.normal[instrument]:
            price += annuity * bachelier(side, forward, strike, deviation)
            density = normal_density((forward - strike) / deviation)
        else:
            price += annuity * black(side, forward, strike, deviation)
            density = forward * normal_density(black_d1(math.log(forward / strike), deviation))
        vega += annuity * root_time * density if deviation != 0 else 0.0
    return price, vega


@kernel
def formula_prices(formulas: Formulas, volatilities: Floats) -> tuple[Floats, Floats]:
    """Each instrument's price and vega."""
    prices, vegas = np.empty(len(volatilities)), np.empty(len(volatilities))
    for i in range(len(volatilities)):
        prices[i], vegas[i] = _price_and_vega(formulas, i, volatilities[i])
    return prices, vegas


@lean_kernel
def _implied(formulas: Formulas, instrument: int, price: float, guess: float) -> float:
    """Newton's method on log time value against log vol, where the formulas are concave, inside a bracket."""
    intrinsic = _price_and_vega(formulas, instrument, 0.0)[0]
    if price <= intrinsic:
        return 0.0
    low, high, volatility = 0.0, math.inf, guess
    for _ in range(200):  # enough for bisection alone
        trial, vega = _price_and_vega(formulas, instrument, volatility)
        if trial < price:
            low = volatility
        else:
            high = volatility
        step = math.log((price - intrinsic) / (trial - intrinsic)) * (trial - intrinsic) / (vega * volatility)
        volatility *= math.exp(step)
        if abs(step) < 1e-9:  # the next would be its square
            return volatility
        if high - low <= 1e-15 * low:
            return low
        if not low < volatility < min(high, 1e3 * max(low, guess)):
            volatility = (low + high) / 2 if high < math.inf else 2 * low
    return math.nan


@kernel
def implied_volatilities(formulas: Formulas, prices: Floats, guesses: Floats) -> Floats:
    """The vols that give these prices: 0 at or under the intrinsic value, NaN above the formula's range."""
    volatilities = np.empty(len(prices))
    for i in range(len(prices)):
        volatilities[i] = math.nan if math.isnan(prices[i]) else _implied(formulas, i, prices[i], guesses[i])
    return volatilities


class Quotes:
    """Quoted vols, and the errors of model prices against them."""

    def __init__(self, formulas: Formulas, volatilities: Floats, error_types: Ints) -> None:
        self.formulas, self.volatilities, self.error_types = formulas, volatilities, error_types
        self.prices, self.vegas = formula_prices(formulas, volatilities)
        self._by_vol, self._relative = error_types == IMPLIED_VOL_ERROR, error_types == RELATIVE_PRICE_ERROR
        self._any_by_vol = bool(self._by_vol.any())
        self.left_out = error_types == LEFT_OUT
        with np.errstate(divide="ignore", over="ignore"):  # by a price of zero, which is then left out
            self._price_slopes = np.where(self._relative, -1 / self.prices, -1.0 * ~self.left_out)
        # The range to which BlackCalibrationHelper::calibrationError holds an implied vol.
        self._vol_range = np.where(formulas.normal, 5e-5, 1e-3), np.where(formulas.normal, 0.5, 10.0)

    @cached_property
    def _price_range(self) -> list[Floats]:
        return [formula_prices(self.formulas, limit)[0] for limit in self._vol_range]

    def at(self, volatilities: Floats) -> "Quotes":
        """The same instruments at other vols."""
        return Quotes(self.formulas, volatilities, self.error_types)

    def errors(self, prices: Floats) -> Floats:
        """What each helper's `calibrationError` returns at these model prices; NaN for one that is left out."""
        errors = np.where(self._relative, np.abs(self.residuals(prices)[0]), self.prices - prices)
        errors[self.left_out] = math.nan
        return np.where(self._by_vol, self._held_volatilities(prices) - self.volatilities, errors)

    def residuals(self, prices: Floats) -> tuple[Floats, Floats]:
        """The errors made fit for an optimiser, and their derivatives by the model prices.

        A relative error keeps its sign. A vol error keeps growing above QuantLib's range, where that is flat.
        """
        residuals, slopes = (prices - self.prices) * self._price_slopes, self._price_slopes
        if not self._any_by_vol:
            return residuals, slopes
        volatilities = self._held_volatilities(prices)
        low, high = self._price_range
        with np.errstate(divide="ignore", over="ignore"):
            by_price = np.where(prices > low, 1 / formula_prices(self.formulas, volatilities)[1], 0.0)
        by_price = np.where(prices >= high, volatilities / high, by_price)
        volatilities *= np.maximum(prices / high, 1.0)
        return (
            np.where(self._by_vol, volatilities - self.volatilities, residuals),
            np.where(self._by_vol, by_price, slopes),
        )

    def scales(self) -> Floats:
        """The size of the residual that a vol wrong by 100% would leave, to first order."""
        return self.volatilities * np.where(self._by_vol, 1.0, np.abs(self.vegas * self._price_slopes))

    def _held_volatilities(self, prices: Floats) -> Floats:
        (lowest, highest), (low, high) = self._vol_range, self._price_range
        inside = np.where((low < prices) & (prices < high), prices, math.nan)
        implied = implied_volatilities(self.formulas, inside, self.volatilities)
        return np.where(prices <= low, lowest, np.where(prices >= high, highest, implied))
