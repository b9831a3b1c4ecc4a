"""The market inputs that the fits of a book's trades read beside their cash flows: vols, and their swaps' curves."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._fit.bootstrap.targets import FITTED, MONEY, QuotedTargets, TargetVols
from ql_fgt._fit.quoted_options import joined_flows
from ql_fgt._fit.smiles import Smiles
from ql_fgt._readers.bindings import address
from ql_fgt._readers.market import Dates
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.moves.quote_slopes import MarketInputs
from ql_fgt._readers.targets.swap_curves import extrapolated_discounts, forecast_curve, relative_discounts
from ql_fgt._readers.targets.target_reader import TargetReader
from ql_fgt._readers.trades.reading import trade_of
from ql_fgt._readers.vols.points import distinct_points
from ql_fgt._readers.vols.vol_reader import VolReader
from ql_fgt._risk.quote_deltas import Links, Numbers


def fit_inputs(
    instruments: Mapping[int, Any], book: Mapping[int, QuotedTargets], reader: TargetReader
) -> list[MarketInputs]:
    """Return the inputs of these trades, by their numbers. No quote may have moved since they were read."""
    used = [_vols_in_use(trade, quoted.vols) for trade, quoted in book.items()]
    inputs = [*leg_inputs(instruments, book, reader.model), vol_inputs(Numbers.VOLS, used, reader.vols)]
    if oas := reader.model.curves.oas:
        firsts = np.zeros(len(book), np.int64)
        links = Links(Numbers.OAS, np.array(list(book)), firsts, firsts, np.ones(len(book)))
        inputs.append(MarketInputs(1, lambda _: np.array([oas.value()]), links))
    return inputs


def leg_inputs(
    instruments: Mapping[int, Any], book: Mapping[int, QuotedTargets], model: ModelReader
) -> list[MarketInputs]:
    """Return the log discount factors behind the values of these trades' `Targets.legs`."""
    all_legs = [quoted.targets.legs for quoted in book.values()]
    flows, counts = joined_flows(*(legs.flows for legs in all_legs)), [len(legs.period) for legs in all_legs]
    trades, numbers = np.repeat(list(book), counts), np.concatenate(list(map(np.arange, counts)))
    start, end, paid = np.concatenate(
        [(legs.start_day, legs.end_day, legs.payment_day) for legs in all_legs], axis=1
    )

    def log_discounts(
        read: Callable[[Ints], Floats], terms: Ints, days: Ints, powers: Floats
    ) -> MarketInputs:
        """Return the inputs of terms whose values have these days' discount factors in them, to these powers."""
        distinct, places = np.unique(days, return_inverse=True)
        links = Links(Numbers.TARGET_LEGS, trades[terms], numbers[terms], places, powers * flows.value[terms])
        return MarketInputs(len(distinct), lambda wanted: np.log(read(distinct[wanted])), links)

    dates, reference = Dates(), model.market().reference
    discounts = partial(relative_discounts, model.curves.discounting(), reference=reference, dates=dates)
    inputs = [log_discounts(discounts, np.arange(len(end)), paid, np.ones(len(end)))]
    users: dict[int | None, tuple[Any, list[int]]] = {}
    for number, legs in zip(book, all_legs, strict=True):
        if legs.flows.power.any():
            curve = forecast_curve(trade_of(instruments[number]), model.curve)
            users.setdefault(address(curve.currentLink()), (curve, []))[1].append(number)
    for curve, its_trades in users.values():
        ratios = np.flatnonzero(np.isin(trades, its_trades) & (flows.power != 0))
        days, powers = (
            np.append(start[ratios], end[ratios]),
            np.append(flows.power[ratios], -flows.power[ratios]),
        )
        inputs.append(
            log_discounts(
                partial(extrapolated_discounts, curve, dates=dates), np.tile(ratios, 2), days, powers
            )
        )
    return inputs


class VolsInUse(NamedTuple):
    """The points of some smiles that a trade's price depends on."""

    trade: int
    # This is the index of the first vol among the trade's numbers. The at-the-money rates follow the vols.
    first: int
    smiles: Smiles
    in_use: NDArray[np.bool_]
    has_smile: bool

    def rows(self) -> Floats:
        """Return an array of shape (6, vols in use).

        Its rows hold the trade, the vol's index among the trade's numbers, the number of vols in the smiles, and the
        vol's time, swap length and strike.
        """
        places, smiles = self.first + np.flatnonzero(self.in_use), self.smiles
        trade, size = np.outer([self.trade, self.in_use.size], np.ones(len(places)))
        return np.array(
            [
                trade,
                places,
                size,
                *(field[self.in_use] for field in (smiles.times, smiles.lengths, smiles.strikes)),
            ]
        )


def vol_inputs(kind: Numbers, used: Sequence[VolsInUse], vols: VolReader) -> MarketInputs:
    """Return the vols in use as market inputs. For a cube, the at-the-money rates are further inputs after the vols.

    A cube's vols are read at a fixed distance from the money. At a fixed strike a quote would move the vol along the
    smile, which can have a kink at the money.
    """
    rows = np.hstack([each.rows() for each in used])
    trades, numbers, sizes = rows[:3].astype(np.int64)
    if not used[0].has_smile:
        times, lengths, places = distinct_points(rows[3], rows[4])
        links = Links(kind, trades, numbers, places, np.ones(len(trades)))
        return MarketInputs(len(times), lambda at: vols.at(times[at], lengths[at], np.zeros(len(at))), links)
    times, lengths, strikes = rows[3:]
    distances, count = strikes - vols.points(times, lengths).levels, len(trades)

    def read(places: Ints) -> Floats:
        is_level, at = np.divmod(places, count)
        points = vols.points(times[at], lengths[at])
        return np.where(is_level, points.levels, points.vols_at(points.levels + distances[at]))

    numbers, places = np.append(numbers, numbers + sizes), np.arange(2 * count)
    return MarketInputs(2 * count, read, Links(kind, np.tile(trades, 2), numbers, places, np.ones(2 * count)))


def _vols_in_use(trade: int, vols: TargetVols) -> VolsInUse:
    """Return the vols that a fit depends on. The `MONEY` and `DEAL` rows count only where the strike was moved in."""
    in_use = np.ones(vols.smiles.vols.shape, bool)
    in_use[MONEY:FITTED] = vols.is_moved_in
    return VolsInUse(trade, 0, vols.smiles, in_use, vols.has_smile)
