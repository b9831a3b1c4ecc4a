"""Bermudan options on correlated Black-Scholes assets, on the grids of the swaption induction.

The state is the log prices less their means, a Gaussian chain without decay. The payoff is a black box that
may have kinks of its own, so the grids are refined until the price settles.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import Table, Tabular
from ql_fgt._induction.backward import GridScheme, Piece, roll_back
from ql_fgt._induction.grid.chain import Chain
from ql_fgt._induction.grid.grids import Grid, Grids, Levels, grid_shape, node_counts
from ql_fgt._induction.grid.layout import plan_grids
from ql_fgt._induction.grid.payoff_geometry import PayoffGeometry
from ql_fgt._induction.grid.resolution import choose_resolution
from ql_fgt._induction.refinement import Pass, refine
from ql_fgt._model.contract import HOLDER

# These limits are for one, two and three assets. The last date starts with many nodes, so that a narrow payoff is seen
# at once.
_FIRST_NODES = (2_000, 10_000, 100_000)
# This limit is for one grid. All dates together may have 25 times as many nodes.
MAX_NODES = (1_000_000, 20_000_000, 30_000_000)
_GROWTH = 2.5  # Each refinement multiplies the number of nodes by this.
# The lines tilt this far from the payoff's gradient, because the kink of a maximum runs along that gradient.
_TILT = 0.35
_RADII = np.arange(0.0, 16.1, 0.5)  # The payoff's growth is sampled at these radii, in standard deviations.
_RAYS = 64  # It is sampled in this many directions.
_BATCH = 50_000  # Each call of the payoff gets about this many nodes.

Payoff = Callable[..., Any]


class AssetMarket(NamedTuple):
    """The assets today and on each exercise date after today."""

    spots: Floats  # (assets,)
    forwards: Floats  # (dates, assets)
    discounts: Floats  # (dates,)
    covariances: Floats  # (dates, assets, assets) of the log prices, from today
    rebates: Floats  # (dates,) today's value of what exercise pays beside the payoff


@dataclass(frozen=True)
class AssetOptionResult(Tabular):
    """An option's value and an estimate of its numerical error, in the payoff's units.

    Attributes:
        npv: Today's value.
        error_estimate: An estimate from the spread of the last three grids' prices. It is not a bound.
        nodes: The number of nodes in the largest grid used.
    """

    npv: float
    error_estimate: float
    nodes: int

    def _sections(self) -> list[Table | str]:
        columns = {name: [value] for name, value in asdict(self).items()}
        return [Table(columns, {"npv": ".12g", "error_estimate": ".1e"})]


def asset_option_value(
    payoff: Payoff, market: AssetMarket, accuracy: float, rebate_now: float | None
) -> AssetOptionResult:
    """Return the option's value to an absolute `accuracy`. `rebate_now` is None unless it can be exercised at once."""
    floor = 0.0 if rebate_now is None else max(_evaluate(payoff, market.spots[None]).item() + rebate_now, 0.0)
    if not len(market.discounts):
        return AssetOptionResult(floor, 0.0, 0)
    option = _Option(payoff, market, accuracy)
    value, grids, spread = refine(option.checked_plan, option.run, accuracy, option.checked_plan(0))
    return AssetOptionResult(max(value, floor), spread or 0.0, int(node_counts(grids).max()))


def _evaluate(payoff: Payoff, prices: Floats) -> Floats:
    """Return the user's payoff at prices of shape (points, assets), with shape (points,), after checking it."""
    values = np.asarray(payoff(*prices.T.copy()))
    if values.shape != prices.shape[:1] or values.dtype.kind not in "biuf":
        raise FgtError(
            f"the payoff must return one real number for each point, shape {prices.shape[:1]}, not "
            f"{values.dtype} of shape {values.shape}: use elementwise functions such as numpy.maximum"
        )
    if not np.isfinite(values).all():
        place = np.argmin(np.isfinite(values))
        raise FgtError(
            f"the payoff is {values[place]} at the prices {prices[place].tolist()}: make it finite"
        )
    return values.astype(float)


