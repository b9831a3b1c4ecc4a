"""Options on correlated Black-Scholes assets, read from QuantLib's processes."""

import inspect
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import QuantLib as ql
from numpy.typing import ArrayLike

from ql_fgt._base.arrays import Floats
from ql_fgt._base.checks import finite_array, number_between
from ql_fgt._base.errors import FgtError
from ql_fgt._base.warning import FgtApproximationWarning, warn
from ql_fgt._induction.asset_options import AssetMarket, AssetOptionResult, asset_option_value
from ql_fgt._model.factors import MAX_FACTORS, factor_model
from ql_fgt._readers.dropped_rights import warn_of_dropped_right
from ql_fgt._readers.market import current_settings, explaining
from ql_fgt._readers.trades.exercises import visible_rebates
from ql_fgt._readers.trades.trade import DROPPED_BY_SETTING

MAX_DATES = 2000  # This allows daily exercise for about eight years.


def price_asset_option(
    payoff: Callable[..., ArrayLike],
    processes: ql.GeneralizedBlackScholesProcess | Sequence[ql.GeneralizedBlackScholesProcess],
    exercise: ql.Exercise,
    *,
    correlation: ArrayLike | None = None,
    tolerance: float = 1e-5,
) -> AssetOptionResult:
    """Price a European or Bermudan option on one to three correlated Black-Scholes assets.

    Args:
        payoff: Takes an array of prices for each asset and returns what exercise pays, elementwise. The
            holder never exercises at a loss, so leave out the floor at zero: that converges faster.
        processes: A `ql.GeneralizedBlackScholesProcess`, or a list of them on one risk-free curve. Rates,
            dividend yields and volatilities may vary with time, but volatilities not with the strike.
        exercise: A `ql.EuropeanExercise` or `ql.BermudanExercise`. Past dates are ignored, and today's counts
            if `includeReferenceDateEvents` is set. A `ql.RebatedExercise` adds its rebates, each on its own date.
        correlation: The matrix, or one number for every pair; -1 and 1 are allowed. Needed for two or more assets.
        tolerance: The absolute error allowed per unit of the largest spot price, from 1e-10 to 1e-2.

    Returns:
        The value, an estimate of its error, and the size of the largest grid.

    Raises:
        FgtError: For a volatility smile, American exercise, more than 2,000 dates, a payoff that is not finite on
            the grid, or a price that has not settled on the largest grid allowed.

    Example:
        >>> price_asset_option(lambda a, b: np.maximum(a, b) - 100, [first, second], exercise, correlation=0.3)
    """
    tolerance = number_between("tolerance", tolerance, 1e-10, 1e-2)
    assets = list(processes) if isinstance(processes, Sequence) else [processes]
    if not 1 <= len(assets) <= MAX_FACTORS or not all(
        isinstance(asset, ql.GeneralizedBlackScholesProcess) for asset in assets
    ):
        raise FgtError(f"`processes` must be 1 to {MAX_FACTORS} of QuantLib's Black-Scholes processes")
    _check_payoff(payoff, len(assets))
    matrix, days = _correlation_matrix(correlation, len(assets)), _live_days(exercise)
    with explaining():
        market, rebate_now = _read_market(assets, matrix, days, exercise)
    if any(_has_own_local_volatility(asset, days) for asset in assets):
        warn(
            FgtApproximationWarning,
            "a process has a local volatility other than that of its Black volatility. The price is from the "
            "Black volatility alone",
        )
    accuracy = tolerance * float(market.spots.max())
    result = asset_option_value(payoff, market, accuracy, rebate_now)
    if (gain := _dropped_exercise_value(payoff, market, exercise, assets[0]) - result.npv) > accuracy:
        warn_of_dropped_right(current_settings().today, gain, DROPPED_BY_SETTING)
    return result


def _dropped_exercise_value(payoff: Any, market: AssetMarket, exercise: Any, asset: Any) -> float:
    """Return what exercise would pay today, if QuantLib's settings leave that right out, and otherwise 0."""
    settings = current_settings()
    if settings.events_today or ql.Date(settings.today) not in exercise.dates():
        return 0.0
    (rebate,) = _rebate_values(exercise, [settings.today], asset.riskFreeRate())
    return asset_option_value(payoff, market._replace(discounts=np.empty(0)), 0.0, float(rebate)).npv


def _check_payoff(payoff: Any, assets: int) -> None:
    """Raise FgtError unless the payoff is a Python function that takes one argument for each asset."""
    try:
        inspect.signature(payoff).bind(*range(assets))
    except ValueError:
        pass  # A compiled function may not expose its signature.
    except TypeError as error:
        raise FgtError(
            f"the payoff must be a function of {assets} price array(s), one for each asset"
        ) from error
    if isinstance(payoff, ql.Payoff):
        raise FgtError("a QuantLib payoff is not vectorised: give a function such as `lambda s: s - strike`")


def _correlation_matrix(correlation: ArrayLike | None, assets: int) -> Floats:
    """Return the assets' validated correlation matrix, from a matrix or from one number for every pair."""
    if correlation is None and assets > 1:
        raise FgtError("give the assets' `correlation`, as a matrix or as one number")
    if isinstance(correlation, ql.Matrix):
        correlation = [list(row) for row in correlation]
    matrix = finite_array("correlation", 1.0 if correlation is None else correlation)
    if matrix.ndim == 0:
        matrix = np.where(np.eye(assets), 1.0, matrix)
    if matrix.shape != (assets, assets):
        raise FgtError(
            f"the correlation of {assets} assets must have shape {(assets, assets)}, not {matrix.shape}"
        )
    return factor_model(np.zeros(assets), np.ones(assets), matrix).correlation


