"""The free parameters of a fit, and coordinates in which their constraints are a box."""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._model.parameterisation import Parameterisation

REVERSION, VOLATILITY, CORRELATION = range(3)
# Below these sizes, a change in a parameter is measured absolutely and not relatively.
REVERSION_UNIT, _VOL_UNIT = 0.1, 0.002
USUAL_VOL = 0.01  # Dividing by this makes the coordinate of a vol about 1.
_UNITS = np.array([REVERSION_UNIT, _VOL_UNIT, 1.0])  # There is one for each kind of parameter.


def kinds_of(layout: Parameterisation) -> Ints:
    """Return `REVERSION`, `VOLATILITY` or `CORRELATION` for each parameter."""
    kinds = np.full(len(layout.names), CORRELATION)
    kinds[layout.reversion], kinds[layout.volatility] = REVERSION, VOLATILITY
    return kinds


def incidence(layout: Parameterisation) -> Floats:
    """Return the matrix d coefficients / d params, with coefficients in the order of `coefficient_gradients`."""
    sources = np.concatenate([layout.reversion, layout.volatility, layout.correlation], axis=None)
    return np.asarray(np.equal.outer(sources, np.arange(len(layout.names))), float)


def units(layout: Parameterisation, params: Floats) -> Floats:
    """Return the size of a large change in each parameter: hypot(parameter, unit), or 1 for a correlation."""
    kinds = kinds_of(layout)
    return np.where(kinds == CORRELATION, 1.0, np.hypot(params, _UNITS[kinds]))


def in_units(layout: Parameterisation, params: Floats) -> Floats:
    """Return asinh(parameter / unit), whose slope is 1 / `units`. A correlation is left as it is."""
    kinds = kinds_of(layout)
    return np.where(kinds == CORRELATION, params, np.arcsinh(params / _UNITS[kinds]))


class Box(NamedTuple):
    """The lower and the upper bound of every parameter."""

    lower: Floats
    upper: Floats

    def overridden(self, own: "Box") -> "Box":
        """Return these bounds, with each finite bound of `own` in its place."""
        return Box(*np.where(np.isfinite(own), own, self))


class Limit(NamedTuple):
    """A bound that holds a fit back. `note` describes it, and has {} for the names of the parameters at `places`."""

    places: list[int]
    note: str

    @classmethod
    def of(cls, place: int, side: int, params: Floats) -> "Limit":
        """Return the limit of one parameter that is on its lower (-1) or its upper (1) bound."""
        end = "lower" if side < 0 else "upper"
        return cls([place], f"{{}} sits on its {end} bound, at {params[place]:.6g}.")


class Space:
    """Coordinates for the free parameters, each of order one.

    Reversions and vols are measured by asinh, so relatively when large and absolutely near zero. A lone factor's
    vol is measured by its square, in which prices keep a slope at zero. With three factors, one correlation
    is measured by its partial correlation, so that every point of the box is a valid matrix. The parameters that
    are not `free` have the values in `held`.
    """

    def __init__(
        self, layout: Parameterisation, params: Floats, free: Ints, lower: Floats, upper: Floats
    ) -> None:
        self.layout, self.free, self.held = layout, free, params.copy()
        kinds = kinds_of(layout)[free]
        self._reversions, self._vols = np.flatnonzero(kinds == REVERSION), np.flatnonzero(kinds == VOLATILITY)
        self._squared = len(layout.correlation) == 1
        correlations = np.unique(layout.correlation)[1:].tolist()
        unbounded = [i for i in correlations if i in free and lower[i] == -1 and upper[i] == 1]
        self._partial = unbounded[-1] if len(correlations) == 3 and unbounded else -1
        self._others = [i for i in correlations if i != self._partial]
        self._lower_params, self._upper_params = lower, upper
        self.lower, self.upper = self._scaled(lower), self._scaled(upper)

    def coordinates(self, params: Floats) -> Floats:
        """Return the point of the box that is nearest to these parameters."""
        params = np.clip(params, self._lower_params, self._upper_params)
        if self._partial >= 0:
            centre, radius = self._partial_range(params)
            params[self._partial] = (params[self._partial] - centre) / radius if radius else 0.0
        return np.clip(self._scaled(params), self.lower, self.upper)

    def params(self, point: Floats) -> tuple[Floats, Floats]:
        """Return all the parameters at a point, and the Jacobian d params / d point."""
        values, slopes = point.copy(), np.ones(len(point))
        values[self._reversions] = REVERSION_UNIT * np.sinh(point[self._reversions])
        slopes[self._reversions] = REVERSION_UNIT * np.cosh(point[self._reversions])
        if self._squared:
            values[self._vols] = USUAL_VOL * np.sqrt(point[self._vols])
            slopes[self._vols] = USUAL_VOL**2 / 2 / values[self._vols]
        else:
            values[self._vols] = _VOL_UNIT * np.sinh(point[self._vols])
            slopes[self._vols] = _VOL_UNIT * np.cosh(point[self._vols])
        params, jacobian = self.held.copy(), np.zeros((len(self.held), len(point)))
        params[self.free] = values
        jacobian[self.free, np.arange(len(point))] = slopes
        if self._partial >= 0:
            self._undo_partial(params, jacobian)
        return params, jacobian

    def limit(self, coordinate: int, side: int, params: Floats) -> Limit:
        """Return the bound that a coordinate is on, at its lower (-1) or its upper (1) end."""
        place = int(self.free[coordinate])
        if place != self._partial:
            return Limit.of(place, side, params)
        return Limit([place], "{} sits on its bound: the correlation matrix is singular.")

    def _scaled(self, params: Floats) -> Floats:
        """Return the free parameters with their reversions and vols turned into coordinates."""
        point = params[self.free]
        point[self._reversions] = np.arcsinh(point[self._reversions] / REVERSION_UNIT)
        vols = point[self._vols]
        point[self._vols] = (vols / USUAL_VOL) ** 2 if self._squared else np.arcsinh(vols / _VOL_UNIT)
        return point

    def _partial_range(self, params: Floats) -> tuple[float, float]:
        """Return the centre and the half width of the range that the other two correlations leave to the third."""
        one, other = params[self._others]
        return one * other, math.sqrt((1 - one * one) * (1 - other * other))

    def _undo_partial(self, params: Floats, jacobian: Floats) -> None:
        """Turn the partial correlation back into a correlation, in place, in the parameters and their Jacobian."""
        partial, (centre, radius) = params[self._partial], self._partial_range(params)
        jacobian[self._partial] *= radius
        for i, j in (self._others, self._others[::-1]):
            by_radius = -params[i] * (1 - params[j] ** 2) / max(radius, 1e-8)
            jacobian[self._partial] += (params[j] + partial * by_radius) * jacobian[i]
        params[self._partial] = centre + partial * radius
