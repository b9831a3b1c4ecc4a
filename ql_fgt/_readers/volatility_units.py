"""Detects a model whose volatilities were given in percent, or as lognormal vols.

The parameters alone do not tell: calibrations return large volatilities that offset each other, or that a fast
reversion damps. So the test is on a rate that the market quotes, the five-year zero rate in one year's time.
"""

import math
import sys
from itertools import product
from types import FrameType

from ql_fgt._base.warning import FgtInputWarning, warn
from ql_fgt._model.factors import MAX_FACTORS, FactorModel

_TENOR = 5.0  # This is the tenor, in years, of the rate whose vol is tested. Fast-reverting factors hardly move it.
# This is five times the highest vol that major markets have quoted, and half the lowest if read as a percentage.
_LARGEST_RATE_VOL = 0.1
# Mean-reverting factors whose volatilities are all below this cannot fail the test.
PLAUSIBLE_FACTOR_VOL = _LARGEST_RATE_VOL / MAX_FACTORS
_OPTIMISERS = ("scipy.optimize", "lmfit", "nlopt", "optuna")


def warn_of_wrong_unit(model: FactorModel) -> bool:
    """Warn if the volatilities look like the wrong unit, and return whether a warning was given.

    No warning is given inside an optimiser, which may try any parameters.
    """
    rate_vol = _rate_volatility(model)
    if not rate_vol > _LARGEST_RATE_VOL:
        return False
    if any(map(_is_optimiser, _callers())):
        return False
    warn(
        FgtInputWarning,
        f"the model's volatilities, up to {abs(model.volatility).max():g}, move five-year rates by "
        f"{rate_vol:.0%} a year, so they look like the wrong unit: they are absolute, and 90 bp is 0.009",
    )
    return True


def _rate_volatility(model: FactorModel) -> float:
    """Return the one-year normal vol of the five-year zero rate.

    The vol is computed with each piece's coefficients held constant, and the largest result is returned.
    """
    correlation, variance = model.correlation.tolist(), 0.0
    for reversions, vols in zip(model.reversion.tolist(), model.volatility.tolist(), strict=True):
        rates = [max(reversion, 0.0) for reversion in reversions]
        moves = [vol * _mean_decay(rate * _TENOR) for vol, rate in zip(vols, rates, strict=True)]
        total = 0.0
        for i, j in product(range(model.factors), repeat=2):
            total += correlation[i][j] * moves[i] * moves[j] * _mean_decay(rates[i] + rates[j])
        variance = max(variance, total)
    return math.sqrt(variance)


def _mean_decay(exponent: float) -> float:
    """Return (1 - exp(-x)) / x for x = `exponent`, or its limit of 1 at x = 0."""
    return -math.expm1(-exponent) / exponent if exponent else 1.0


def _callers() -> list[FrameType]:
    """Return the frames of the current call stack, innermost first."""
    frames = [sys._getframe(1)]
    while (caller := frames[-1].f_back) is not None:
        frames.append(caller)
    return frames


def _module(frame: FrameType) -> str:
    """Return the name of the module whose code a frame is running."""
    return str(frame.f_globals.get("__name__"))


def _is_optimiser(frame: FrameType) -> bool:
    """Return whether a frame belongs to a QuantLib solver or calibration, or to one of the `_OPTIMISERS`."""
    if _module(frame).startswith("QuantLib"):
        return frame.f_code.co_name.startswith(("solve", "calibrate"))
    return _module(frame).startswith(_OPTIMISERS)
