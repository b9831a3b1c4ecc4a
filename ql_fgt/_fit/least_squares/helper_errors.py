"""QuantLib's three kinds of calibration error, between model prices and quoted vols."""

import math
from functools import cached_property

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._fit.formulas import Formulas, formula_prices, implied_volatilities

RELATIVE_PRICE_ERROR, PRICE_ERROR, IMPLIED_VOL_ERROR = range(3)  # These are QuantLib's own numbers.
LEFT_OUT = -1  # This is the error type of an instrument that plays no part in a fit.


class Quotes:
    """Quoted vols, and the errors of model prices against them."""

    def __init__(self, formulas: Formulas, volatilities: Floats, error_types: Ints) -> None:
        self.formulas, self.volatilities, self.error_types = formulas, volatilities, error_types
        self.prices, self.vegas = formula_prices(formulas, volatilities)
        self._by_vol, self._relative = error_types == IMPLIED_VOL_ERROR, error_types == RELATIVE_PRICE_ERROR
        self._any_by_vol = bool(self._by_vol.any())
        self.left_out = error_types == LEFT_OUT
        # A price may be zero, but its helper is then left out.
        with np.errstate(divide="ignore", over="ignore"):
            self._price_slopes = np.where(self._relative, -1 / self.prices, -1.0 * ~self.left_out)
        # BlackCalibrationHelper::calibrationError clips an implied vol to this range.
        self._vol_range = np.where(formulas.normal, 5e-5, 1e-3), np.where(formulas.normal, 0.5, 10.0)

    @cached_property
    def _price_range(self) -> list[Floats]:
        """The instruments' prices at the lowest and at the highest vol of QuantLib's range."""
        return [formula_prices(self.formulas, limit)[0] for limit in self._vol_range]

    def at(self, volatilities: Floats) -> "Quotes":
        """Return the same instruments at other vols."""
        return Quotes(self.formulas, volatilities, self.error_types)

    def errors(self, prices: Floats) -> Floats:
        """Return each helper's `calibrationError` at these model prices, or NaN if the helper is left out."""
        errors = np.where(self._relative, np.abs(self.residuals(prices)[0]), self.prices - prices)
        errors[self.left_out] = math.nan
        return np.where(self._by_vol, self._clipped_volatilities(prices) - self.volatilities, errors)

    def residuals(self, prices: Floats) -> tuple[Floats, Floats]:
        """Return smooth forms of the errors for an optimiser, and their derivatives to the model prices.

        A relative error keeps its sign. A vol error keeps growing above QuantLib's range, where that is flat.
        """
        residuals, slopes = (prices - self.prices) * self._price_slopes, self._price_slopes
        if not self._any_by_vol:
            return residuals, slopes
        volatilities = self._clipped_volatilities(prices)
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
        """Return the size of the residual that a vol which is wrong by 100% would leave, to first order."""
        return self.volatilities * np.where(self._by_vol, 1.0, np.abs(self.vegas * self._price_slopes))

    def _clipped_volatilities(self, prices: Floats) -> Floats:
        """Return the vols that these prices imply, clipped to QuantLib's range."""
        (lowest, highest), (low, high) = self._vol_range, self._price_range
        inside = np.where((low < prices) & (prices < high), prices, math.nan)
        implied = implied_volatilities(self.formulas, inside, self.volatilities)
        return np.where(prices <= low, lowest, np.where(prices >= high, highest, implied))