class _Option:
    """A Bermudan option on assets, with the two steps that `refine` repeats: planning grids, and a pass on them."""

    def __init__(self, payoff: Payoff, market: AssetMarket, accuracy: float) -> None:
        self._payoff, self._market = payoff, market
        state = market.covariances
        self._chain = Chain(np.ones(market.forwards.shape), np.diff(state, axis=0, prepend=0.0), state)
        dates, self._assets = market.forwards.shape
        sizes, self._gradient = self._survey()
        weighted = sizes * np.exp(-(_RADII**2) / 2)
        amplitude = max(float(weighted.max()), accuracy)
        self._resolution = choose_resolution(accuracy / 10, amplitude, dates, self._assets)._replace(
            pointwise=True, usual_side=0.0
        )
        # A payoff that grows fast matters farther out than the state alone would suggest.
        matters = weighted > amplitude * math.exp(-(self._resolution.radius**2) / 2)
        if matters[-1]:
            raise FgtError("the payoff grows too fast for these volatilities and dates: cap it")
        growth = max(float(_RADII[matters].max(initial=0.0)) + _RADII[1] - self._resolution.radius, 0.0)
        self._geometry = PayoffGeometry(np.zeros(0), np.zeros(state.shape), np.full(dates, growth), amplitude)
        self._first = 1.0
        self._first = max(1.0, _FIRST_NODES[self._assets - 1] / node_counts(self.plan(0))[-1])

    def _deflated(self, date: int, states: Floats) -> Floats:
        """Return today's value of exercising on a date, rebate included, at states of shape (points, assets)."""
        variances = np.diag(self._market.covariances[date])
        prices = self._market.forwards[date] * np.exp(states - variances / 2)
        payoffs = self._market.discounts[date] * _evaluate(self._payoff, prices)
        return np.asarray(payoffs + self._market.rebates[date])

    def _survey(self) -> tuple[Floats, Floats]:
        """Sample the payoff along rays from the centre of the state.

        Return its largest value on any date at each of `_RADII`, and the unit direction in which it rises.
        """
        rays = np.random.default_rng(0).standard_normal((_RAYS // 2, self._assets))
        rays = np.concatenate([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=1), 2)[:, None]
        sizes, gradient = np.zeros(len(_RADII)), np.zeros(self._assets)
        for date, covariance in enumerate(self._market.covariances):
            variances, axes = np.linalg.eigh(covariance)
            states = _RADII[:, None, None] * (rays * np.sqrt(np.maximum(variances, 0.0)) @ axes.T)
            values = self._deflated(date, states.reshape(-1, self._assets)).reshape(len(_RADII), _RAYS)
            sizes = np.maximum(sizes, values.max(axis=1))
            gradient += np.linalg.lstsq(states[2], values[2], rcond=1e-6)[0]
        return sizes, gradient / (np.linalg.norm(gradient) or 1.0)

    def checked_plan(self, levels: Levels) -> Grids:
        """Return the grids for the highest of these levels, or raise `FgtError` if they are past the limits."""
        grids, most = self.plan(int(np.max(levels))), MAX_NODES[self._assets - 1]
        grids["level"] = levels
        if not (node_counts(grids).max() <= most and node_counts(grids).sum() <= 25 * most):
            raise FgtError(
                f"the tolerance needs more than the limit of {most:,} nodes on a date or {25 * most:,} in "
                "all: loosen it, or use fewer or more evenly spaced dates"
            )
        return grids

    def plan(self, level: int) -> Grids:
        """Return the grids of one level. Each level has its own spacing and tilt, so that the levels' errors differ."""
        growth = self._first * _GROWTH**level
        # The nodes on a line start closer than the lines, which a kink does not gain from. So the spacing between the
        # lines is refined first.
        along = max(1.0, (growth / 2 ** (self._assets - 1)) ** (1 / self._assets))
        across = (growth / along) ** (1 / max(self._assets - 1, 1))
        resolution = self._resolution._replace(closer_nodes=1 / along, closer_lines=1 / across)
        tilt = np.random.default_rng(level).standard_normal(self._assets)
        normals = np.tile(
            self._gradient + _TILT * tilt / np.linalg.norm(tilt), (len(self._chain.decay), 1, 1)
        )
        return plan_grids(self._chain, self._geometry._replace(normals=normals), resolution)

    def run(self, grids: Grids) -> Pass:
        """Return the result of one backward pass on these grids."""

        def pieces(date: int, spans: Ints) -> list[Piece]:
            """Return the payoff of the date's one right, which is the holder's."""
            return [Piece(date, HOLDER, self._on_grid(date, grids[date], spans))]

        value = roll_back(GridScheme(grids, pieces, keep_regions=False), len(grids))
        grids["error"] = math.inf  # The error estimate cannot see the payoff's own kinks.
        return Pass(value, grids)

    def _on_grid(self, date: int, grid: Grid, spans: Ints) -> Floats:
        """Return the deflated payoff inside the grid's ellipse, computed a few lines at a time to save memory."""
        slabs, rows, length = grid_shape(grid)
        payoff, nodes = np.zeros((slabs * rows, length)), np.arange(length)
        slab, row = np.divmod(np.arange(slabs * rows), rows)
        steps = grid["basis"][: self._assets].T
        middles = np.outer(row - (rows - 1) / 2, steps[1]) + np.outer(slab - (slabs - 1) / 2, steps[2])
        for lines in np.array_split(np.arange(slabs * rows), 1 + payoff.size // _BATCH):
            line, node = np.nonzero((spans[lines, :1] <= nodes) & (nodes < spans[lines, 1:]))
            if len(line):
                states = middles[lines[line]] + np.outer(node - (length - 1) / 2, steps[0])
                payoff[lines[line], node] = self._deflated(date, states)
        return payoff.reshape(slabs, rows, length)
