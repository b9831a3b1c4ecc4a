"""The caller's weights, fixed parameters and bounds, checked and turned into arrays."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.checks import finite_array, number_between
from ql_fgt._base.errors import FgtError
from ql_fgt._fit.least_squares.space import CORRELATION, REVERSION, VOLATILITY, Box, kinds_of
from ql_fgt._model.parameterisation import Parameterisation

Fixed = Iterable[bool] | Iterable[str]
Range = tuple[float | None, float | None]
Bounds = Mapping[str, Range] | Sequence[Range]

_KIND_NAMES = {"reversion": REVERSION, "volatility": VOLATILITY, "correlation": CORRELATION}
_SMALLEST_VOL = 1e-7  # QuantLib's models require a positive vol.
# These are the widest bounds for each kind of parameter. A bound outside them is in the wrong unit.
_WIDEST = np.array([[-5.0, 100.0], [0.0, 10.0], [-1.0, 1.0]])


def checked_weights(weights: Iterable[float] | None, helpers: int) -> Floats:
    """Return one weight for each helper, all 1 if none are given, or raise FgtError if they are not valid."""
    values = finite_array("weights", list(weights) if isinstance(weights, Iterable) else weights or [])
    if values.shape == (0,):
        return np.ones(helpers)
    if values.shape != (helpers,) or values.min() < 0 or values.max() == 0:
        raise FgtError(f"give {helpers} weights, one for each helper, none negative and not all zero")
    return values


def free_parameters(layout: Parameterisation, fixed: Fixed | None) -> Ints:
    """Return the indices of the parameters to fit. `fixed` holds names, or flags as for QuantLib's `fixParameters`."""
    entries: list[object] = (
        [fixed] if isinstance(fixed, str) or not isinstance(fixed, Iterable) else list(fixed)
    )
    is_fixed = np.zeros(len(layout.names), bool)
    if all(isinstance(entry, str) for entry in entries):
        for name in entries:
            is_fixed[_indices_named(layout, name)] = True
    elif len(entries) == len(is_fixed) and all(entry in (True, False) for entry in entries):
        is_fixed[:] = np.array(entries, bool)
    elif fixed is not None:
        raise FgtError(f"`fixed` must hold names, or True or False for each of {', '.join(layout.names)}")
    return np.flatnonzero(~is_fixed)


def checked_bounds(
    layout: Parameterisation, params: Floats, bounds: Bounds | None, *, positive_reversion: bool
) -> tuple[Box, Box]:
    """Return the default bounds, widened to hold `params`, and the caller's own, which are infinite if not given."""
    kinds = kinds_of(layout)
    defaults = np.array([[1e-6 if positive_reversion else -0.5, 20.0], [_SMALLEST_VOL, 1.0], [-1.0, 1.0]])
    floors = np.where(kinds == VOLATILITY, _SMALLEST_VOL, -math.inf)
    if positive_reversion:
        floors[kinds == REVERSION] = 1e-12
    default = Box(
        np.maximum(np.minimum(defaults[kinds, 0], params), floors), np.maximum(defaults[kinds, 1], params)
    )
    own = Box(np.full(len(params), -math.inf), np.full(len(params), math.inf))
    for name, pair in _named_ranges(layout, bounds):
        places = _indices_named(layout, name)
        widest = _WIDEST[kinds[places[0]]]
        if not isinstance(pair, Iterable) or len(ends := list(pair)) != 2:
            raise FgtError(f"the bounds of {name} must be a pair (low, high), not {pair!r}")
        for side, end, unbounded in zip(own, ends, (-math.inf, math.inf), strict=True):
            if end is not None and end != unbounded:
                side[places] = number_between(f"a bound of {name}", end, *widest)
    own = own._replace(lower=np.where(np.isinf(own.lower), own.lower, np.maximum(own.lower, floors)))
    lower, upper = default.overridden(own)
    if (empty := np.flatnonzero(lower >= upper)).size:
        place = empty[0]
        raise FgtError(
            f"the bounds of {layout.names[place]}, {lower[place]:g} and {upper[place]:g}, leave it no room: "
            "widen them, or set the parameter on the model and name it in `fixed`"
        )
    return default, own


def _named_ranges(layout: Parameterisation, bounds: Bounds | None) -> list[tuple[str, Range]]:
    """Return each name with its range. Groups come first, so that a single parameter's own range prevails."""
    if bounds is None:
        return []
    if isinstance(bounds, Mapping):
        return sorted(bounds.items(), key=lambda item: (item[0] in layout.names, item[0] not in _KIND_NAMES))
    if not isinstance(bounds, Iterable) or len(pairs := list(bounds)) != len(layout.names):
        raise FgtError(
            f"`bounds` must map names to (low, high), or hold a pair for each of {', '.join(layout.names)}"
        )
    return list(zip(layout.names, pairs, strict=True))


def _indices_named(layout: Parameterisation, name: object) -> Ints:
    """Return the indices that a name stands for: one parameter, all its pieces, or all parameters of a kind."""
    matches = np.array([name in (own, own.partition("[")[0]) for own in layout.names])
    if isinstance(name, str) and name in _KIND_NAMES:
        matches = kinds_of(layout) == _KIND_NAMES[name]
    if not matches.any():
        raise FgtError(f"the model has no parameter {name!r}: it has {', '.join(layout.names)}")
    return np.flatnonzero(matches)
