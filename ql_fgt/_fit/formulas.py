"""How the market turns a quoted vol into a price: Black's and Bachelier's formulas, and their inverses."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel, lean_kernel
from ql_fgt._model.black import bachelier, black, black_d1, normal_density


class Formulas(NamedTuple):
    """Instruments that are each a sum of options, quoted at one vol. A swaption has one option, and a cap several.

    An option is worth  annuity * Black(side, forward, strike, vol * root_time),  or the same by Bachelier's formula.
    The forward and the strike include any shift. The last five fields have shape (options,).
    """

    offsets: Ints  # (instruments + 1,) Instrument i has the options offsets[i]:offsets[i + 1].
    normal: Ints  # (instruments,) 1 for Bachelier's formula, and 0 for Black's
    annuity: Floats
    side: Floats  # 1 for a payer or a caplet, and -1 for a receiver
    forward: Floats
    strike: Floats
    root_time: Floats


def instrument_formula(normal: bool, *options: ArrayLike) -> Formulas:
    """Return one instrument, from an (annuity, side, forward, strike, root_time) for each of its options."""
    columns = np.array(options, float).reshape(-1, 5).T.copy()
    return Formulas(np.array([0, len(options)], np.int64), np.array([normal], np.int64), *columns)


def time_value_formulas(normal: bool, forward: Floats, strike: Floats) -> Formulas:
    """Return options that are out of the money, with an annuity and a time of 1, so that a price is a time value."""
    ones, side = np.ones(len(forward)), np.where(forward > strike, -1.0, 1.0)
    kinds = np.full(len(forward), normal, np.int64)
    return Formulas(np.arange(len(forward) + 1), kinds, ones, side, forward, strike, ones)


def joined_offsets(parts: Sequence[Ints]) -> Ints:
    """Return the offsets of several tables' groups, once the tables are laid end to end."""
    return np.cumsum(
        np.concatenate([[0], *(offsets[1:] - offsets[:-1] for offsets in parts)]), dtype=np.int64
    )


def joined_formulas(parts: Sequence[Formulas]) -> Formulas:
    """Return the instruments of all the parts as one `Formulas`, in order."""
    offsets, *columns = zip(*parts, strict=True)
    return Formulas(joined_offsets(offsets), *map(np.concatenate, columns))


@lean_kernel
def _price_and_vega(formulas: Formulas, instrument: int, volatility: float) -> tuple[float, float]:
    """Return one instrument's price at this vol, and the price's derivative to the vol."""
    price = vega = 0.0
    for row in range(formulas.offsets[instrument], formulas.offsets[instrument + 1]):
        annuity, side, root_time = formulas.annuity[row], formulas.side[row], formulas.root_time[row]
        forward, strike = formulas.forward[row], formulas.strike[row]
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
    """Return each instrument's price and vega at these vols."""
    prices, vegas = np.empty(len(volatilities)), np.empty(len(volatilities))
    for i in range(len(volatilities)):
        prices[i], vegas[i] = _price_and_vega(formulas, i, volatilities[i])
    return prices, vegas


@lean_kernel
def _implied(formulas: Formulas, instrument: int, price: float, guess: float) -> float:
    """Return the vol at which one instrument has this price: 0 at or under its intrinsic value, or NaN on failure.

    The search is Newton's method inside a bracket, on the log time value against the log vol, where it is concave.
    """
    intrinsic = _price_and_vega(formulas, instrument, 0.0)[0]
    if price <= intrinsic:
        return 0.0
    low, high, volatility = 0.0, math.inf, guess
    for _ in range(200):  # So many iterations are enough for bisection alone.
        trial, vega = _price_and_vega(formulas, instrument, volatility)
        if trial < price:
            low = volatility
        else:
            high = volatility
        step = math.log((price - intrinsic) / (trial - intrinsic)) * (trial - intrinsic) / (vega * volatility)
        volatility *= math.exp(step)
        if abs(step) < 1e-9:  # The next step would be about the square of this one.
            return volatility
        if high - low <= 1e-15 * low:
            return low
        if not low < volatility < min(high, 1e3 * max(low, guess)):
            volatility = (low + high) / 2 if high < math.inf else 2 * low
    return math.nan


@kernel
def implied_volatilities(formulas: Formulas, prices: Floats, guesses: Floats) -> Floats:
    """Return the vols that give these prices: 0 at or under the intrinsic value, NaN above the formula's range."""
    volatilities = np.empty(len(prices))
    for i in range(len(prices)):
        volatilities[i] = math.nan if math.isnan(prices[i]) else _implied(formulas, i, prices[i], guesses[i])
    return volatilities


def time_values(normal: bool, forward: ArrayLike, strike: ArrayLike, deviation: ArrayLike) -> Floats:
    """Return the undiscounted time values of options. The arguments broadcast, and include any shift."""
    forwards, strikes, deviations = np.broadcast_arrays(forward, strike, deviation)
    formulas = time_value_formulas(normal, forwards.flatten(), strikes.flatten())
    return formula_prices(formulas, deviations.flatten())[0].reshape(deviations.shape)


def bachelier_deviations(forward: Floats, strike: Floats, lognormal: Floats) -> Floats:
    """Return the deviations at which Bachelier's formula gives Black's prices. The rates include the shift."""
    forward, strike, lognormal = np.broadcast_arrays(forward, strike, lognormal)
    shape, is_possible = lognormal.shape, strike > 0
    forward, strike = forward.flatten(), np.where(is_possible, strike, forward).ravel()
    lognormal = (lognormal * is_possible).ravel()
    # The factor is close to the logarithmic mean of the forward and the strike.
    guesses = lognormal * (forward + strike + 4 * np.sqrt(forward * strike)) / 6
    prices = time_values(False, forward, strike, lognormal)
    found = implied_volatilities(time_value_formulas(True, forward, strike), prices, guesses)
    return np.asarray(np.nan_to_num(found).reshape(shape))


def normal_cdfs(points: Floats) -> Floats:
    """Return the standard normal distribution function N(x) at each point."""
    tails = np.fromiter(map(math.erfc, (points.ravel() / -math.sqrt(2)).tolist()), float, points.size)
    return np.asarray(tails.reshape(points.shape) / 2)


def normal_densities(points: Floats) -> Floats:
    """Return the standard normal density n(x) at each point."""
    return np.asarray(np.exp(-(points**2) / 2) / np.sqrt(2 * np.pi))
