"""Steering a large pass: each date's grid is laid out from the error that the date after it has just shown.

Where a step's noise runs along the boundary, the error falls only as a power of the spacing. The plan cannot know how
much of the boundary that is, or how far out it lies, and so allows for the worst. But the boundary changes little from
one date to the next. So, as in the control of a step size,

    level before = level + GAIN * log10(error / the error that the date before may have).

At rho = -1 a long monthly trade then has as little as a fifth of the nodes. The pass is judged as any other, by the sum
of its errors, so poor steering costs time and not accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import inner_kernel, kernel
from ql_fgt._induction.grid.grids import Grids
from ql_fgt._induction.grid.kinks import widest_spacing
from ql_fgt._induction.grid.layout import Layout, fill_grids
from ql_fgt._induction.limits import MAX_GRID_NODES, MAX_TOTAL_NODES

# These constants gave about the fewest nodes, second passes included, on trades like those of the sweep's
# --along-boundary. The optimum is flat.
# With fewer nodes than this on the dates to steer, laying the grids out again costs as much as it saves.
_MANY_NODES = 300_000
# Lines that this slack would not widen have enough noise across the boundary to need no steering.
_WORTHWHILE_SLACK = 300.0
# Steering aims at this share of the accuracy. It is short of the half that a pass may have, since a date can overshoot.
_SPENT = 0.42
# The pass spends its error early, as the first dates' boundaries lie far out and seldom need their share.
_EARLY = 1.2
# The nodes grow as error^(-2/3). So their total is least if each date's error is in proportion to this power of its
# planned nodes.
_BY_NODES = 0.6
_RESERVE = 0.15  # Dates keep this share of their allowance, however much the later ones overspent.
_GAIN = 0.9  # A level changes the error about tenfold, so this gain corrects nearly all of a gap.
_LOOSEST, _FINEST = -3.0, 3.0
# With three factors, a level multiplies the nodes by this. The limits must have room for that.
_LEVEL_GROWTH = 2.6
_FASTEST = 0.2  # The level falls by at most this much from date to date, but it may rise at once.
# Neighbouring steps differ, as a weekend does from a day. So a level follows the most demanding of a window of later
# dates. The window grows by one for each `_DATES_PER_WINDOW_STEP` dates of the trade, up to about a week.
_DATES_PER_WINDOW_STEP, _LONGEST_WINDOW = 50, 6


class Steering(NamedTuple):
    """A pass's error budget. Each array has shape (dates,), or is empty for a pass that is to keep its plan."""

    shares: Floats  # A date may spend this share of the error that is left.
    # This error is left for a date and those before it. It starts as a reserve, and rises during the pass.
    left: Floats
    loosest: Floats  # This and `finest` bound each date's level.
    finest: Floats


@inner_kernel
def steering_for(grids: Grids, layout: Layout, accuracy: float) -> Steering:
    """Return the error budget for a first pass on these grids. A grid planned below level zero is never made finer."""
    shares, left, loosest, finest = np.zeros((4, len(grids)))
    rough_spacing = widest_spacing(_WORTHWHILE_SLACK * layout.resolution.kink_error, 0.0, 0.0)
    rough = weights = largest = total = 0.0
    for date in range(len(grids)):
        sizes, standard = grids[date]["sizes"], grids[date]["standard"]
        nodes = 1.0 * sizes[0] * sizes[1] * sizes[2]
        weights, largest, total = weights + nodes**_BY_NODES, max(largest, nodes), total + nodes
        shares[date], left[date] = min(_EARLY * nodes**_BY_NODES / weights, 1.0), weights
        if standard[0, 0] < rough_spacing or (sizes[1] > 1 and standard[1, 1] < rough_spacing):
            loosest[date], rough = _LOOSEST, rough + nodes
    room = math.log(min(MAX_GRID_NODES / largest, MAX_TOTAL_NODES / total)) / math.log(_LEVEL_GROWTH)
    for date in range(len(grids)):
        left[date] = _RESERVE * _SPENT * accuracy * (left[date] / weights) ** _EARLY
        finest[date] = grids[date]["level"] if grids[date]["level"] < 0 else min(max(room, 0.0), _FINEST)
    left[-1] = _SPENT * accuracy
    dates = len(grids) if rough >= _MANY_NODES else 0
    return Steering(shares[:dates], left[:dates], loosest[:dates], finest[:dates])


@kernel
def steer(grids: Grids, date: int, steering: Steering, layout: Layout) -> None:
    """Lay out the grid before `date`, once exercise on `date` has given its error. Empty steering keeps the plan."""
    if date == 0 or not len(steering.left):
        return
    before, level = date - 1, -math.inf
    steering.left[before] = max(steering.left[before], steering.left[date] - grids[date]["error"])
    allowed = steering.shares[before] * steering.left[before]
    window = min(1 + len(grids) // _DATES_PER_WINDOW_STEP, _LONGEST_WINDOW)
    for later in range(date, min(date + window, len(grids))):
        change = _GAIN * math.log10(grids[later]["error"] / allowed + 1e-300)
        fastest = _FASTEST * (before - later)
        # This form also handles a NaN.
        level = max(level, grids[later]["level"] + (change if change > fastest else fastest))
    grids[before]["level"] = min(max(level, steering.loosest[before]), steering.finest[before])
    fill_grids(grids, layout, before, date)
