"""The first half of `risk`: reading a book today, under each moved quote, and tomorrow."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._base.progress import progress_bar
from ql_fgt._model.shifts import market_values
from ql_fgt._readers.bindings import address
from ql_fgt._readers.moves.cash_flow_inputs import TradeFlows, cash_flow_inputs
from ql_fgt._readers.moves.fit_inputs import fit_inputs
from ql_fgt._readers.moves.quote_slopes import MarketInputs, quote_slopes
from ql_fgt._readers.moves.recalibration import Recalibration
from ql_fgt._readers.moves.tomorrow import read_tomorrow
from ql_fgt._readers.positions import position
from ql_fgt._readers.trade_reader import TradeReader
from ql_fgt._risk.book_figures import BookInputs
from ql_fgt._risk.executors import as_failure
from ql_fgt._risk.pricing import Job
from ql_fgt._risk.quote_deltas import InputSlopes, Links, Numbers


def read_book(
    entries: Sequence[Any],
    reader: TradeReader,
    quotes: Sequence[ql.SimpleQuote],
    fit: Recalibration | None,
    *,
    recalibrate: bool,
    progress: bool | None,
) -> BookInputs:
    """Return all that the book's figures need. A trade that cannot be read, now or under a move, has an error."""
    model, refit = reader.model, fit if recalibrate else None
    layout, params, factors = model.parameterisation(), np.array(model.params()), model.factor_model()
    instruments, jobs, errors = dict[int, Any](), dict[int, Job](), dict[int, FgtError]()
    quantities = np.full(len(entries), math.nan)
    for number, entry in enumerate(entries):
        try:
            instruments[number], quantities[number] = position(entry)
            jobs[number] = reader.read(instruments[number]).job(factors)
        except Exception as error:
            errors[number] = as_failure(error)
    jobs = _with_smile_motions(jobs, reader)
    distinct = {address(quote): quote for quote in quotes}
    columns = {key: column for column, key in enumerate(distinct)}
    slopes: list[InputSlopes] = []
    if quotes and (live := {number: job for number, job in jobs.items() if len(market_values(job.contract))}):
        moved = list(distinct.values())
        with model.parameters_kept(), progress_bar(len(moved), progress, "quote") as advance:
            slopes, failures = quote_slopes(
                moved, _market_inputs(instruments, live, reader, moved, refit), advance
            )
        jobs, errors = (
            {number: job for number, job in jobs.items() if number not in failures},
            errors | failures,
        )
    return BookInputs(
        jobs=jobs,
        errors=errors,
        quantities=quantities,
        layout=layout,
        params=params,
        slopes=slopes,
        quote_columns=[columns[address(quote)] for quote in quotes],
        optimum=fit.optimum if fit else None,
        refit=refit.fitted_helpers() if refit else None,
        tomorrow=read_tomorrow({number: instruments[number] for number in jobs}, reader, refit),
    )


def _with_smile_motions(jobs: dict[int, Job], reader: TradeReader) -> dict[int, Job]:
    """Add to each trade's targets how a cube's smiles move with the curves, which its delta and gamma need."""
    smiling = {
        number: job.targets for number, job in jobs.items() if job.targets and job.targets.vols.has_smile
    }
    if not (smiling and reader.targets):
        return jobs
    motions = reader.targets.vols.motions(
        [quoted.vols.smiles for quoted in smiling.values()], reader.model.curve
    )
    return jobs | {
        number: jobs[number]._replace(targets=quoted._replace(vols=quoted.vols._replace(motion=motion)))
        for (number, quoted), motion in zip(smiling.items(), motions, strict=True)
    }


def _market_inputs(
    instruments: Mapping[int, Any],
    jobs: Mapping[int, Job],
    reader: TradeReader,
    quotes: Sequence[ql.SimpleQuote],
    refit: Recalibration | None,
) -> list[MarketInputs]:
    """Return all that a quote can reach the prices through: what their fits read, their cash flows, and the model."""
    fitted = {number: job.targets for number, job in jobs.items() if job.targets is not None}
    flows = {number: TradeFlows(instruments[number], job.contract) for number, job in jobs.items()}
    # A `ql.Gsr` takes its parameters from quotes, and a model that is fitted again follows its helpers' quotes.
    params = refit.params_now if refit else reader.model.params
    size = len(params())
    places = np.tile(np.arange(size), len(jobs))
    links = Links(Numbers.PARAMETERS, np.repeat(list(jobs), size), places, places, np.ones(len(places)))
    return [
        *(fit_inputs(instruments, fitted, reader.targets) if fitted and reader.targets else ()),
        *cash_flow_inputs(flows, reader, quotes),
        MarketInputs(size, lambda wanted: np.array(params())[wanted], links),
    ]
