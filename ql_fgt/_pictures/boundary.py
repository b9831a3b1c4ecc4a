"""The exercise boundary over the state's distribution."""

from typing import Any

import numpy as np

from ql_fgt._pictures.charts import GREY, OWNERS, finish
from ql_fgt._pictures.exercise_map import LONG_RATE_YEARS, REACH, ExerciseMap

_BP = 1e4
_SHARES = (0.5, 0.9, 0.99)
# These z-scores bound the central intervals of a normal distribution that hold those shares.
_SCORES = (0.6745, 1.6449, 2.5758)
_SHARES_LABEL = "50%, 90% and 99% of states"
_SHORT_RATE = "short rate less today's forward (bp)"
_MAX_DATES = 120  # More bars than this merge on the page, and each costs an induction step.


def draw_plane(ax: Any, exercise: ExerciseMap, date: int, title: str) -> None:
    """Draw one date's exercise regions in the plane of the short rate and the long zero rate."""
    radii, angles = np.meshgrid(np.linspace(0, REACH, 80), np.linspace(0, 2 * np.pi, 241))
    rates, gains = exercise.on_mesh(date, (radii * [np.cos(angles), np.sin(angles)]).reshape(2, -1))
    x, y = _BP * rates.reshape(2, *radii.shape)
    for share in _SHARES:
        ax.contourf(x, y, radii, [-1, np.sqrt(-2 * np.log(1 - share))], colors=[GREY], alpha=0.2)
    ax.fill([], [], color=GREY, alpha=0.4, linewidth=0, label=_SHARES_LABEL)
    for owner, values in gains:
        colour, label = OWNERS[owner]
        if values.max() > 0:
            ax.contourf(x, y, values.reshape(x.shape), [0, values.max()], colors=[colour], alpha=0.3)
            ax.fill([], [], color=colour, alpha=0.3, linewidth=0, label=label)
        if values.min() < 0 < values.max():
            ax.contour(x, y, values.reshape(x.shape), [0], colors=[colour], linewidths=2)
    ax.use_sticky_edges = False
    finish(ax, title, _SHORT_RATE, f"{LONG_RATE_YEARS:g}-year zero rate less today's forward (bp)")


def draw_fan(ax: Any, exercise: ExerciseMap) -> None:
    """Draw every date's exercise region against the short rate, for a model in which that rate determines the state."""
    dates = np.unique(np.linspace(0, len(exercise.times) - 1, _MAX_DATES).round().astype(int))
    scores, width = np.linspace(-REACH, REACH, 1401), min(6.0, 250 / len(dates))
    deviations, labelled = [0.0], set()
    for date in dates.tolist():
        (rate, _), gains = exercise.on_mesh(date, scores[None])
        deviations.append(_BP * rate[-1] / REACH)
        for owner, values in gains:
            (colour, label), times = OWNERS[owner], np.full(len(rate), exercise.times[date])
            style = {"color": colour, "alpha": 0.6, "linewidth": width, "solid_capstyle": "butt"}
            exercised = np.where(values > 0, _BP * rate, np.nan)
            ax.plot(times, exercised, label=None if owner in labelled else label, **style)
            edges = np.flatnonzero(np.diff(values > 0))
            ax.plot(times[edges], _BP * rate[edges], "o", color=colour, markersize=width + 1)
            labelled.add(owner)
    times = np.linspace(0, exercise.times[-1], 400)
    spread = np.sqrt(np.interp(times, [0, *exercise.times[dates]], np.square(deviations)))
    for score in _SCORES:
        ax.fill_between(times, -score * spread, score * spread, color=GREY, alpha=0.2, linewidth=0)
    ax.fill([], [], color=GREY, alpha=0.4, linewidth=0, label=_SHARES_LABEL)
    finish(ax, "Exercise boundary", "years", _SHORT_RATE)
