"""The pictures. `prices` and `exposures` are keyed by trade."""

import io

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.paper.prices import DEFAULT, DIRECT, FINITE_DIFFERENCES, MONTE_CARLO, ROTATED, TREE, UNROTATED

FLOOR = 1e-12  # the reference prices' own uncertainty
STYLES = {
    DEFAULT: {"color": "#000000", "marker": "o", "linewidth": 2},
    ROTATED: {"color": "#0072b2", "marker": "s"},
    UNROTATED: {"color": "#d55e00", "marker": "^"},
    DIRECT: {"color": "#009e73", "marker": "o", "fillstyle": "none", "linestyle": "--", "markersize": 8},
    MONTE_CARLO: {"color": "#cc79a7", "marker": "D"},
    FINITE_DIFFERENCES: {"color": "#e69f00", "marker": "v"},
    TREE: {"color": "#777777", "marker": "x"},
}
README_LABELS = {
    DEFAULT: "FgtSwaptionEngine",
    ROTATED: "the paper's scheme",
    MONTE_CARLO: "least-squares Monte Carlo",
    FINITE_DIFFERENCES: "FdG2SwaptionEngine",
    TREE: "TreeSwaptionEngine (one curve only)",
}
ERROR, SECONDS = "error per unit nominal", "seconds"


def _panels(cases, x_label, y_label, size=(9, 3.9)):
    figure = Figure(figsize=size, dpi=100, layout="constrained")
    panels = dict(zip(cases, figure.subplots(1, len(cases), sharex=True, sharey=True), strict=True))
    for case, axes in panels.items():
        axes.set(title=case, xlabel=x_label, ylabel=y_label)
        axes.grid(color="#e5e5e5")
        axes.label_outer()
    return figure, panels


def _save(figure, path, columns=4):
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=columns, frameon=False
    )
    full_colour = io.BytesIO()
    figure.savefig(full_colour, format="png")
    Image.open(full_colour).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def _line(axes, x, y, method, label=None):
    axes.loglog(x, np.maximum(np.abs(y), FLOOR), **{"markersize": 4} | STYLES[method], label=label or method)


def _guide(axes, x, y_end, power, style):
    axes.loglog(x, y_end * (x / x[-1]) ** power, style, color="#999999", label=f"$N_y^{{{power}}}$", zorder=1)


def against_intervals(prices, field, path):
    """The three variants' "errors" or "seconds" against Ny."""
    figure, panels = _panels(prices, "$N_y$", ERROR if field == "errors" else SECONDS)
    for case, axes in panels.items():
        runs = prices[case]
        for method in (UNROTATED, ROTATED, DIRECT):
            _line(axes, runs[method].settings, getattr(runs[method], field), method)
        intervals = runs[ROTATED].settings
        if field == "errors":
            typical = np.exp(np.median(np.log(np.abs(runs[ROTATED].errors) * intervals**2)))
            _guide(axes, intervals, typical / intervals[-1] ** 2, -2, ":")
        else:
            _guide(axes, intervals[-4:], runs[ROTATED].seconds[-1] / 1.5, 2, ":")
            _guide(axes, runs[DIRECT].settings, runs[DIRECT].seconds[-1] * 1.5, 4, "-.")
        ticks = [tick for tick in (25, 50, 100, 200, 400, 800) if intervals[0] <= tick <= intervals[-1]]
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_xticks([], minor=True)
    _save(figure, path, 5)


def error_against_time(prices, path):
    figure, panels = _panels(prices, SECONDS, ERROR, (9, 4.8))
    for case, axes in panels.items():
        for method in STYLES:
            _line(axes, prices[case][method].seconds, prices[case][method].errors, method)
        runs, colour = prices[case][MONTE_CARLO], STYLES[MONTE_CARLO]["color"]
        axes.loglog(runs.seconds, runs.standard_errors, ":", color=colour, label="LSMC's standard error")
    _save(figure, path)


def compact_error_against_time(prices, path):
    figure, panels = _panels(prices, SECONDS, ERROR, (8, 3.4))
    for case, axes in panels.items():
        for method, label in README_LABELS.items():
            _line(axes, prices[case][method].seconds, prices[case][method].errors, method, label)
    _save(figure, path, 3)


def daily_exposure(exposures, path):
    figure, panels = _panels(exposures, "years", "discounted EPE per unit nominal")
    for case, axes in panels.items():
        days, profiles = exposures[case]
        axes.plot(
            days / 365, profiles[False], color=STYLES[UNROTATED]["color"], linewidth=1, label="not rotated"
        )
        axes.plot(days / 365, profiles[True], color="#56b4e9", linewidth=3, label="rotated")
        axes.plot(days / 365, profiles["default"], color="black", linewidth=0.6, label="ql_fgt.exposure")
    _save(figure, path)
