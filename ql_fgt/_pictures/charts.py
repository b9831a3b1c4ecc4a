"""The pictures that show a result's own columns."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._model.contract import HOLDER, ISSUER

# The colours come from Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#777777"
OWNERS = {HOLDER: (BLUE, "holder exercises"), ISSUER: (ORANGE, "issuer calls")}
_MAX_LABELS = 40  # This many slanted names fit under a figure of the default width.


def finish(ax: Any, title: str, across: str, up: str) -> None:
    """Give the axes their title, labels, grid and legend."""
    ax.set(title=title, xlabel=across, ylabel=up, axisbelow=True)
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    # The legend gets room of its own, so that it hides nothing.
    if entries := len(ax.get_legend_handles_labels()[0]):
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.1 * entries * (high - low))
        ax.legend(loc="upper right", frameon=False)


def _date_axis(ax: Any) -> None:
    """Label the x axis with a few concise dates."""
    from matplotlib import dates

    untyped: Any = dates
    # More year labels than this would touch in a small panel.
    locator = untyped.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set(major_locator=locator, major_formatter=untyped.ConciseDateFormatter(locator))


def _money_axis(ax: Any) -> None:
    """Write the y axis's amounts out in full, because an exponent in the corner is easily missed."""
    ax.yaxis.set_major_formatter(lambda amount, _: f"{amount:,.12g}".replace("-", "\N{MINUS SIGN}"))


def _name_axis(ax: Any, labels: Sequence[str]) -> None:
    """Label the x axis with these names, slanted if they are crowded and thinned if there are too many."""
    step = -(-len(labels) // _MAX_LABELS)
    crowded = len(labels) * max(map(len, labels)) > 36  # About 36 characters fit side by side.
    style = {"rotation": 60, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(range(0, len(labels), step), labels[::step], **style)


def draw_probabilities(ax: Any, dates: Sequence[datetime.date], owners: Ints, probabilities: Floats) -> None:
    """Draw each date's exercise probability as a bar, stacked by owner."""
    days, rows = np.unique(np.array(dates, "datetime64[D]"), return_inverse=True)
    gaps = np.diff(days).astype(float)
    width = 0.7 * max(gaps.min(), np.median(gaps) / 4) if len(gaps) else 30.0
    below = np.zeros(len(days))
    for owner, (colour, label) in OWNERS.items():
        if owner in owners:
            heights = 100 * np.bincount(rows, probabilities * (owners == owner))
            ax.bar(days, heights, width, below, color=colour, label=f"{label}: {heights.sum():.1f}% in all")
            below = below + heights
    if len(days) == 1:
        margin = np.timedelta64(180, "D")
        ax.set_xlim(days[0] - margin, days[0] + margin)
    ax.set_ylim(0, 1.05 * below.max() or 1.0)
    _date_axis(ax)
    finish(ax, "Exercise probabilities", "exercise date", "probability (%)")


def draw_exposure(ax: Any, columns: Mapping[str, Any], quantile: float) -> None:
    """Draw the PFE, the EPE with two standard errors either side, and the ENE against the date."""
    dates, epe, error = columns["date"], np.array(columns["epe"]), np.array(columns["epe_error"])
    marker = "." if len(dates) < 40 else None
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(dates, columns["pfe"], color=ORANGE, marker=marker, label=f"PFE at {100 * quantile:g}%")
    ax.plot(
        dates, epe, color=BLUE, marker=marker, label="discounted EPE, \N{PLUS-MINUS SIGN}2 standard errors"
    )
    ax.fill_between(dates, epe - 2 * error, epe + 2 * error, color=BLUE, alpha=0.25, linewidth=0)
    ax.plot(dates, columns["ene"], color=GREEN, marker=marker, label="discounted ENE")
    _date_axis(ax)
    _money_axis(ax)
    finish(ax, "Exposure", "date", "exposure")


def draw_ladder(
    ax: Any, labels: Sequence[str], deltas: Floats, title: str = "Delta ladder", across: str = "quote"
) -> None:
    """Draw each quote's delta as a bar, scaled to a rise of 0.0001."""
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.bar(range(len(deltas)), deltas * 1e-4, color=[BLUE if delta >= 0 else ORANGE for delta in deltas])
    _name_axis(ax, labels)
    _money_axis(ax)
    finish(ax, title, across, "change in NPV for a rise of 0.0001")


def draw_fit(ax: Any, labels: Sequence[str], market: Floats, model: Floats, rmse: float) -> None:
    """Draw each helper's market and model volatility."""
    places = np.arange(len(labels))
    # Small vols are taken to be normal, and large ones lognormal.
    scale, unit = (1e4, "bp") if market.max() < 0.05 else (1e2, "%")
    ax.vlines(places, scale * market, scale * model, color=GREY, linewidth=1)
    ax.plot(places, scale * market, "o", color=BLUE, markerfacecolor="none", markersize=8, label="market")
    ax.plot(places, scale * model, "o", color=ORANGE, markersize=4, label="model")
    _name_axis(ax, labels)
    finish(ax, f"Calibration, rmse {rmse:.2g}", "helper", f"volatility ({unit})")
