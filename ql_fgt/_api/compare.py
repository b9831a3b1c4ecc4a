"""`compare`, which prices one trade with several engines side by side."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, overload

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import check_signals, holds_signals
from ql_fgt._base.tables import Table, Tabular, price_format
from ql_fgt._base.warning import collecting
from ql_fgt._plugin.binding import engine_of, is_frozen
from ql_fgt._plugin.callable_note import CallableNote
from ql_fgt._plugin.engines import Engine, FgtCallableBondEngine, FgtEngine, FgtSwaptionEngine, pricer_of
from ql_fgt._plugin.gaussian_model import Model
from ql_fgt._plugin.monte_carlo_engine import LeastSquaresMonteCarlo, MonteCarloSwaptionEngine
from ql_fgt._plugin.multi_leg_option import MultiLegOption
from ql_fgt._plugin.old_arguments import GAUSSIAN_1D_GRID
from ql_fgt._readers.hidden_engines import HIDDEN, native_engine
from ql_fgt._readers.models import ModelReader, model_reader
from ql_fgt._readers.releases import upgrade

_TREE_STEPS = 100  # This is the number of steps that the finite-difference engines take by default.
# A trade with many dates gets fewer paths, so that it takes a few seconds at most.
_PATHS, _MOST_PATH_DATES = (
    100_000,
    4_000_000,
)
_OPTIONAL = "reason", "standard_error"  # These columns are printed only if some row has a value in them.


@dataclass(frozen=True)
class ComparisonRow:
    """One engine's row in a `Comparison`. Its figures are None if the engine refused the trade.

    Attributes:
        engine: The engine's name.
        price: The instrument's `NPV()` under the engine.
        difference: The price minus the first row's price.
        seconds: The time that pricing took.
        reason: The engine's error message, if it refused.
        standard_error: The standard error of a Monte Carlo price. It leaves out the bias of a fitted exercise rule,
            which is against the right's owner.
    """

    engine: str
    price: float | None
    difference: float | None
    seconds: float | None
    reason: str | None = None
    standard_error: float | None = None


@dataclass(frozen=True, repr=False)
class Comparison(Tabular, Sequence[ComparisonRow]):
    """The rows that `compare` returns. They print as a table and load with `pandas.DataFrame(rows)`."""

    _rows: tuple[ComparisonRow, ...]

    @overload
    def __getitem__(self, place: int) -> ComparisonRow: ...
    @overload
    def __getitem__(self, place: slice) -> Sequence[ComparisonRow]: ...
    def __getitem__(self, place: int | slice) -> ComparisonRow | Sequence[ComparisonRow]:
        return self._rows[place]

    def __len__(self) -> int:
        return len(self._rows)

    def to_dict(self) -> dict[str, list[Any]]:
        """Return a column for each field of `ComparisonRow`."""
        return {field.name: [getattr(row, field.name) for row in self] for field in fields(ComparisonRow)}

    def _sections(self) -> list[Table | str]:
        columns = self.to_dict()
        columns = {name: column for name, column in columns.items() if name not in _OPTIONAL or any(column)}
        price = price_format(columns["price"], 10)
        return [
            Table(columns, {"price": price, "difference": "+.2e", "seconds": ".4f", "standard_error": ".1e"})
        ]


@holds_signals
def compare(
    instrument: ql.Instrument,
    model: Model,
    engines: Mapping[str, ql.PricingEngine | Engine] | Sequence[ql.PricingEngine | Engine] | None = None,
    *,
    tolerance: float = 1e-8,
    discount_curve: ql.YieldTermStructureHandle | None = None,
    oas: ql.QuoteHandle | None = None,
    vols: ql.SwaptionVolatilityStructure | ql.SwaptionVolatilityStructureHandle | None = None,
    strike: Literal["deal", "atm"] | None = None,
    use_pricers: bool | None = None,
) -> Comparison:
    """Price an option or a callable bond with the FGT engine, in the first row, and with other engines.

    The FGT engine prices once before it is timed, so that loading compiled code does not count. Nor
    does reading the trade's schedules, which is done once.

    Args:
        instrument: The trade to price. It keeps the engine that it had.
        model: The FGT engine's model, and that of the default engines.
        engines: The other engines, as a list or by name. By default QuantLib's own for this instrument and
            model: for a swaption under G2, `FdG2SwaptionEngine` and `TreeSwaptionEngine` with 100 steps.
            Where QuantLib has none, as for a `CallableNote`, it is least-squares Monte Carlo.
        tolerance: The FGT engine's tolerance.
        discount_curve: The discount curve of the FGT engine and the default engines. This and the next four settings
            default to those of the instrument's own engine, if that is an FGT engine on this model.
        oas: The spread on discounting, for the FGT engine and the default engines.
        vols: The vols that the FGT engine fits to. The default engines then get the fitted model: with one factor as a
            `ql.Gsr` in QuantLib's Gaussian1d engine, and otherwise, or for a bond, in least-squares Monte Carlo.
        strike: The strike of the swaptions in that fit. If the instrument's engine gives none, it is "deal".
        use_pricers: As for the engines. Monte Carlo prices the same adjusted coupons as the FGT engine.

    Returns:
        A row for each engine. One that fails has no price, and gives the reason.

    Raises:
        FgtError: If the instrument is frozen, or it or the model is not one that the FGT engines take.
    """
    kind = FgtCallableBondEngine if isinstance(instrument, ql.CallableBond) else FgtSwaptionEngine
    previous = engine_of(instrument) if isinstance(instrument, ql.Instrument) else None
    if isinstance(previous, FgtEngine) and previous.model is model:
        discount_curve = previous.discount_curve if discount_curve is None else discount_curve
        oas = previous.oas if oas is None else oas
        vols, strike = previous.vols if vols is None else vols, previous.strike if strike is None else strike
        use_pricers = previous.use_pricers if use_pricers is None else use_pricers
    strike = "deal" if strike is None else strike
    ours = kind(
        model,
        tolerance=tolerance,
        discount_curve=discount_curve,
        oas=oas,
        vols=vols,
        strike=strike,
        use_pricers=use_pricers or False,
    )
    pricer_of(ours).check(instrument)
    if is_frozen(instrument):
        raise FgtError("a frozen instrument keeps its price whatever its engine: unfreeze it first")
    previous = previous or native_engine(instrument)
    if previous is HIDDEN:
        raise FgtError(
            "the instrument hides its engine, so it could not be given back: set it again after "
            f"`import ql_fgt`, or {upgrade()}"
        )
    others = _named(_engines_beside(ours, instrument) if engines is None else engines)
    named = [(kind.__name__, ours), *others]
    rows: list[ComparisonRow] = []
    try:
        _timed(lambda: ours.calculate(instrument).npv)
        for name, engine in named:
            check_signals()
            price, seconds, reason = _timed(_pricer(instrument, engine))
            base = rows[0].price if rows else price
            difference = None if price is None or base is None else price - base
            is_sampled = price is not None and isinstance(
                engine, MonteCarloSwaptionEngine | LeastSquaresMonteCarlo
            )
            error = float(instrument.errorEstimate()) if is_sampled else None
            rows.append(ComparisonRow(name, price, difference, seconds, reason, error))
    finally:
        instrument.setPricingEngine(previous)
    return Comparison(tuple(rows))


def _pricer(instrument: Any, engine: Any) -> Callable[[], float]:
    """Return a function that sets the engine on the instrument and returns its NPV."""

    def price() -> float:
        instrument.setPricingEngine(engine)
        return float(instrument.NPV())

    return price


def _timed(price: Callable[[], float]) -> tuple[float | None, float | None, str | None]:
    """Return (price, seconds, None), or (None, None, error message) if the pricing fails."""
    start = time.perf_counter()
    try:
        return price(), time.perf_counter() - start, None
    except RuntimeError as error:
        return None, None, " ".join(str(error).split())


def _named(engines: Mapping[str, Any] | Sequence[Any]) -> Iterator[tuple[str, Any]]:
    """Yield (name, engine) for a dict or a list of engines. Those in a list are named after their classes."""
    if not isinstance(engines, Mapping | Sequence):
        raise FgtError("`engines` must be a list of pricing engines, or a dict of them by name")
    pairs = engines.items() if isinstance(engines, Mapping) else ((type(e).__name__, e) for e in engines)
    for name, engine in pairs:
        if not isinstance(engine, Engine | ql.PricingEngine):
            raise FgtError(f"`engines` must hold pricing engines, not {engine!r}")
        yield str(name), engine


def _engines_beside(ours: FgtEngine, instrument: Any) -> list[Any]:
    """Return QuantLib's engines for the model that gives our price, or Monte Carlo if it has none for the trade."""
    reader, engines = pricer_of(ours).model, list[Any]()
    result = ours.calculate(instrument) if ours.vols is not None or ours.use_pricers else None
    if result is not None and result.exercise_dates and result.adjustments is not None:
        paths = min(_PATHS, _MOST_PATH_DATES // len(result.exercise_dates))
        return [LeastSquaresMonteCarlo(reader, paths, pricer_of(ours).targets, use_pricers=ours.use_pricers)]
    fit = None if result is None else result.calibration
    if fit is None:
        engines = _default_engines(instrument, reader)
    else:
        reader = model_reader(fit.model, ours.discount_curve, ours.oas)
        if (gsr := reader.as_gsr()) is not None:
            engines = _default_engines(instrument, model_reader(gsr, ours.discount_curve, ours.oas))
    if engines and not isinstance(instrument, MultiLegOption):
        return engines
    try:
        with collecting():
            dates = len(pricer_of(ours).read(instrument, with_targets=False).days)
    except FgtError:  # The first row reports the error.
        return []
    if not dates:  # With no rights, Monte Carlo would only repeat our own closed forms.
        return []
    paths = min(_PATHS, _MOST_PATH_DATES // dates)
    if isinstance(ours, FgtSwaptionEngine) and reader.nearest_curve is reader.curve:
        return [MonteCarloSwaptionEngine(reader.model, paths=paths)]
    return [LeastSquaresMonteCarlo(reader, paths)]


def _default_engines(instrument: Any, reader: ModelReader) -> list[Any]:
    """Return the engines that suit this instrument and model, which are QuantLib's own where it has any."""
    model, curve = reader.model, reader.nearest_curve
    short_rate = isinstance(model, ql.G2 | ql.HullWhite)
    # QuantLib's engines for these models discount only on the model's curve, so the model is rebuilt on ours.
    if short_rate and curve is not reader.curve:
        model = (ql.G2 if isinstance(model, ql.G2) else ql.HullWhite)(curve)
        model.setParams(reader.model.params())
    if isinstance(instrument, CallableNote):
        return []
    if isinstance(instrument, ql.CallableBond):
        return [ql.TreeCallableFixedRateBondEngine(model, _TREE_STEPS)] if short_rate else []
    if short_rate and isinstance(instrument, ql.CapFloor):
        return [ql.AnalyticCapFloorEngine(model)] if isinstance(model, ql.HullWhite) else []
    if isinstance(instrument, ql.FloatFloatSwaption):
        engine = ql.Gaussian1dFloatFloatSwaptionEngine
        return (
            [engine(model, *GAUSSIAN_1D_GRID, ql.QuoteHandle(), curve)] if isinstance(model, ql.Gsr) else []
        )
    if short_rate:
        finite_differences = (
            ql.FdG2SwaptionEngine if isinstance(model, ql.G2) else ql.FdHullWhiteSwaptionEngine
        )
        return [finite_differences(model), ql.TreeSwaptionEngine(model, _TREE_STEPS)]
    if not isinstance(model, ql.Gsr):
        return []
    if isinstance(instrument, ql.CapFloor):
        return [ql.Gaussian1dCapFloorEngine(model, *GAUSSIAN_1D_GRID, curve)]
    if isinstance(instrument, ql.NonstandardSwaption):
        return [ql.Gaussian1dNonstandardSwaptionEngine(model, *GAUSSIAN_1D_GRID, ql.QuoteHandle(), curve)]
    return [ql.Gaussian1dSwaptionEngine(model, *GAUSSIAN_1D_GRID, curve)]
