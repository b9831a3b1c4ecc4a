"""Exposure profiles of QuantLib instruments."""

import datetime
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._analytics.exposure.netting import NettingSet, PathValues, Position, Statistics
from ql_fgt._api.exposure_profile import ExposurePaths, ExposureProfile
from ql_fgt._base.arrays import Floats
from ql_fgt._base.checks import integer_between, number_between
from ql_fgt._base.errors import FgtError
from ql_fgt._plugin.engines import FgtEngine, induction_pricer
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._readers.market import explaining, iso

_MAX_PATHS = 10_000_000  # they take 3 GB
_MAX_KEPT_VALUES = 50_000_000  # paths times dates: 2 GB with two factors


def exposure(
    instrument: Any,
    engine: FgtEngine,
    dates: Iterable[Any],
    paths: int = 10_000,
    seed: int = 0,
    *,
    quantile: float = 0.95,
    keep_paths: bool = False,
) -> ExposureProfile:
    """Simulate what a trade or a netting set will be worth on each date, following exercise along each path.

    Args:
        instrument: A swaption, `MultiLegOption`, callable bond or plain swap. Or a list of them, netted on
            shared paths, in which `(instrument, quantity)` is a position: a short one if negative.
        engine: An `FgtSwaptionEngine` or `FgtCallableBondEngine`. Either gives the model for the whole set.
        dates: Increasing `ql.Date` or `datetime.date`, from the reference date of the model's curve on.
        paths: How many to simulate, from 2 to ten million.
        seed: The same seed, trades and dates give the same paths.
        quantile: That of the `pfe`.
        keep_paths: Also return every path, which takes memory in proportion to paths times dates.

        profile = exposure([swaption, (swap, -0.5)], engine, dates)
        profile.epe, profile.pfe
    """
    pricer = induction_pricer(engine, "exposure")
    paths, seed = integer_between("paths", paths, 2, _MAX_PATHS), integer_between("seed", seed, 0, 2**128)
    quantile, days = number_between("quantile", quantile, 0.0, 1.0), _checked_days(dates)
    if keep_paths and paths * len(days) > _MAX_KEPT_VALUES:
        raise FgtError(f"keep_paths is limited to {_MAX_KEPT_VALUES:,} paths times dates: use fewer")
    positions = _positions(instrument, pricer)
    reference, times, discounts = _on_curve(days, pricer)
    model = pricer.model.factor_model()
    npv = math.fsum(quantity * pricer.method.value(contract, model).npv for contract, quantity in positions)
    netting_set = NettingSet(positions, model, engine.tolerance, paths)

    rows, kept = [], _empty_paths(len(days), paths, model.factors) if keep_paths else None
    for values in netting_set.walk(times.tolist(), seed):
        if values.now.time == 0:  # the engine's own price is at hand
            values = values._replace(value=npv - values.cash)
        for row in np.flatnonzero(times == values.now.time):  # a 30/360 clock gives some days the same time
            rows.append(values.statistics(quantile, discounts[row]))
            if kept is not None:
                _keep(kept, int(row), values, discounts[row])
    columns = np.array(rows).T.copy()
    columns.flags.writeable = times.flags.writeable = False
    fields: dict[str, Any] = dict(zip(Statistics._fields, columns, strict=True))
    fields.update(times=times, npv=npv, quantile=quantile, paths=kept)
    return ExposureProfile(**fields, _days=days, _reference=reference, _last_time=netting_set.last_time)


def _empty_paths(dates: int, paths: int, factors: int) -> ExposurePaths:
    values, discounts, cash_paid = np.empty((3, dates, paths))
    return ExposurePaths(values, discounts, cash_paid, np.empty((dates, paths, factors)))


def _keep(kept: ExposurePaths, row: int, values: PathValues, discount: float) -> None:
    kept.values[row], kept.cash_paid[row] = values.value / discount, values.cash
    kept.discounts[row], kept.states[row] = np.exp(values.now.log_discount) * discount, values.now.factors


def _checked_days(dates: Any) -> tuple[int, ...]:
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


def _on_curve(days: tuple[int, ...], pricer: Pricer) -> tuple[int, Floats, Floats]:
    """The model curve's reference day, and its time and discount factor for each day."""
    with explaining():
        market = pricer.model.market()
        if days[0] < market.reference:
            raise FgtError(f"`dates` must not start before the model's curve, on {iso(market.reference)}")
        times, discounts = ([table[day] for day in days] for table in (market.times, market.discounts))
    return market.reference, np.array(times), np.array(discounts)


def _positions(instrument: Any, pricer: Pricer) -> list[Position]:
    alone = not isinstance(instrument, Iterable) or _is_pair(instrument)
    entries, positions = [instrument] if alone else list(instrument), []
    if not entries:
        raise FgtError("the netting set is empty: give at least one instrument")
    for number, entry in enumerate(entries):
        trade, quantity = entry if _is_pair(entry) else (entry, 1.0)
        try:
            quantity = number_between("a quantity", quantity, -math.inf, math.inf, "a finite number")
            positions.append(Position(pricer.read(trade).contract, quantity))
        except FgtError as error:
            if alone:
                raise
            raise FgtError(f"position {number}: {error}") from error
    return positions


def _is_pair(entry: Any) -> bool:
    if not (isinstance(entry, tuple | list) and len(entry) == 2):
        return False
    return isinstance(entry[0], ql.Instrument) and not isinstance(entry[1], ql.Instrument | tuple | list)
