"""The first half of `risk`: reading a book today, under each moved quote, and tomorrow."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._base.progress import progress_bar
from ql_fgt._base.warning import FgtWarning, collecting
from ql_fgt._induction.method import Induction
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.shifts import market_values
from ql_fgt._readers.bindings import address
from ql_fgt._readers.many_trades import read_many
from ql_fgt._readers.models import ModelReader, parameters_kept
from ql_fgt._readers.moves.cash_flow_inputs import TradeFlows, cash_flow_inputs
from ql_fgt._readers.moves.fit_inputs import fit_inputs
from ql_fgt._readers.moves.helper_fit import Recalibration
from ql_fgt._readers.moves.mark_inputs import aged_pricers, mark_inputs, with_motions
from ql_fgt._readers.moves.quote_slopes import MarketInputs, quote_slopes
from ql_fgt._readers.moves.tomorrow import read_tomorrow
from ql_fgt._readers.trade_reader import BookedTrade, TradeReader
from ql_fgt._risk.book_figures import BookInputs, EngineInputs
from ql_fgt._risk.executors import as_failure
from ql_fgt._risk.pricing import Job
from ql_fgt._risk.quote_deltas import InputSlopes, Links, Numbers


class ReadBook(NamedTuple):
    """The result of `read_book`."""

    inputs: BookInputs
    # Each name comes with the first trade that uses its model, or with None if that is the model of the book's own
    # engine.
    parameter_names: list[tuple[int | None, str]]
    warnings: dict[int, tuple[FgtWarning, ...]]  # The keys are trades.


def read_book(
    trades: Sequence[BookedTrade],
    methods: Mapping[TradeReader, Induction],
    model: ModelReader,
    quotes: Sequence[ql.SimpleQuote],
    fit: Recalibration | None,
    *,
    recalibrate: bool,
    horizon: int,
    progress: bool | None,
) -> ReadBook:
    """Return all that the book's figures need. A trade that cannot be read, now or under a move, has an error.

    `model` is that of the book's own engine, and `fit` is its fit to any helpers.
    """
    refit, engines = fit if recalibrate else None, _Engines(model, methods, has_helpers=fit is not None)
    jobs, errors, warnings = dict[int, Job](), dict[int, FgtError](), dict[int, tuple[FgtWarning, ...]]()
    for number, (reading, found) in enumerate(read_many(trades)):
        try:
            factors = engines.add(number, trades[number].reader)
            if isinstance(reading, FgtError):
                raise reading
            with collecting() as on_motions:
                marks = with_motions(reading.marks, *trades[number])
            jobs[number] = reading.job(factors)._replace(marks=marks)
            warnings[number] = tuple({str(warning): warning for warning in (*found, *on_motions)}.values())
        except Exception as error:
            errors[number] = as_failure(error)
    distinct = {address(quote): quote for quote in quotes}
    columns = {key: column for column, key in enumerate(distinct)}
    slopes: list[InputSlopes] = []
    jobs = _with_smile_motions(jobs, trades)
    with collecting():  # Reading a trade again repeats its warnings, so they are dropped.
        if quotes and (live := {n: job for n, job in jobs.items() if len(market_values(job.contract))}):
            moved = list(distinct.values())
            with parameters_kept(), progress_bar(len(moved), progress, "quote") as advance:
                inputs = _market_inputs(trades, live, moved)
                inputs += _parameter_inputs(trades, live, engines.by_trade, refit)
                slopes, failures = quote_slopes(moved, inputs, advance)
            jobs, errors = {n: job for n, job in jobs.items() if n not in failures}, errors | failures
    tomorrow = read_tomorrow({number: trades[number] for number in jobs}, refit, horizon)
    for number, later in tomorrow.jobs.items():
        if isinstance(later, Job) and later.marks:
            tomorrow.jobs[number] = aged_pricers(jobs[number], later)
    book = BookInputs(
        jobs=jobs,
        errors=errors,
        engines=engines.by_trade,
        parameters=len(engines.parameter_names),
        slopes=slopes,
        quote_columns=[columns[address(quote)] for quote in quotes],
        optimum=fit.optimum if fit else None,
        refit=refit.fitted_helpers() if refit else None,
        tomorrow=tomorrow,
    )
    return ReadBook(book, engines.parameter_names, warnings)


class _Engines:
    """Reads each engine's model once, and lists the parameters of the distinct models, with the book's own first."""

    def __init__(
        self, model: ModelReader, methods: Mapping[TradeReader, Induction], *, has_helpers: bool
    ) -> None:
        self._methods, self._has_helpers = methods, has_helpers
        self._read: dict[TradeReader, tuple[EngineInputs, FactorModel]] = {}
        self._first_parameters: dict[int, int] = {}
        self.by_trade: dict[int, EngineInputs] = {}
        self.parameter_names: list[tuple[int | None, str]] = []
        self._first_parameter(model, None)

    def add(self, trade: int, reader: TradeReader) -> FactorModel:
        """Note a trade's engine, and return its model."""
        if reader not in self._read:
            model, factors = reader.model, reader.model.factor_model()
            first = self._first_parameter(model, trade)
            has_helpers = self._has_helpers and first == 0 and reader.targets is None
            layout, params = model.parameterisation(), np.array(model.params())
            self._read[reader] = (
                EngineInputs(self._methods[reader], layout, params, first, has_helpers),
                factors,
            )
        self.by_trade[trade], factors = self._read[reader]
        return factors

    def _first_parameter(self, model: ModelReader, trade: int | None) -> int:
        """Return the index of the model's first parameter among the book's. A new model's parameters are appended."""
        if id(model.model) not in self._first_parameters:
            self._first_parameters[id(model.model)] = len(self.parameter_names)
            self.parameter_names += [(trade, name) for name in model.parameterisation().names]
        return self._first_parameters[id(model.model)]


