"""`risk`, which gives a trade's or a book's sensitivities to quotes, parameters, rates and time."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._api.book_risk import BookRisk, LaterFigures
from ql_fgt._api.calibrate import Vols
from ql_fgt._api.positions import Book, Holdings
from ql_fgt._api.risk_result import Risk
from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import holds_signals
from ql_fgt._base.tables import some_of
from ql_fgt._base.warning import FgtFitWarning, FgtInputWarning, warn
from ql_fgt._fit.least_squares.constraints import Bounds, Fixed
from ql_fgt._induction.method import Induction
from ql_fgt._pictures.vega_matrix import cell_of
from ql_fgt._plugin.engines import FgtEngine, induction_of, pricer_of
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._readers.helpers.settings import FitSettings
from ql_fgt._readers.moves.curve_check import curves_checked
from ql_fgt._readers.moves.helper_fit import Recalibration
from ql_fgt._readers.moves.quotes import NEEDS_REFIT, advice_on_idle_quotes, checked_quotes
from ql_fgt._readers.moves.risk_inputs import read_book
from ql_fgt._readers.moves.tomorrow import horizon_days
from ql_fgt._readers.trade_reader import BookedTrade, TradeReader
from ql_fgt._risk.book_figures import BookFigures, BookInputs
from ql_fgt._risk.executors import check_executor
from ql_fgt._risk.later_figures import Rows
from ql_fgt._risk.trade_warnings import by_name, warn_of_trades


@holds_signals
def risk(
    instrument: Holdings,
    engine: FgtEngine,
    quotes: Iterable[ql.SimpleQuote] | Mapping[str, ql.SimpleQuote] = (),
    *,
    helpers: Iterable[ql.CalibrationHelper | ql.Swaption] = (),
    weights: Sequence[float] | None = None,
    fixed: Fixed | None = None,
    bounds: Bounds | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    vols: Vols | None = None,
    error_type: int | None = None,
    penalty: float = 0.0,
    recalibrate: bool = False,
    horizon: int | ql.Period | ql.Date | datetime.date = 1,
) -> Risk | BookRisk:
    """Return a trade's or a book's sensitivities. One adjoint induction per trade gives any number of them.

    Quotes, fixings and the evaluation date are moved while it runs, so no other thread may use QuantLib meanwhile. They
    and the model's parameters are put back, even if something raises.

    Args:
        instrument: One position, or a list or a dict of them, as for `price_book`.
        engine: An `FgtSwaptionEngine` or `FgtCallableBondEngine`. Either serves every kind of trade. A `Position`
            may have another.
        quotes: The quotes to find deltas to: a list, or a dict whose names label tables and plots.
        helpers: The helpers that the model is calibrated to, for `vegas`.
        weights: The helpers' weights, as given to `calibrate`.
        fixed: The fixed parameters, as given to `calibrate`.
        bounds: The parameters' bounds, as given to `calibrate`.
        executor: The executor that prices the trades, as for `price_book`.
        progress: Whether to show progress, as for `price_book`.
        vols: The vols of the plain swaptions in `helpers`, as given to `calibrate`. Do not repeat an engine's own
            `vols`.
        error_type: The error type, as given to `calibrate`.
        penalty: The penalty, as given to `calibrate`.
        recalibrate: Whether `quote_deltas`, `delta`, `gamma` and `theta` include fitting the model to `helpers` again.
        horizon: The day that `theta` runs to, at most 31 calendar days ahead: a date, a `ql.Period`, or a number
            of calendar days. `calendar.advance(today, 1, ql.Days)` takes a Friday's theta to Monday.

    Returns:
        A `Risk`, or for a list or a dict a `BookRisk`, in which a trade that fails has its error in its place.

    Raises:
        FgtError: If an argument is bad, the model is not calibrated to `helpers`, or a lone trade fails.

    Example:
        >>> book = risk([bermudan, (swap, -0.4)], engine, {"SOFR 5Y": rate})
        >>> book.quote_deltas, book[0].gamma, book.errors
    """
    quotes, quote_names = checked_quotes(quotes)
    induction_of(engine, "risk")
    check_executor(executor)
    days = horizon_days(horizon)
    pricer, book = pricer_of(engine), Book(instrument, engine, induction_for="risk")
    progress = bool(progress) if book.is_lone else progress
    settings = FitSettings.checked(vols, error_type, weights, fixed, bounds, penalty)
    fit = _fit_to(list(helpers), pricer, settings, recalibrate=recalibrate)

    trades = [BookedTrade(part.instrument, part.pricer) for part in book.parts]
    with curves_checked(reader.model for reader in dict.fromkeys(trade.reader for trade in trades)):
        inputs, parameters, warnings = read_book(
            trades,
            _methods(book),
            pricer.model,
            quotes,
            fit,
            recalibrate=recalibrate,
            horizon=days,
            progress=progress,
        )
    rows = np.array([part.row for part in book.parts], np.int64)
    multipliers = np.array([part.multiplier for part in book.parts])
    figures = BookFigures(
        inputs,
        Rows(rows, multipliers, book.quantities, book.errors),
        executor,
        progress,
        with_parameters=book.is_lone,
    )

    if book.is_lone and figures.errors:
        raise figures.errors[0]
    idle = [quote_names[place] for place in inputs.idle_quotes()]
    refits = bool(inputs.refit) or book.is_refitted
    _warn_of_idle_quotes(idle, len(quotes), refits=refits, has_vegas=fit is not None)
    if fit:
        _warn_of_models_without_helpers(book, inputs)
    warn_of_trades(
        by_name((book.label(rows[n]), warnings[n] + found.warnings) for n, found in figures.found.items())
    )
    result = BookRisk(
        npvs=figures.npvs,
        deltas=figures.deltas,
        quote_deltas_by_trade=figures.quote_deltas,
        vegas_by_trade=figures.vegas,
        errors={book.names[row]: error for row, error in figures.errors.items()},
        quote_names=quote_names,
        vega_names=tuple(fit.labels if fit else ()),
        parameter_names=tuple(
            name if trade is None else f"{book.names[rows[trade]]}: {name}" for trade, name in parameters
        ),
        notes=(*_notes_on(idle, refits=refits), *(fit.notes if fit else ())),
        names=book.names,
        _numbers=np.arange(len(book.names)),
        _quantities=book.quantities,
        _later=LaterFigures(figures.parameter_sensitivities, figures.gamma, figures.npv_tomorrow),
    )
    return result.total if book.is_lone else result


def _methods(book: Book) -> dict[TradeReader, Induction]:
    """Return the induction that each of the book's engines prices with."""
    methods = {part.pricer: part.pricer.pricing.method for part in book.parts}
    return {pricer: method for pricer, method in methods.items() if isinstance(method, Induction)}