def _live_days(exercise: Any) -> list[int]:
    """Return the sorted exercise days that have not passed."""
    if not isinstance(exercise, ql.Exercise) or exercise.type() == ql.Exercise.American:
        raise FgtError("`exercise` must be a ql.EuropeanExercise or a ql.BermudanExercise")
    first = current_settings().first_live_day
    days = sorted({day for date in exercise.dates() if (day := date.serialNumber()) >= first})
    if len(days) > MAX_DATES:
        raise FgtError(f"{len(days)} exercise dates are more than the limit of {MAX_DATES}: use fewer")
    return days


def _read_market(
    assets: list[Any], correlation: Floats, days: list[int], exercise: Any
) -> tuple[AssetMarket, float | None]:
    """Return the market on the exercise days after the curves' reference date, and the rebate for exercising now.

    The second result is None unless a live right falls on or before the reference date.
    """
    start = assets[0].riskFreeRate().referenceDate().serialNumber()
    dates = [ql.Date(day) for day in days if day > start]

    def discounts(curves: list[Any]) -> Floats:
        """Return the discount factors of these curves, one for each asset, with shape (dates, assets)."""
        rows = [[curve.discount(date) for curve in curves] for date in dates]
        return finite_array("the curves' discount factors", rows).reshape(len(dates), len(assets))

    spots = finite_array("the spot prices", [asset.x0() for asset in assets])
    if (spots <= 0).any():
        raise FgtError(f"the spot prices must be positive, not {spots.tolist()}")
    risk_free = discounts([asset.riskFreeRate() for asset in assets])
    if not np.allclose(risk_free, risk_free[:, :1], rtol=1e-12, atol=0):
        raise FgtError("the assets have different risk-free curves: give them all the same one")
    forwards = spots * discounts([asset.dividendYield() for asset in assets]) / risk_free
    # The covariance is summed day by day, because over a step it depends on how the volatilities vary within it.
    every_day = [ql.Date(day) for day in range(start + 1, max(days, default=start) + 1)]
    daily = np.array(
        [_daily_deviations(*pair, every_day, dates) for pair in zip(assets, spots, strict=True)]
    ).T
    totals = np.cumsum(daily[:, :, None] * correlation * daily[:, None], axis=0)
    covariances = totals[[day - start - 1 for day in days if day > start]]
    rebates, early = _rebate_values(exercise, days, assets[0].riskFreeRate()), len(days) - len(dates)
    market = AssetMarket(spots, forwards, risk_free[:, 0], covariances, rebates[early:])
    return market, float(rebates[:early].max()) if early else None


def _rebate_values(exercise: Any, days: list[int], curve: Any) -> Floats:
    """Return today's value of each day's rebate. Of two rebates on one day, the holder gets the higher."""
    best = dict(
        sorted(
            zip((date.serialNumber() for date in exercise.dates()), visible_rebates(exercise), strict=False)
        )
    )
    if not best:
        return np.zeros(len(days))
    rebates, start = [best[day] for day in days], curve.referenceDate().serialNumber()
    values = [amount * curve.discount(ql.Date(max(payment, start))) for amount, payment in rebates]
    return finite_array("the rebates", values)


def _daily_deviations(asset: Any, spot: float, every_day: list[Any], dates: list[Any]) -> Floats:
    """Return the standard deviation of each day's log return. Raise FgtError if the volatility has a smile."""
    volatility = asset.blackVolatility()
    variances = finite_array("the variances", [volatility.blackVariance(day, spot) for day in every_day])
    for date in dates:
        smile = [volatility.blackVariance(date, spot * ratio, True) for ratio in (0.5, 0.9, 1.0, 1.1, 2.0)]
        if max(smile) - min(smile) > 1e-12 * max(smile):
            raise FgtError(
                "a volatility that depends on the strike is not supported: give one without a smile"
            )
    steps = np.diff(variances, prepend=0.0)
    if (steps < -1e-14).any():
        raise FgtError(
            f"an asset's variance falls on {every_day[int(steps.argmin())].ISO()}: check its volatilities"
        )
    return np.asarray(np.sqrt(np.maximum(steps, 0.0)))


def _has_own_local_volatility(asset: Any, days: list[int]) -> bool:
    """Return whether the process was given its own local volatility.

    The bindings do not say, so its local vol is compared with the one that QuantLib derives, halfway to each date.
    """
    terms = asset.stateVariable(), asset.dividendYield(), asset.riskFreeRate(), asset.blackVolatility()
    plain = ql.GeneralizedBlackScholesProcess(*terms)
    own, derived = asset.localVolatility(), plain.localVolatility()
    for day in days:
        time = asset.riskFreeRate().timeFromReference(ql.Date(day)) / 2
        for spot in (0.8 * asset.x0(), 1.25 * asset.x0()):
            with suppress(RuntimeError):  # Dupire's formula fails where the variance is flat.
                if not math.isclose(own.localVol(time, spot, True), derived.localVol(time, spot, True)):
                    return True
    return False
