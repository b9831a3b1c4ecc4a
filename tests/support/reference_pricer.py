"""A slow pricer of Bermudan swaptions under G2++ and Hull-White, which shares nothing with the package.

On each date the state is  x = centre + axes @ (u, v),  scaled so that the step to that date is standard normal in
(u, v), and turned so that u crosses the exercise boundary. With m the step's mean,

    hold(x) = P(x) * integral of max(payoff, next hold)(u, v) * pdf(u - m_u) * pdf(v - m_v).

The rule in v is the trapezium's, on equispaced lines. Along each line it is Gauss-Legendre, on panels that are
split at the boundary. Every sum is direct.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from tests.support.reference_terms import Model, Payoff, payoff_on, swap_flows

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_CUTOFF = 8.0  # standard deviations of the step, past which a node adds under 1e-13 of its weight
_LINE_SPACING, _PANEL_WIDTH = 0.5, 3.5  # in widths of the integrand's narrowest bell, at a fineness of 1
_FINENESSES = (0.4, 0.5, 0.6, 0.75, 1.0)  # each costs two or three times the last
_BISECTIONS = 26  # a root's error costs its square


class OutOfReachError(Exception):
    """The step has no density, or the sums have more terms than were allowed."""


def reference_price(swaption, ql_model, fineness=1.0, max_terms=math.inf):
    """A `fineness` of 0.6 gives about 1e-11 a unit of nominal. A second sums about 1e8 terms."""
    model, flows = Model(ql_model), swap_flows(swaption)
    dates = [date for date in swaption.exercise().dates() if date > model.curve.referenceDate()]
    steps = list(_steps_from_the_last(model, flows, dates, fineness))
    if not (terms := _count_terms(steps)) <= max_terms:
        raise OutOfReachError(f"the sums have about {terms:.1e} terms")
    hold = _nothing
    for step in steps:
        hold = _step_back(model, step, hold)
    return float(hold(np.zeros((1, 2)))[0])


def converged_price(swaption, model, accuracy, max_terms):
    """The price and its uncertainty, from ever finer runs until two agree or the next has over `max_terms`."""
    prices = []
    for fineness in _FINENESSES:
        try:
            prices.append(reference_price(swaption, model, fineness, max_terms))
        except OutOfReachError:
            break
        if len(prices) > 1 and abs(prices[-1] - prices[-2]) <= accuracy:
            break
    return (prices[-1], abs(prices[-1] - prices[-2])) if len(prices) > 1 else (math.nan, math.inf)


def _nothing(states):
    return np.zeros(len(states))


class _Step(NamedTuple):
    """The step to an exercise date, and the ellipse in (u, v) that its nodes fill."""

    start: float
    end: float
    payoff: Payoff
    centre: np.ndarray  # (2,) the state's mean
    axes: np.ndarray  # (2, 2)
    covariance: np.ndarray  # (2, 2) of (u, v), seen from today
    radius: float  # standard deviations
    panel_width: float
    line_spacing: float

    def states(self, u, v):
        return self.centre + np.column_stack([u, v]) @ self.axes.T


def _steps_from_the_last(model, flows, dates, fineness):
    times = [0.0, *map(model.curve.timeFromReference, dates)]
    precision = np.zeros((2, 2))  # of the next step's density, as a function of this date's state
    for date in reversed(range(len(dates))):
        start, end = times[date : date + 2]
        payoff = payoff_on(dates[date], flows, model)
        try:
            root = np.linalg.cholesky(model.covariance(end - start))
        except np.linalg.LinAlgError:
            raise OutOfReachError("a step has no density") from None
        angle, spread = _boundary_normals(payoff, root, dates[date + 1 :])
        axes = root @ np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
        inverse = np.linalg.inv(axes)
        along, across = 1 / np.sqrt(1 + np.diag(axes.T @ precision @ axes)) / fineness
        across *= max(math.cos(spread), 0.2) ** 1.5  # closer lines for a boundary that they meet at a slant
        covariance = inverse @ model.covariance(end) @ inverse.T
        spacings = _PANEL_WIDTH * along, _LINE_SPACING * across
        yield _Step(start, end, payoff, model.drift(end), axes, covariance, 8.0 + fineness, *spacings)
        to_mean = inverse * np.exp(-model.reversions * (end - start))
        precision = to_mean.T @ to_mean


def _boundary_normals(payoff, root, later_dates):
    """The middle and the half-width of their angles, which lie among those of the flows given up by waiting."""
    stops = [*(date.serialNumber() for date in later_dates), math.inf]
    normals = [(payoff.amounts * (payoff.accrual_starts < stop)) @ payoff.loadings @ root for stop in stops]
    angles = np.unwrap([math.atan2(second, first) for first, second in normals if first or second] or [0.0])
    return (angles.max() + angles.min()) / 2, (angles.max() - angles.min()) / 2


def _count_terms(steps):
    """Roughly: each node sums the payoff's terms, and the next date's nodes within the cutoff."""
    terms = near = 0.0
    for step in steps:
        density = len(_NODES) / (step.panel_width * step.line_spacing)
        nodes = density * math.pi * step.radius**2 * math.sqrt(abs(np.linalg.det(step.covariance)))
        terms += nodes * (len(step.payoff.amounts) + near)
        near = density * math.pi * _CUTOFF**2
    return terms


def _panels(step):
    """The lines' positions, and the edges of each one's panels."""
    (_, cross), (_, variance) = step.covariance
    count = int(step.radius * math.sqrt(variance) / step.line_spacing)
    lines = np.arange(-count, count + 1) * step.line_spacing
    deviation = math.sqrt(np.linalg.det(step.covariance) / variance)  # of u, given v
    halves = deviation * np.sqrt(np.maximum(step.radius**2 - lines**2 / variance, 0.25))
    return lines, [
        np.linspace(middle - half, middle + half, 3 + int(2 * half / step.panel_width))
        for middle, half in zip(lines * cross / variance, halves, strict=True)
    ]


def _split_at_boundary(lines, edges, exercised):
    """Add an edge wherever `exercised(u, v)` changes, on a scan of three points a panel."""
    scans = [np.linspace(row[0], row[-1], 3 * len(row)) for row in edges]
    u, line = np.concatenate(scans), np.repeat(np.arange(len(lines)), list(map(len, scans)))
    sides = exercised(u, lines[line])
    before = np.flatnonzero((sides[:-1] != sides[1:]) & (line[:-1] == line[1:]))
    low, high = u[before], u[before + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        same = exercised(middle, lines[line[before]]) == sides[before]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    for index, root in zip(line[before], (low + high) / 2, strict=True):
        edges[index] = np.sort(np.append(edges[index], root))


def _step_back(model, step, hold):
    """From the value of holding on at the step's end to that at its start, both as functions of the state."""
    lines, edges = _panels(step)
    _split_at_boundary(lines, edges, lambda u, v: step.payoff(step.states(u, v)) > hold(step.states(u, v)))
    counts = [len(_NODES) * (len(row) - 1) for row in edges]
    offsets = np.cumsum([0, *counts])
    lows = np.concatenate([row[:-1] for row in edges])[:, None]
    halves = np.concatenate([np.diff(row) for row in edges])[:, None] / 2
    nodes = np.ravel(lows + halves * (1 + _NODES))
    states = step.states(nodes, np.repeat(lines, counts))
    masses = np.ravel(halves * _WEIGHTS) * step.line_spacing * np.maximum(step.payoff(states), hold(states))

    span, inverse = step.end - step.start, np.linalg.inv(step.axes)
    decay, shift = np.exp(-model.reversions * span), model.drift(span) - step.centre
    level, loading = model.log_bonds(step.start, step.end)
    forward = model.curve.discount(step.end) / model.curve.discount(step.start)

    def earlier_hold(states):
        means = (states * decay + shift) @ inverse.T
        return forward * np.exp(level - states @ loading) * _normal_sums(means, lines, offsets, nodes, masses)

    return earlier_hold


@numba.njit(fastmath=True)
def _normal_sums(means, lines, offsets, nodes, masses):
    """For each mean, the sum of mass * density over the nodes. Line j has nodes[offsets[j]:offsets[j + 1]]."""
    sums = np.zeros(len(means))
    for i in range(len(means)):
        u, v = means[i, 0], means[i, 1]
        for j in range(np.searchsorted(lines, v - _CUTOFF), np.searchsorted(lines, v + _CUTOFF)):
            reach = math.sqrt(max(_CUTOFF**2 - (lines[j] - v) ** 2, 0.0))
            row, total = nodes[offsets[j] : offsets[j + 1]], 0.0
            for k in range(np.searchsorted(row, u - reach), np.searchsorted(row, u + reach)):
                total += masses[offsets[j] + k] * math.exp(-((row[k] - u) ** 2) / 2)
            sums[i] += total * math.exp(-((lines[j] - v) ** 2) / 2) / (2 * math.pi)
    return sums
