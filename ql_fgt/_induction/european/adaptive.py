"""Adaptive quadrature across lines, for the rare boundary that bends, folds back or closes on itself."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._induction.european.lines import Frame, add_line

_DEGREE = 24
_PANEL_WIDTH = 2.5
_MAX_HALVINGS = 40
_MAX_LINES = 400_000
_MAX_REACH = 2000.0
_DERIVATIVE_TOLERANCE = 1e-6  # relative; the integrand is infinite where a line touches the boundary


class _GaveUpError(Exception):
    """The accuracy is out of reach within the limits on work."""


def adaptive_sums(frame: Frame, accuracy: float, *, derivatives: bool) -> Floats:
    """`add_line`'s sums, integrated over the other axes; all NaN if the accuracy is out of reach."""
    shape = (len(frame.level), 1 + frame.loading.shape[1])
    lines = 0

    def line(second: float, third: float) -> Floats:
        nonlocal lines
        lines += 1
        if lines > _MAX_LINES:
            raise _GaveUpError
        sums = np.zeros(shape)
        add_line(frame, second, third, 1.0, sums)
        return sums

    def across(axis: int, integrand: Callable[[float], Floats], tightening: float) -> Floats:
        if frame.reach[axis] == 0:
            return integrand(0.0)
        relative = _DERIVATIVE_TOLERANCE * tightening if derivatives else math.inf
        edges = _panel_edges(frame.reach[axis], anchor[axis])
        return _integrate(integrand, edges, accuracy * tightening, relative) / math.sqrt(2 * math.pi)

    if not (frame.reach.max() <= _MAX_REACH and np.isfinite(frame.slope).all()):
        return np.full(shape, math.nan)
    anchor = _stationary_point(frame)
    inner = 0.02 if frame.reach[2] else 1.0
    try:
        return across(2, lambda third: across(1, lambda second: line(second, third), inner), 1.0)
    except _GaveUpError:
        return np.full(shape, math.nan)


def _stationary_point(frame: Frame) -> Floats:
    """Where log(gains / losses) is level, if Newton's method finds such a point; otherwise anywhere.

    A closed boundary surrounds such a point, and may be small enough to fit between lines that miss it.
    """
    point = np.zeros(3)
    for _ in range(40):
        gradient, hessian = np.zeros(3), np.zeros((3, 3))
        for sign in (1.0, -1.0):
            slope = frame.slope[frame.sign == sign]
            exponent = frame.level[frame.sign == sign] - slope @ point
            share = np.exp(exponent - exponent.max())
            share /= share.sum()
            average = share @ slope
            gradient -= sign * average
            hessian += sign * ((slope - average).T * share) @ (slope - average)
        step = np.linalg.lstsq(hessian, gradient, rcond=1e-12)[0]
        length = math.hypot(*step)
        if not 1e-9 < length < math.inf:
            break
        point -= step * min(1.0, 2.0 / length)
    return point


def _panel_edges(reach: float, anchor: float) -> Floats:
    """Edges that cover [-reach, reach], on a lattice through the anchor."""
    first, last = math.floor((-reach - anchor) / _PANEL_WIDTH), math.ceil((reach - anchor) / _PANEL_WIDTH)
    return anchor + _PANEL_WIDTH * np.arange(first, last + 1, dtype=float)


@cache
def _rule() -> tuple[Floats, Floats, Floats]:
    """Clenshaw-Curtis nodes and weights on [0, 1], and the rows that give the last Chebyshev coefficients.

    The nodes include both ends, so no kink can hide between one panel's last node and the next one's first.
    """
    nodes = np.cos(np.linspace(math.pi, 0.0, _DEGREE + 1))
    coefficients = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, _DEGREE)).astype(np.float64)
    even = np.arange(0, _DEGREE + 1, 2)
    return (1 + nodes) / 2, 1 / (1 - even**2) @ coefficients[::2], coefficients[-4:]


def _integrate(
    integrand: Callable[[float], Floats], edges: Floats, accuracy: float, relative: float
) -> Floats:
    """Halve the worst panel until the value is within `accuracy` and the derivatives within `relative`."""
    nodes, weights, last_coefficients = _rule()

    def panel(low: float, width: float) -> tuple[float, float, Floats, float, float]:
        samples = width * np.array([integrand(at) for at in (low + width * nodes).tolist()])
        unresolved = np.tensordot(last_coefficients, samples, 1)
        value_error, derivative_error = np.abs(unresolved[..., 0].sum(1)).sum(), np.abs(unresolved[..., 1:])
        return low, width, np.tensordot(weights, samples, 1), value_error, derivative_error.max()

    panels = [panel(low, _PANEL_WIDTH) for low in edges[:-1]]
    while True:
        _, widths, parts, value_errors, derivative_errors = (np.array(a) for a in zip(*panels, strict=True))
        total: Floats = parts.sum(0)
        derivative_errors[widths < _PANEL_WIDTH / 2**_MAX_HALVINGS] = 0.0
        if not value_errors.sum() <= accuracy:
            worst = int(value_errors.argmax())
        elif derivative_errors.max() / relative > max(np.abs(total[:, 1:]).max(), accuracy):
            worst = int(derivative_errors.argmax())
        else:
            return total
        low, width = panels[worst][:2]
        if math.isnan(value_errors[worst]) or width < _PANEL_WIDTH / 2**_MAX_HALVINGS:
            raise _GaveUpError
        panels[worst : worst + 1] = panel(low, width / 2), panel(low + width / 2, width / 2)
