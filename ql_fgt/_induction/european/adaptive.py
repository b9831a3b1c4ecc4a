"""Adaptive quadrature across lines, for the rare boundary that bends, folds back or closes on itself."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._induction.european.lines import Frame, add_line

# On panels of `_PANEL_WIDTH` standard deviations, this degree resolves the normal density to rounding.
_DEGREE = 24
_PANEL_WIDTH = 2.5
_NARROWEST = _PANEL_WIDTH / 2**40  # At this width the nodes lie only a few rounding errors apart.
_MAX_LINES = 400_000  # So many lines take seconds.
_MAX_REACH = 2000.0  # This many standard deviations take 1,600 panels before any is halved.
# This relative tolerance is loose because the integrand is infinite where a line touches the boundary.
_DERIVATIVE_TOLERANCE = 1e-6


class _GaveUpError(Exception):
    """The accuracy is out of reach within the limits on work."""


class _Panel(NamedTuple):
    """One interval of the adaptive rule, with its integrals and their estimated errors."""

    low: float
    width: float
    sums: Floats
    value_error: float
    derivative_error: float


def adaptive_sums(frame: Frame, accuracy: float, *, derivatives: bool) -> Floats:
    """Return the sums of `add_line`, integrated over the other two axes, or NaN if the accuracy is out of reach."""
    shape = (len(frame.level), 1 + frame.loading.shape[1])
    lines = 0

    def line(second: float, third: float) -> Floats:
        """Return the sums of `add_line` for one line, and count the line against `_MAX_LINES`."""
        nonlocal lines
        lines += 1
        if lines > _MAX_LINES:
            raise _GaveUpError
        sums = np.zeros(shape)
        add_line(frame, second, third, 1.0, sums)
        return sums

    def across(axis: int, integrand: Callable[[float], Floats], tightening: float) -> Floats:
        """Return the integral along one axis over sqrt(2 pi), to the tolerances times `tightening`."""
        if frame.reach[axis] == 0:
            return integrand(0.0)
        relative = _DERIVATIVE_TOLERANCE * tightening if derivatives else math.inf
        first, stop = (np.array([-1, 1]) * frame.reach[axis] - anchor[axis]) / _PANEL_WIDTH
        starts = anchor[axis] + _PANEL_WIDTH * np.arange(math.floor(first), math.ceil(stop))
        return _integrate(integrand, starts, accuracy * tightening, relative) / math.sqrt(2 * math.pi)

    if frame.reach.max() <= _MAX_REACH and np.isfinite(frame.slope).all():
        anchor = _stationary_point(frame)  # One panel starts at this point.
        # The inner rule is tighter, so that its errors do not look like roughness to the outer rule.
        inner = 0.02 if frame.reach[2] else 1.0
        with suppress(_GaveUpError):
            return across(2, lambda third: across(1, lambda second: line(second, third), inner), 1.0)
    return np.full(shape, math.nan)


def _stationary_point(frame: Frame) -> Floats:
    """Return a stationary point of log(gains / losses) if Newton's method finds one, and otherwise an arbitrary point.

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


@cache
def _rule() -> tuple[Floats, Floats, Floats]:
    """Return the Clenshaw-Curtis nodes and weights on [0, 1], and the rows that give the last Chebyshev coefficients.

    The nodes include both ends, so no kink can hide between one panel's last node and the next one's first.
    """
    nodes = np.cos(np.linspace(math.pi, 0.0, _DEGREE + 1))
    coefficients = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, _DEGREE)).astype(np.float64)
    even = np.arange(0, _DEGREE + 1, 2)
    return (1 + nodes) / 2, 1 / (1 - even**2) @ coefficients[::2], coefficients[-4:]


def _integrate(
    integrand: Callable[[float], Floats], starts: Floats, accuracy: float, relative: float
) -> Floats:
    """Return the integral over the panels at `starts`.

    The worst panel is halved until the value is within `accuracy` and the derivatives are within `relative`.
    """
    nodes, weights, last_coefficients = _rule()

    def panel(low: float, width: float) -> _Panel:
        """Return one panel's Clenshaw-Curtis integrals, with errors from their last Chebyshev coefficients."""
        samples = width * np.array([integrand(at) for at in (low + width * nodes).tolist()])
        unresolved = np.tensordot(last_coefficients, samples, 1)
        value_error = np.abs(unresolved[..., 0].sum(1)).sum()
        derivative_error = np.abs(unresolved[..., 1:]).max() if width >= _NARROWEST else 0.0
        return _Panel(low, width, np.tensordot(weights, samples, 1), value_error, derivative_error)

    panels = [panel(low, _PANEL_WIDTH) for low in starts]
    while True:
        total: Floats = np.sum([part.sums for part in panels], axis=0)
        errors = np.array([part.value_error for part in panels])
        if errors.sum() <= accuracy:
            errors = np.array([part.derivative_error for part in panels])
            if not errors.max() / relative > max(np.abs(total[:, 1:]).max(), accuracy):
                return total
        worst = panels.pop(int(errors.argmax()))
        if math.isnan(worst.value_error) or worst.width < _NARROWEST:
            raise _GaveUpError
        panels += panel(worst.low, worst.width / 2), panel(worst.low + worst.width / 2, worst.width / 2)
