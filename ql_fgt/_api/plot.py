"""`plot`, which draws any of the package's results."""

import datetime
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._api.book_risk import BookRisk
from ql_fgt._api.exposure_profile import ExposureProfile
from ql_fgt._api.risk_result import Risk
from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import some_of
from ql_fgt._baselines.paper_scheme import PaperValuation
from ql_fgt._fit.least_squares.calibration_report import CalibrationReport
from ql_fgt._induction.valuation import Valuation
from ql_fgt._pictures import boundary, charts
from ql_fgt._pictures.exercise_map import ExerciseMap
from ql_fgt._pictures.vega_matrix import cell_of, draw_vegas
from ql_fgt._plugin.result import FgtResult, valuation_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Drawing = Callable[[Any], None]


def plot(
    result: FgtResult | ExposureProfile | Risk | BookRisk | CalibrationReport,
    kind: str | None = None,
    *,
    ax: "Axes | None" = None,
    date: ql.Date | datetime.date | None = None,
    labels: Sequence[object] | None = None,
) -> "Axes":
    """Draw a result with matplotlib. Nothing is shown or saved.

    Args:
        result: The result of an engine's `calculate`, or of `exposure`, `risk` or `calibrate`.
        kind: For an engine's result, "boundary" (the default) or "probabilities". For risk, "deltas" or
            "vegas", which is the default if there is nothing else. The others have "exposure" and "fit".
        ax: The matplotlib `Axes` to draw on. By default those of a new pyplot figure.
        date: Which exercise date's boundary to draw, by default the likeliest. With one factor all are drawn.
        labels: A name for each quote of a risk, or each helper of a fit.

    Returns:
        The matplotlib `Axes`.

    Raises:
        FgtError: If the result has no such picture, or nothing to show in it.

    Example:
        >>> plot(engine.calculate(swaption)).figure.savefig("boundary.png")
    """
    kinds = [name for name, picture in _PICTURES.items() if isinstance(result, picture.result_type)]
    if not kinds:
        raise FgtError(
            f"cannot plot {type(result).__name__}: give a result of calculate, exposure, risk or calibrate"
        )
    if kind is None:
        kind = "vegas" if _has_only_vegas(result) else kinds[0]
    if kind not in kinds:
        choices = " or ".join(map(repr, kinds))
        raise FgtError(f"`kind` for {type(result).__name__} must be {choices}, not {kind!r}")
    settings = {name: value for name, value in (("date", date), ("labels", labels)) if value is not None}
    for name in settings.keys() - {_PICTURES[kind].keyword}:
        raise FgtError(f"`{name}` does not apply to the {kind!r} picture")
    # The data is prepared first, so that an error leaves no empty figure.
    draw = _PICTURES[kind].prepare(result, **settings)
    ax = _axes(ax)
    draw(ax)
    return ax


