"""`exposure`, which simulates the exposure profile of a netting set of QuantLib instruments."""

import datetime
from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._api.collateral import Collateral, timetable
from ql_fgt._api.exposure_profile import CreditBasis, ExposurePaths, ExposureProfile
from ql_fgt._api.positions import Book, Holdings
from ql_fgt._api.shared_model import ReadPosition, shared_model
from ql_fgt._base.arrays import Floats
from ql_fgt._base.checks import integer_between, number_between
from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import holds_signals
from ql_fgt._base.warning import FgtConventionWarning, collecting, warn
from ql_fgt._exposure.measure import Timetable, measure
from ql_fgt._exposure.netting import NO_SPREAD, NettingSet, PathValues, SimulatedPosition, Spread
from ql_fgt._exposure.option_tables import TableBudget
from ql_fgt._exposure.paths import Simulation
from ql_fgt._exposure.running_statistics import Statistics
from ql_fgt._exposure.shares import Allocation
from ql_fgt._model.factors import FactorModel
from ql_fgt._plugin.engines import FgtEngine, induction_of, pricer_of
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._readers.days import days_at
from ql_fgt._readers.market import explaining, iso
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.trades.reading import trade_of
from ql_fgt._risk.pricing import Job
from ql_fgt._risk.trade_warnings import by_name, warn_of_trades

_MAX_PATHS = 10_000_000  # This many paths take minutes, and give an error of a few 1e-4 of the exposure.
_MAX_KEPT_VALUES = 50_000_000  # This limits paths times dates. It is 2 GB with two factors.
# Dates that stop within this many years of the last payment leave out too little to warn of.
_SHORTEST_TAIL = 1 / 12


@holds_signals
def exposure(
    instrument: Holdings,
    engine: FgtEngine,
    dates: Iterable[ql.Date | datetime.date],
    paths: int = 10_000,
    seed: int = 0,
    *,
    quantile: float = 0.95,
    keep_paths: bool = False,
    collateral: Collateral | None = None,
) -> ExposureProfile:
    """Simulate what a trade or a netting set will be worth on each date, following exercise along each path.

    Args:
        instrument: One position, or a list or a dict of them, as for `price_book`. They are netted on shared paths.
        engine: An `FgtSwaptionEngine` or `FgtCallableBondEngine`, whose curve discounts the exposures. The set
            has one model. With `vols`, or with positions that have engines of their own, it is the mean of the
            positions' models by their size, and a warning says how far that moves their prices.
        dates: Increasing `ql.Date` or `datetime.date`, from the reference date of the model's curve on.
        paths: The number of paths to simulate, from 2 to ten million.
        seed: The random seed. With the model and the dates it determines the paths, whatever the trades and the
            collateral.
        quantile: The quantile at which `pfe` is measured.
        keep_paths: Also return every path, which takes memory: paths times dates may be up to 50 million.
        collateral: A margin agreement on the whole set. The exposures are then net of it.

    Returns:
        The exposures by date, which `cva` and `dva` turn into charges.

    Raises:
        FgtError: If an argument is out of its range, or a trade is not supported.

    Example:
        >>> profile = exposure([swaption, (swap, -0.5)], engine, dates)
        >>> profile.epe, profile.pfe
    """
    induction_of(engine, "exposure")
    paths, seed = integer_between("paths", paths, 2, _MAX_PATHS), integer_between("seed", seed, 0, 2**128)
    quantile, days = number_between("quantile", quantile, 0.0, 1.0), _checked_days(dates)
    if keep_paths and paths * len(days) > _MAX_KEPT_VALUES:
        raise FgtError(f"keep_paths is limited to {_MAX_KEPT_VALUES:,} paths times dates: use fewer")
    pricer, book = pricer_of(engine), Book(instrument, engine, induction_for="exposure")
    holdings = _holdings(book, pricer)
    model, table = shared_model(holdings, pricer), _timetable(days, pricer, collateral)
    positions = _simulated(holdings, model, pricer, table)
    times = np.array([table.times[day] for day in days])
    simulation = Simulation(model, times.tolist(), paths, seed)
    tolerance = min(holding.pricer.pricing.tolerance for holding in holdings)
    netting_set = NettingSet(positions, model, tolerance, TableBudget(paths))
    kept = _empty_paths(len(days), paths, model.factors) if keep_paths else None
    secured = collateral is not None
    measured = measure(
        netting_set, simulation, table, quantile, partial(_keep, kept, secured) if kept else None
    )

    columns = np.array(measured.statistics).T.copy()
    columns.flags.writeable = times.flags.writeable = False
    fields: dict[str, Any] = dict(zip(Statistics._fields, columns, strict=True))
    credit = CreditBasis(
        table.charged, measured.owed_to_us, measured.owed_by_us, _years_left(table, netting_set), secured
    )
    rows: list[list[SimulatedPosition]] = [[] for _ in book.names]
    for part, position in zip(book.parts, positions, strict=True):
        rows[part.row].append(position)
    return ExposureProfile(
        **fields,
        times=times,
        npv=netting_set.npv,
        quantile=quantile,
        paths=kept,
        _days=days,
        _credit=credit,
        _names=book.names,
        _allocation=Allocation(rows, model, tolerance, simulation, table),
    )