def _grouped(
    numbers: Iterable[int], trades: Sequence[BookedTrade], key: Callable[[TradeReader], Hashable]
) -> list[tuple[TradeReader, list[int]]]:
    """Return the trades in groups whose readers have the same key, each with one of those readers."""
    groups, keys = defaultdict[Hashable, list[int]](list), dict[TradeReader, Hashable]()
    for number in numbers:
        if (reader := trades[number].reader) not in keys:
            keys[reader] = key(reader)
        groups[keys[reader]].append(number)
    return [(trades[group[0]].reader, group) for group in groups.values()]


def _curves(reader: TradeReader) -> Hashable:
    """Return a key that is equal for readers with the same curves."""
    return reader.model.curves.identity()


def _curves_and_vols(reader: TradeReader) -> Hashable:
    """Return a key that is equal for readers with the same curves and the same vol structure."""
    return _curves(reader), reader.targets and address(reader.targets.vols.handle.currentLink())


def _with_smile_motions(jobs: dict[int, Job], trades: Sequence[BookedTrade]) -> dict[int, Job]:
    """Add to each trade's targets how a cube's smiles move with the curves, which its delta and gamma need."""
    smiling = {n: job.targets for n, job in jobs.items() if job.targets and job.targets.vols.has_smile}
    jobs = dict(jobs)
    for reader, group in _grouped(smiling, trades, _curves_and_vols):
        assert reader.targets is not None
        motions = reader.targets.vols.motions([smiling[n].vols.smiles for n in group], reader.model.curve)
        for number, motion in zip(group, motions, strict=True):
            quoted = smiling[number]
            jobs[number] = jobs[number]._replace(
                targets=quoted._replace(vols=quoted.vols._replace(motion=motion))
            )
    return jobs


def _market_inputs(
    trades: Sequence[BookedTrade], jobs: Mapping[int, Job], quotes: Sequence[ql.SimpleQuote]
) -> list[MarketInputs]:
    """Return what the trades' fits read, and what lies behind their cash flows.

    Engines that differ only in their models' parameters share these inputs, so that each is read once.
    """
    instruments, inputs = {number: trades[number].instrument for number in jobs}, list[MarketInputs]()
    fitted = {number: job.targets for number, job in jobs.items() if job.targets is not None}
    for reader, group in _grouped(fitted, trades, _curves_and_vols):
        assert reader.targets is not None
        inputs += fit_inputs(instruments, {number: fitted[number] for number in group}, reader.targets)
    marked = {number: job.marks for number, job in jobs.items() if job.marks}
    for reader, group in _grouped(marked, trades, _curves_and_vols):
        inputs += mark_inputs(instruments, {number: marked[number] for number in group}, reader)
    for reader, group in _grouped(jobs, trades, _curves):
        flows = {number: TradeFlows(instruments[number], jobs[number].contract) for number in group}
        inputs += cash_flow_inputs(flows, reader, quotes)
    return inputs


def _parameter_inputs(
    trades: Sequence[BookedTrade],
    numbers: Iterable[int],
    engines: Mapping[int, EngineInputs],
    refit: Recalibration | None,
) -> list[MarketInputs]:
    """Return as inputs the parameters that quotes can move, which are those of a `ql.Gsr` or of a refitted model."""

    def inputs(params: Callable[[], Sequence[float] | Floats], group: list[int]) -> MarketInputs:
        size = len(params())
        places = np.tile(np.arange(size), len(group))
        links = Links(Numbers.PARAMETERS, np.repeat(group, size), places, places, np.ones(len(places)))
        return MarketInputs(size, lambda wanted: np.array(params())[wanted], links)

    found = []
    for reader, group in _grouped(
        numbers, trades, lambda reader: (id(reader.model.model), not reader.targets)
    ):
        if refit and engines[group[0]].has_helpers:
            found.append(inputs(refit.params_now, group))
        elif isinstance(reader.model.model, ql.Gsr):
            found.append(inputs(reader.model.params, group))
    return found
