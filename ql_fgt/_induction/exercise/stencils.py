"""Weights for interpolating and integrating on equispaced nodes."""

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ql_fgt._base.arrays import Floats

# These nodes fill five SIMD vectors, and let the fit below reach rounding at low frequencies.
STEP_NODES = 40
ROOT_NODES = 12  # The gain is zero at its root, so an error in the root affects the price only by its square.
_DEGREE = 15  # At this degree the weights, as polynomials in the root's position, are good to rounding.
# exp(-2.5 w^2) is the spectrum of a Gaussian on nodes that are 0.45 of its standard deviation apart.
_SPECTRUM_DECAY = 2.5


def _root_polynomials() -> Floats:
    """Return the power coefficients of the Lagrange polynomials on `ROOT_NODES` nodes that are centred on zero."""
    nodes = np.arange(ROOT_NODES) - (ROOT_NODES - 1) / 2
    others = [np.delete(nodes, i) for i in range(ROOT_NODES)]
    lagrange = [polynomial.polyfromroots(rest) / np.prod(nodes[i] - rest) for i, rest in enumerate(others)]
    return np.pad(lagrange, ((0, 0), (0, 16 - ROOT_NODES)))


def _step_corrections() -> Floats:
    """Return an Euler-Maclaurin end correction that uses the smooth integrand on both sides of the end point.

    For exp(i w x), with nodes at the half-integers, the integral from s on less the sum over the positive
    nodes is  i exp(i w s) / w - i / (2 sin(w / 2)).  The weights fit that by least squares, most closely at
    the low frequencies where Gaussian integrands live.
    """
    frequencies = (np.arange(96)[:, None] + 0.5) * np.pi / 96
    importance = np.exp(-_SPECTRUM_DECAY * frequencies**2)
    points = chebyshev.chebpts1(_DEGREE + 1) / 2
    waves = importance * np.exp(1j * frequencies * (np.arange(STEP_NODES) - (STEP_NODES - 1) / 2))
    missing = (
        importance * 1j * (np.exp(1j * frequencies * points) / frequencies - 0.5 / np.sin(frequencies / 2))
    )
    weights = np.linalg.lstsq(
        np.vstack([waves.real, waves.imag]), np.vstack([missing.real, missing.imag]), rcond=1e-15
    )[0]
    return np.ascontiguousarray(np.linalg.solve(polynomial.polyvander(points, _DEGREE), weights.T))


# Both tables are polynomials in s = position - 1/2, for a point between nodes 0 and 1. STEP, of shape (powers, 40), is
# what to add to the weights of nodes -19 to 20 to integrate from that point on.
STEP = _step_corrections()
ROOT = _root_polynomials()  # (12, powers) the Lagrange polynomials of nodes -5 to 6, padded to 16 powers