def _warn_of_models_without_helpers(book: Book, inputs: BookInputs) -> None:
    """Warn of the positions that have no vegas because their model is not the one calibrated to the helpers."""
    names = dict.fromkeys(
        book.names[book.parts[trade].row]
        for trade, (contract, *_) in inputs.jobs.items()
        if not inputs.engines[trade].has_helpers and (len(contract.times) or contract.held_coupons)
    )
    if names:
        warn(
            FgtInputWarning,
            f"trade {some_of(list(names))}: the position's engine has another model than the one that is "
            "calibrated to `helpers`, or has `vols`. So its `vegas` are 0, and `recalibrate` leaves its model "
            "alone. For one set of vegas, give every engine `vols=` and put the vols' quotes in `quotes`",
        )


def _fit_to(
    helpers: list[Any], pricer: Pricer, settings: FitSettings, *, recalibrate: bool
) -> Recalibration | None:
    """Return the model's calibration to the helpers, or None if there are none. Refuse settings that conflict."""
    if not helpers:
        if (recalibrate or settings.vols) and pricer.targets is None:
            raise FgtError(
                "`recalibrate` and `vols` need `helpers`. To refit to each trade, give the engine `vols=`"
            )
        if settings.vols:
            raise FgtError("the engine has its own `vols`: leave these out")
        return None
    if pricer.targets is not None:
        raise FgtError(
            "an engine with `vols` is fitted to those, and not to `helpers`: leave the helpers out, and put "
            "the vols' quotes in `quotes`"
        )
    fit = Recalibration(pricer.model.without_oas(), helpers, settings)
    for warning in fit.warnings:
        warn(FgtFitWarning, warning)
    return fit


def _warn_of_idle_quotes(idle: list[str], count: int, *, refits: bool, has_vegas: bool) -> None:
    """Warn if none of the `count` quotes reaches a price, or if quotes that are named as vols give no vega at all."""
    if idle and len(idle) == count:
        warn(FgtInputWarning, f"none of the quotes reaches a price. {advice_on_idle_quotes(refits=refits)}")
    elif not (refits or has_vegas) and (vols := list(filter(cell_of, idle))):
        warn(FgtInputWarning, f"the deltas to the quotes {some_of(vols)} are 0. {NEEDS_REFIT}")


def _notes_on(idle: list[str], *, refits: bool) -> tuple[str, ...]:
    """Return the note that lists the quotes which reach no price, or no note if there are none."""
    if not idle:
        return ()
    note = f"Quotes that reach no price, and so have a delta of 0: {some_of(idle)}."
    return (f"{note} {NEEDS_REFIT}." if not refits and any(map(cell_of, idle)) else note,)