def _axes(ax: object) -> "Axes":
    """Return the given axes or those of a new figure. matplotlib is imported only here, as it is optional."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise FgtError("pictures need matplotlib: install it, or ql_fgt's plot extra") from error
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(7.5, 4.5), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise FgtError(f"`ax` must be one matplotlib Axes, not {type(ax).__name__}")
    return ax


def _boundary(result: FgtResult, date: Any = None) -> _Drawing:
    """Return a drawing of one date's exercise boundary or, if the state is one-dimensional, of all dates'."""
    valuation = valuation_of(result)
    valuation = valuation.default if isinstance(valuation, PaperValuation) else valuation
    if not isinstance(valuation, Valuation):
        raise FgtError("this engine finds no exercise boundary: use FgtSwaptionEngine")
    times = valuation.contract.times
    rights = [right for right in valuation.rights.tolist() if times[right] > 0]
    if not rights:
        raise FgtError("there is no boundary to draw: no exercise date after today can matter")
    dates = result.exercise_dates
    by_date = {dates[right].to_date(): right for right in rights}
    day = date.to_date() if isinstance(date, ql.Date) else date
    if day is None:
        right = rights[np.argmax(result.exercise_probabilities[rights])]
    elif isinstance(day, datetime.date) and day in by_date:
        right = by_date[day]
    else:
        raise FgtError(
            f"`date` must be one of the exercise dates that can matter, {min(by_date)} to {max(by_date)}"
        )
    exercise = ExerciseMap(valuation)
    number = int(np.searchsorted(exercise.times, times[right]))
    if not exercise.spans_a_plane(number):
        return lambda ax: boundary.draw_fan(ax, exercise)
    title = f"Exercise boundary on {dates[right].ISO()}"
    return lambda ax: boundary.draw_plane(ax, exercise, number, title)


def _probabilities(result: FgtResult) -> _Drawing:
    """Return a drawing of the exercise probability of each date."""
    dates, probabilities = [date.to_date() for date in result.exercise_dates], result.exercise_probabilities
    if not dates:
        raise FgtError("there are no probabilities to draw: no exercise date is left")
    owners = valuation_of(result).contract.owners
    return lambda ax: charts.draw_probabilities(ax, dates, owners, probabilities)


def _exposure(profile: ExposureProfile) -> _Drawing:
    """Return a drawing of the exposure profile."""
    return lambda ax: charts.draw_exposure(ax, profile.to_dict(), profile.quantile)


def _deltas(risk: Risk | BookRisk, labels: Any = None) -> _Drawing:
    """Return a drawing of the deltas to the quotes, as a ladder."""
    if not len(risk.quote_deltas):
        raise FgtError("there are no deltas to draw: give `risk` some quotes")
    names, deltas = _names(labels, risk.quote_names), _totals(risk).quote_deltas
    rates = [place for place, name in enumerate(risk.quote_names) if not cell_of(name)]
    if rates:  # The cells of a vol matrix are left out, because they have a picture of their own.
        names, deltas = [names[place] for place in rates], deltas[rates]
    return lambda ax: charts.draw_ladder(ax, names, deltas)


def _vegas(risk: Risk | BookRisk, labels: Any = None) -> _Drawing:
    """Return a drawing of the vegas to quotes with names like "5Y x 5Y" or, if those are all zero, to the helpers."""
    deltas, named = _totals(risk).quote_deltas, map(cell_of, _names(labels, risk.quote_names))
    cells = {place: cell for place, cell in enumerate(named) if cell}
    if deltas[list(cells)].any():
        return lambda ax: draw_vegas(ax, list(cells.values()), deltas[list(cells)])
    if not len(risk.vegas):
        raise FgtError(
            'there are no vegas to draw: give `risk` helpers, or vol quotes with names like "5Y x 5Y" '
            "and an engine with `vols=`"
        )
    swaptions = [cell for cell in map(cell_of, risk.vega_names) if cell]
    if len(swaptions) < len(risk.vegas):  # Caps have no place in a swaption matrix.
        return lambda ax: charts.draw_ladder(ax, risk.vega_names, risk.vegas, "Vega ladder", "helper")
    return lambda ax: draw_vegas(ax, swaptions, risk.vegas)


def _totals(risk: Risk | BookRisk) -> Risk | BookRisk:
    """Return the risk unchanged, or raise FgtError if it is a book whose totals are NaN because a trade failed."""
    if isinstance(risk, BookRisk) and risk.errors:
        raise FgtError(
            f"trades {some_of(list(risk.errors))} failed, so the book has no totals: "
            "see its `errors`, or plot its `without_errors()`"
        )
    return risk


def _has_only_vegas(result: object) -> bool:
    """Return whether the result is a risk that has vol quotes or helpers, and no other quotes."""
    if not isinstance(result, Risk | BookRisk):
        return False
    return bool(result.quote_names or result.vega_names) and all(map(cell_of, result.quote_names))


def _fit(report: CalibrationReport, labels: Any = None) -> _Drawing:
    """Return a drawing of each helper's market vol and model vol."""
    names = _names(labels, report.labels)
    return lambda ax: charts.draw_fit(ax, names, report.market_vols, report.model_vols, report.rmse)


def _names(labels: Any, default: Sequence[object]) -> list[str]:
    """Return the user's `labels` as text, or the default names if none are given, after checking their number."""
    if labels is not None and not (hasattr(labels, "__len__") and len(labels) == len(default)):
        raise FgtError(f"`labels` must be a list of {len(default)} names")
    return [str(label) for label in (default if labels is None else labels)]


class _Picture(NamedTuple):
    """One kind of picture: the results that have it, and the function that prepares its drawing."""

    result_type: type | tuple[type, ...]
    prepare: Callable[..., _Drawing]
    keyword: str | None = None  # This is the keyword of `plot` that the picture accepts.


_PICTURES = {
    "boundary": _Picture(FgtResult, _boundary, "date"),
    "probabilities": _Picture(FgtResult, _probabilities),
    "exposure": _Picture(ExposureProfile, _exposure),
    "deltas": _Picture((Risk, BookRisk), _deltas, "labels"),
    "vegas": _Picture((Risk, BookRisk), _vegas, "labels"),
    "fit": _Picture(CalibrationReport, _fit, "labels"),
}
