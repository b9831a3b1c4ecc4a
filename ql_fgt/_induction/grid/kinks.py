"""The error that a lattice makes at the kink of an exercise boundary. Grids are planned by it, and checked by it.

Near the boundary all that is rough varies along its normal alone. There the value has a kink and the density of
surviving paths has an edge. The steps out of and into the date smooth them, by their deviations along the normal,
and the error is the product of what the lattice misses of each. With lengths in the state's own deviation, an axis
whose spacing moves a distance u along the normal costs

    error = strength * SIZE * max(u, edge) * u^2 * exp(-(reach / u)^2).

The strength is the kink's jump in slope times the state's density, integrated over the boundary. Where the noise is
parallel to the boundary the reach is next to nothing, and only the power of u is left.

Lines that meet the boundary at a slant cost  strength * SLANT_SIZE * u^2 * exp(-(slant reach / u)^2)  as well.
"""

import math

from ql_fgt._base.jit import lean_kernel

# This bounds the true error divided by the rest of the formula: one-factor trades from annual to daily give 0.005 to
# 0.013 at every spacing. `python -m benchmarks.sweep` shows how the estimate compares with the true error.
_SIZE = 0.015
_DIFFUSING_EDGE = 0.6  # This was fitted together with `_SIZE`.
_DRIFTING_EDGE = 0.3  # This was fitted on monthly steps at rho = -1.
_SLANT_SIZE = 0.02  # This would be 1 / 12 for a kink that fell at the same place between all pairs of lines.
# A transform that interpolates keeps frequencies up to this times sqrt(2), in radians a node.
_PASSBAND = 1.3
# The weights at each root cut off the kink's spectrum along the lines. So across them it aliases only once the root
# moves by several nodes from line to line: like exp(-2 pi^2 / shift^2), for features that are 1.4 nodes wide.
_SLANT_REACH = 2 * math.pi
_FINEST_NODE = 0.4  # This is in deviations of the incoming step, which damps what closer nodes add by e^-30.
LEAK = 5e-5  # On interpolated lines, the kink's aliases keep the exponential from falling below this.
# Round a corner the boundary has complex singularities, so the sum across the lines converges only like
# exp(-_CORNER reach / u). The constant was fitted on dates a few days apart, at a tolerance of 1e-11.
_CORNER = 2.8
# Lines that graze the boundary keep this share of `_CORNER`. It was fitted in the same way.
_GRAZED_CORNER = 0.35


@lean_kernel
def reaches(incoming: float, outgoing: float) -> tuple[float, float]:
    """Return the reach of an axis that resolves the kernel, and that of an axis that is interpolated.

    The arguments are the two steps' standard deviations along the normal.

    A sum over the grid multiplies what both steps leave and the state's density, which counts twice to allow for the
    payoff. That spectrum is exp(-w^2 / (2 precision)), and it aliases at w = pi / u. Where the transform interpolates,
    the incoming step's own spectrum must also pass its filter.
    """
    summed = math.pi / math.sqrt(2 * (1 / (incoming * incoming) + 1 / (outgoing * outgoing) + 2))
    return summed, min(summed, _PASSBAND * incoming)


@lean_kernel
def density_edge(incoming: float, fresh: float, lingering: float) -> float:
    """Return the share of the state's density that survives at the boundary. `Whitened` defines the last two arguments.

    Paths get there by the incoming noise along the normal or, where there is none, by the boundary's own drift.
    """
    return lingering * max(_DIFFUSING_EDGE * incoming, _DRIFTING_EDGE * fresh)


@lean_kernel
def line_reach(along: float) -> float:
    """Return the largest reach of lines that are summed without interpolation,  pi / sqrt(2) * along.

    `along` is the normal's component along the lines, in the frame where the incoming noise is standard.

    The weights at the roots put the kink's spectrum up to w = pi on the lines. Its images lie off the normal, where
    only the Gaussian along the lines is sure to damp them, by exp(-w^2 / 2).
    """
    return math.pi / math.sqrt(2) * along


@lean_kernel
def crossing_reach(spacing: float, reach: float, sine: float) -> float:
    """Return the largest reach of an axis across the lines, if they meet a corner at an angle with this sine."""
    return math.sqrt(_CORNER * min(_GRAZED_CORNER + sine, 1.0) * reach * spacing)


@lean_kernel
def widest_crossing(spacing: float, reach: float) -> float:
    """Return the spacing at which an axis from line to line is damped as much as another axis is at `spacing`."""
    return _CORNER * spacing * spacing / reach


@lean_kernel
def kink_error(spacing: float, reach: float, edge: float) -> float:
    """Return the error per unit of strength,  SIZE * max(u, edge) * u^2 * exp(-(reach / u)^2),  with u the spacing."""
    return _SIZE * max(spacing, edge) * _damped_square(spacing, reach)


@lean_kernel
def widest_spacing(error: float, reach: float, edge: float) -> float:
    """Return the spacing at which `kink_error` equals `error`.

    Above `edge` that error is cubic in the spacing, and is the power 3 / 2 of a damped square with a smaller reach.
    """
    cubic = _inverse_damped_square((error / _SIZE) ** (2 / 3), math.sqrt(2 / 3) * reach)
    return cubic if cubic >= edge else _inverse_damped_square(error / (_SIZE * edge), reach)


@lean_kernel
def slant_reach(along: float, node: float) -> float:
    """Return the reach of `slant_error` for nodes that are `node` apart. `along` is as in `line_reach`."""
    return _SLANT_REACH * along * max(node, _FINEST_NODE)


@lean_kernel
def slant_error(spacing: float, reach: float) -> float:
    """Return the error per unit of strength of slanted lines,  SLANT_SIZE * u^2 * exp(-(reach / u)^2).

    Here u is the spacing.
    """
    return _SLANT_SIZE * _damped_square(spacing, reach)


@lean_kernel
def widest_slanted_spacing(error: float, reach: float) -> float:
    """Return the spacing at which `slant_error` equals `error`."""
    return _inverse_damped_square(error / _SLANT_SIZE, reach)


@lean_kernel
def _damped_square(u: float, reach: float) -> float:
    """Return u^2 * exp(-(reach / u)^2)."""
    return u * u * math.exp(-reach * reach / (u * u)) if reach < 7 * u else 0.0  # exp(-49) is negligible.


@lean_kernel
def _inverse_damped_square(value: float, reach: float) -> float:
    """Return the u at which  u^2 * exp(-(reach / u)^2) = value.

    The solution is (reach / u)^2 = W(reach^2 / value). Lambert's W comes from Winitzki's approximation, which is good
    to 2%.
    """
    if reach * reach < 1e-6 * value:
        return math.sqrt(value)
    log = math.log(1 + reach * reach / value)  # log1p is far slower, and its precision is not needed.
    return reach / math.sqrt(log * (1 - math.log(1 + log) / (2 + log)))
