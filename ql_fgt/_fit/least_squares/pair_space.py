"""Coordinates for two constant factors that stay regular as their reversions merge.

Market quotes often draw G2 towards a = b, with vols that grow without end and rho near -1. In the model's
own parameters that is a curved valley with no bottom, along which least squares crawls for thousands of
steps. But with m and d the mean and half gap of the reversions, the vol of a forward rate is the vector

    exp(-m t) * (p cosh(d t) + q sinh(d t) / d),    p = fast + slow,    q = d * (slow - fast),

where `fast` and `slow` are the factors' vol vectors. This is smooth in p, q and d**2, so there the valley's
end is an ordinary bound on d**2.
"""

import math

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._fit.least_squares.space import REVERSION_UNIT, USUAL_VOL, Limit
from ql_fgt._model.parameterisation import Parameterisation

# The reversions stay this far apart. Any closer, the fit hardly improves and the vols only grow.
_LEAST_GAP = 0.005
_MEAN, _GAP, _LEVEL, _SLOPE, _TWIST = range(5)
_COMPLEX_STEPS = 1e-30j * np.eye(5)


class PairSpace:
    """The same interface as `Space`, for five free parameters whose reversions are at least `floor`.

    The coordinates measure the harmonic mean of the reversions above their floor, d**2, the length of p,
    the part of q along p, and the square of its part across p.
    """

    def __init__(self, layout: Parameterisation, params: Floats, floor: float) -> None:
        self.layout, self.free, self._floor = layout, np.arange(5), floor
        fast = int(params[layout.reversion[0, 1]] > params[layout.reversion[0, 0]])
        order = [fast, 1 - fast]
        self._places = [*layout.reversion[0, order], *layout.volatility[0, order], layout.correlation[0, 1]]
        self.lower = np.array([0.0, _gap_coordinate(_LEAST_GAP / 2), -math.inf, -math.inf, 0.0])
        self.upper = np.array([math.asinh(10 / REVERSION_UNIT), _gap_coordinate(10.0), *[math.inf] * 3])

    def coordinates(self, params: Floats) -> Floats:
        """Return the point that stands for these parameters, clipped to the box."""
        fast, slow, fast_vol, slow_vol, rho = params[self._places].tolist()
        if fast < slow:
            fast, slow, fast_vol, slow_vol = slow, fast, slow_vol, fast_vol
        slow = max(slow - self._floor, 0.0)
        fast = max(fast - self._floor, slow + _LEAST_GAP)
        mean, half_gap = (fast + slow) / 2, (fast - slow) / 2
        level = math.sqrt(max((fast_vol - slow_vol) ** 2 + 2 * (1 + rho) * fast_vol * slow_vol, 1e-30))
        scale = half_gap / (USUAL_VOL * (REVERSION_UNIT + mean))
        slope = scale * (slow_vol**2 - fast_vol**2) / level
        twist = scale**2 * ((fast_vol + slow_vol) ** 2 - 2 * (1 + rho) * fast_vol * slow_vol) - slope**2
        harmonic = math.asinh(fast * slow / mean / REVERSION_UNIT)
        point = [harmonic, _gap_coordinate(half_gap), level / USUAL_VOL, slope, twist]
        return np.asarray(np.clip(point, self.lower, self.upper))

    def params(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the parameters at a point, and d params / d point, which complex-step differences give exactly."""
        x = point[:, None] + _COMPLEX_STEPS
        harmonic, square_gap = REVERSION_UNIT * np.sinh(x[_MEAN]), REVERSION_UNIT**2 * np.sinh(x[_GAP])
        mean, half_gap = (harmonic + np.sqrt(harmonic**2 + 4 * square_gap)) / 2, np.sqrt(square_gap)
        scale = (REVERSION_UNIT + mean) / half_gap
        level, slope, twist = x[_LEVEL], scale * x[_SLOPE], scale**2 * x[_TWIST]
        fast, slow = (np.sqrt((level + sign * slope) ** 2 + twist + 1e-20) for sign in (-1, 1))
        values = np.empty((5, 5), complex)
        values[self._places] = (
            self._floor + mean + half_gap,
            self._floor + harmonic * mean / (mean + half_gap),
            USUAL_VOL / 2 * fast,
            USUAL_VOL / 2 * slow,
            ((level - slope) * (level + slope) - twist) / (fast * slow),
        )
        params = values[:, 0].real.copy()
        params[self._places[-1]] = min(max(params[self._places[-1]], -1.0), 1.0)
        return params, values.imag * 1e30

    def limit(self, coordinate: int, side: int, params: Floats) -> Limit:
        """Return the bound on the model's parameters that a coordinate's lower (-1) or upper (1) end stands for."""
        fast, slow, fast_vol, slow_vol, rho = (int(place) for place in self._places)
        if coordinate == _TWIST:
            return Limit.of(rho, int(np.sign(params[rho])), params)
        if coordinate == _MEAN or side > 0:
            return Limit.of(slow if side < 0 else fast, side, params)
        names = [self.layout.names[place] for place in (fast, slow, fast_vol, slow_vol)]
        return Limit(
            [fast, slow],
            f"{names[0]} and {names[1]} sit on the bound of their gap, {_LEAST_GAP}: the quotes draw them "
            f"together, with {names[2]} and {names[3]} large and offsetting. Bound the vols for tamer values.",
        )


def _gap_coordinate(half_gap: float) -> float:
    """Return the coordinate asinh((d / REVERSION_UNIT)**2) of the reversions' half gap d."""
    return math.asinh((half_gap / REVERSION_UNIT) ** 2)