def _simulated(
    holdings: list[ReadPosition], model: FactorModel, pricer: Pricer, table: Timetable
) -> list[SimulatedPosition]:
    """Return the positions as plain data. Those that are discounted on the same curves share a `Spread`."""
    keys, groups = (
        [h.pricer.model.curves.identity() for h in holdings],
        defaultdict[Hashable, list[ReadPosition]](list),
    )
    for key, holding in zip(keys, holdings, strict=True):
        groups[key].append(holding)
    own = pricer.model.curves.identity()
    spreads = {
        key: NO_SPREAD if key == own else _spread(group, pricer.model, table) for key, group in groups.items()
    }
    positions = []
    for key, (_, _, quantity, its_pricer, reading) in zip(keys, holdings, strict=True):
        contract = (
            reading.job(its_pricer.model.factor_model()).adjusted(model)
            if reading.marks
            else reading.contract
        )
        npv = quantity and quantity * its_pricer.pricing.npv(Job(contract, None, model))
        positions.append(SimulatedPosition(contract, quantity, npv, spreads[key]))
    return positions


def _spread(group: list[ReadPosition], model: ModelReader, table: Timetable) -> Spread:
    """Return the ratio of the set's discount factors to this group's, at every time of a value or a payment."""
    contracts = [holding.reading.contract for holding in group]
    events = [times for c in contracts for times in (c.times, c.flows.payment, c.held.payment)]
    events += [np.array([coupon.payment for coupon in c.coupons + c.held_coupons]) for c in contracts]
    end = max(times.max(initial=0.0) for times in events)
    times = np.unique(np.concatenate([*events, list(table.discounts)]))
    times = times[times <= min(end, max(table.discounts))]
    days = days_at(times, model.curve).tolist()
    with explaining():
        ours, theirs = (
            np.array(reader.market().payments(days)[0]) for reader in (model, group[0].pricer.model)
        )
    return Spread(times, ours / theirs)


def _years_left(table: Timetable, netting_set: NettingSet) -> float:
    """Return the years for which exposure can last after the last date, or 0 if they are too few to warn of."""
    last = table.requested[-1]
    last_call = table.margin.last_calls[last] if table.margin else table.times[last]
    years = netting_set.last_time - last_call
    # Under a margin period even the last few days count, as the final payment's spike falls in them.
    return years if years > (0.0 if last_call < table.times[last] else _SHORTEST_TAIL) else 0.0


def _empty_paths(dates: int, paths: int, factors: int) -> ExposurePaths:
    """Return the arrays that `keep_paths` fills in."""
    # An array of zeros takes no memory until it is written to.
    values, discounts, cash_paid, collateral = np.zeros((4, dates, paths))
    return ExposurePaths(values, discounts, cash_paid, np.empty((dates, paths, factors)), collateral)


def _keep(
    kept: ExposurePaths, secured: bool, row: int, paths: slice, values: PathValues, held: Floats
) -> None:
    """Copy one batch of paths on one date into the arrays that `keep_paths` returns."""
    kept.values[row, paths] = values.value
    kept.discounts[row, paths] = values.discount
    kept.cash_paid[row, paths] = values.cash
    kept.states[row, paths] = values.now.factors
    if secured:
        kept.collateral[row, paths] = held


def _checked_days(dates: Any) -> tuple[int, ...]:
    """Return the dates as serial days, or raise FgtError unless they are valid and increasing."""
    try:
        listed = [ql.Date.from_date(date) if isinstance(date, datetime.date) else date for date in dates]
    except (TypeError, RuntimeError) as error:
        raise FgtError(f"`dates` must be a list of dates: {error}") from error
    if not listed or not all(isinstance(date, ql.Date) for date in listed):
        raise FgtError("`dates` must hold at least one date, each a ql.Date or a datetime.date")
    days = tuple(date.serialNumber() for date in listed)
    if (np.diff(days) <= 0).any():
        raise FgtError("`dates` must increase: sort them and drop repeats")
    return days


def _timetable(days: tuple[int, ...], pricer: Pricer, collateral: Collateral | None) -> Timetable:
    """Return the simulation's timetable, after checking the collateral and the first date."""
    if collateral is not None and not isinstance(collateral, Collateral):
        raise FgtError(f"`collateral` must be a ql_fgt.Collateral, not {type(collateral).__name__}")
    with explaining():
        market = pricer.model.market()
        if days[0] < market.reference:
            raise FgtError(f"`dates` must not start before the model's curve, on {iso(market.reference)}")
        return timetable(days, market, collateral)


def _holdings(book: Book, pricer: Pricer) -> list[ReadPosition]:
    """Return the reading of every part of the netting set. Raise FgtError if any position cannot be read."""
    if not book.names:
        raise FgtError("the netting set is empty: give at least one instrument")
    holdings, errors, warnings = [], dict(book.errors), []
    for part in book.parts:
        try:
            with collecting() as found:
                reading = part.pricer.read(part.instrument, with_fixings=True)
            if part.pricer is not pricer:
                _check_clocks(part.pricer.model.curve, pricer.model.curve)
            holdings.append(
                ReadPosition(book.names[part.row], part.instrument, book.size(part), part.pricer, reading)
            )
            warnings.append(("" if book.is_lone else f"position {book.names[part.row]}", tuple(found)))
        except FgtError as error:
            errors[part.row] = error
    for row, failure in sorted(errors.items()):
        raise failure if book.is_lone else FgtError(f"position {book.names[row]}: {failure}")
    warn_of_trades(by_name(warnings))
    if any(trade_of(holding.instrument).hides_settlement for holding in holdings):
        warn(
            FgtConventionWarning,
            "a swaption that was built before `import ql_fgt` hides its settlement, and is taken as "
            "physical. If it settles in cash, its exposure after exercise is wrong: import ql_fgt first",
        )
    return holdings


def _check_clocks(own: ql.YieldTermStructureHandle, of_set: ql.YieldTermStructureHandle) -> None:
    """Raise FgtError unless a position's curve has the reference date and day counter of the netting set's curve."""
    with explaining():
        if own.referenceDate() != of_set.referenceDate() or own.dayCounter() != of_set.dayCounter():
            raise FgtError(
                "a netting set has one clock: give the curve of the position's model the reference date and the "
                "day counter of the curve of the set's model"
            )
