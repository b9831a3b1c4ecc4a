"""Vegas by expiry and swap length, as a heat map."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._pictures.charts import BLUE, ORANGE

_YEARS = {"D": 1 / 365, "W": 7 / 365, "M": 1 / 12, "Y": 1.0}
_PART = r"(\d+(?:\.\d+)?)([DWMY])"
_CELL = re.compile(rf"(?P<expiry>(?:{_PART})+)\s*[X\N{{MULTIPLICATION SIGN}}]\s*(?P<length>(?:{_PART})+)\b")
_MAX_TICKS = 24  # This many names fit down a figure of the default height.
_WRITTEN_SHARE = 0.02  # Numbers below this share of the largest cell would only clutter a large matrix.


class Cell(NamedTuple):
    """A cell of a swaption matrix, given by two tenors such as "5Y"."""

    expiry: str
    length: str


def cell_of(name: str) -> Cell | None:
    """Return the cell in a name such as "5Y x 5Y", "18Mx10Y" or "vol 1y6m x 2y", or None if it has none."""
    match = _CELL.search(name.upper())
    return Cell(match["expiry"], match["length"]) if match else None


def _years(tenor: str) -> float:
    """Return the length in years of a tenor such as "18M" or "1Y6M"."""
    return sum(float(count) * _YEARS[unit] for count, unit in re.findall(_PART, tenor))


def draw_vegas(ax: Any, cells: Sequence[Cell], vegas: Floats) -> None:
    """Draw the heat map. Vegas that share a cell, as those of a smile do, are added up, and an empty cell is grey."""
    from matplotlib.colors import LinearSegmentedColormap

    expiries = sorted(dict.fromkeys(cell.expiry for cell in cells), key=_years)
    lengths = sorted(dict.fromkeys(cell.length for cell in cells), key=_years)
    matrix = np.full((len(expiries), len(lengths)), np.nan)
    for cell, vega in zip(cells, 1e-4 * vegas, strict=True):
        place = expiries.index(cell.expiry), lengths.index(cell.length)
        matrix[place] = np.nan_to_num(matrix[place]) + vega
    largest = float(np.nanmax(np.abs(matrix))) or 1.0
    colours = LinearSegmentedColormap.from_list("vega", [ORANGE, "white", BLUE], 255).with_extremes(
        bad="0.93"
    )
    image = ax.imshow(matrix, cmap=colours, vmin=-largest, vmax=largest, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="change in NPV for a rise of 0.0001")
    for axis, names in ((ax.xaxis, lengths), (ax.yaxis, expiries)):
        step = -(-len(names) // _MAX_TICKS)
        axis.set_ticks(range(0, len(names), step), names[::step], fontsize="small")
    if max(matrix.shape) <= _MAX_TICKS:
        _write_values(ax, matrix, largest)
    ax.set(title=f"Vega, {_short(np.nansum(matrix))} in all", xlabel="swap length", ylabel="expiry")


def _write_values(ax: Any, matrix: Floats, largest: float) -> None:
    """Write each cell's value on the heat map. A large matrix shows only the values that matter."""
    roomy = max(matrix.shape) <= _MAX_TICKS / 3
    size, least = ("small", 0.0) if roomy else ("xx-small", _WRITTEN_SHARE * largest)
    for (row, column), value in np.ndenumerate(matrix):
        if abs(value) > least:
            colour = "white" if abs(value) > 0.7 * largest else "black"
            ax.text(column, row, _short(value), ha="center", va="center", color=colour, fontsize=size)


def _short(value: float) -> str:
    """Return a number in at most three digits, with k for thousands and M for millions."""
    for unit, size in (("M", 1e6), ("k", 1e3)):
        if abs(value) >= 0.9995 * size:  # The factor catches values that round to 1000 at three digits.
            return f"{value / size:.3g}{unit}"
    return f"{value:.3g}" if abs(value) >= 1 else f"{value:.2g}"
