"""`risk`: a trade's or a book's sensitivities to quotes, parameters, rates and time."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cache
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._api.book_risk import BookRisk, LaterFigures
from ql_fgt._api.calibrate import Vols
from ql_fgt._api.risk_result import Risk
from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import holds_signals
from ql_fgt._base.tables import some_of
from ql_fgt._base.warning import FgtFitWarning, FgtInputWarning, warn
from ql_fgt._fit.least_squares.constraints import Bounds, Fixed
from ql_fgt._pictures.vega_matrix import cell_of
from ql_fgt._plugin.engines import FgtEngine, induction_of, pricer_of
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._readers.helpers.settings import FitSettings
from ql_fgt._readers.moves.book import read_book
from ql_fgt._readers.moves.quotes import NEEDS_REFIT, advice_on_idle_quotes, checked_quotes
from ql_fgt._readers.moves.recalibration import Recalibration
from ql_fgt._readers.positions import Holding, is_book
from ql_fgt._risk.book_figures import BookFigures
from ql_fgt._risk.executors import check_executor
from ql_fgt._risk.trade_warnings import warn_of_trades


@holds_signals
def risk(
    instrument: Holding | Iterable[Holding],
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
) -> Risk | BookRisk:
    """A trade's or a book's sensitivities, from one transposed induction a trade however many are asked for.

    Quotes and the evaluation date are moved while it runs, so no other thread may use QuantLib meanwhile. They
    and the model's parameters are put back, even if something raises.

    Args:
        instrument: Anything that `price_book` takes, or `(instrument, quantity)` for a position: a short one if
            negative. Or a list of those. Each keeps the engine that it has.
        engine: An `FgtSwaptionEngine` or `FgtCallableBondEngine`. Either serves every kind of trade.
        quotes: The quotes to find deltas to: a list, or a dict whose names label tables and plots.
        helpers: The helpers that the model is calibrated to, for `vegas`.
        weights: As given to `calibrate`.
        fixed: Likewise.
        bounds: Likewise.
        executor: As for `price_book`.
        progress: Likewise.
        vols: As given to `calibrate`. An engine's own `vols` need no repeating.
        error_type: As given to `calibrate`.
        penalty: Likewise.
        recalibrate: Whether `quote_deltas`, `delta`, `gamma` and `theta` include fitting the model to `helpers` again.

    Returns:
        A `Risk`, or for a list a `BookRisk`, in which a trade that fails has its error in its place.

    Raises:
        FgtError: If an argument is bad, the model is not calibrated to `helpers`, or a lone trade fails.

    Example:
        >>> book = risk([bermudan, (swap, -0.4)], engine, {"SOFR 5Y": rate})
        >>> book.quote_deltas, book[0].gamma, book.errors
    """
    quotes, quote_names = checked_quotes(quotes)
    method, pricer = induction_of(engine, "risk"), pricer_of(engine)
    check_executor(executor)
    alone = not is_book(instrument)
    entries, progress = ([instrument], bool(progress)) if alone else (list(instrument), progress)
    settings = FitSettings.checked(vols, error_type, weights, fixed, bounds, penalty)
    fit = _fit_to(list(helpers), pricer, settings, recalibrate=recalibrate)

    inputs = read_book(entries, pricer, quotes, fit, recalibrate=recalibrate, progress=progress)
    figures = BookFigures(inputs, method, executor, progress)

    if alone and figures.errors:
        raise figures.errors[0]
    idle, refits = (
        [quote_names[place] for place in inputs.idle_quotes()],
        bool(inputs.refit or pricer.targets),
    )
    if quotes and len(idle) == len(quotes):
        warn(FgtInputWarning, f"none of the quotes reaches a price. {advice_on_idle_quotes(refits=refits)}")
    warn_of_trades(
        {"" if alone else f"trade {trade}": found.warnings for trade, found in figures.found.items()}
    )
    result = BookRisk(
        npvs=figures.npvs,
        deltas=figures.deltas,
        quote_deltas_by_trade=figures.quote_deltas,
        vegas_by_trade=figures.vegas,
        errors=figures.errors,
        quote_names=quote_names,
        vega_names=tuple(fit.labels if fit else ()),
        parameter_names=inputs.layout.names,
        notes=(*_notes_on(idle, refits=refits), *(fit.notes if fit else ())),
        _numbers=np.arange(len(entries)),
        _quantities=inputs.quantities,
        _later=LaterFigures(
            figures.parameter_sensitivities, cache(figures.gamma), cache(figures.npv_tomorrow)
        ),
    )
    return result.total if alone else result


def _fit_to(
    helpers: list[Any], pricer: Pricer, settings: FitSettings, *, recalibrate: bool
) -> Recalibration | None:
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


def _notes_on(idle: list[str], *, refits: bool) -> tuple[str, ...]:
    if not idle:
        return ()
    note = f"Quotes that reach no price, and so have a delta of 0: {some_of(idle)}."
    return (f"{note} {NEEDS_REFIT}." if not refits and any(map(cell_of, idle)) else note,)
