"""Reads the market's marks for the coupons of a contract."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._base.warning import FgtInputWarning, warn
from ql_fgt._fit.adjusters.marks import Marks, PricerMarks
from ql_fgt._fit.adjusters.vol_marks import VolMarks
from ql_fgt._fit.smiles import Smiles
from ql_fgt._fit.vol_checks import check_above_floor
from ql_fgt._model.contract import DIGITAL, Contract, Observation
from ql_fgt._readers.coupons.fixing_rates import forwards_of
from ql_fgt._readers.market import current_settings, iso
from ql_fgt._readers.vols.vol_reader import VolReader

_LATEST_START = 7  # A vol structure that has settlement days may be dated up to this many days after today.


class _Shape(NamedTuple):
    """What the coupons of one `Marks` have in common."""

    from_vols: bool
    ratios: int
    parts: int


def read_marks(contract: Contract, vols: VolReader | None) -> tuple[Marks, ...]:
    """Return the marks of a contract's coupons, one `Marks` for each group of the same shape.

    A coupon that has its pricer's readings is marked from those. Any other quoted coupon is marked from `vols`, or
    draws a warning if there are none.
    """
    by_shape, unmarked = defaultdict[_Shape, list[int]](list), []
    for place, coupon in enumerate(contract.coupons + contract.held_coupons):
        if (seen := coupon.observation) and (seen.readings is not None or vols):
            by_shape[_Shape(seen.readings is None, len(seen.tenors), len(coupon.parts.kind))].append(place)
        elif seen:
            unmarked.append(seen.payment_day)
    if unmarked:
        warn(
            FgtInputWarning,
            f"the coupon paid on {iso(min(unmarked))} depends on a vol but has no pricer with one, so in spite of "
            "`use_pricers` it is valued in the model: call ql.setCouponPricer(leg, ...), or give `vols`",
        )
    return tuple(
        _vol_marks(contract, np.array(places), vols)
        if vols and from_vols
        else _pricer_marks(contract, np.array(places))
        for (from_vols, _, _), places in by_shape.items()
    )


def pricer_readings(contract: Contract, places: Ints) -> Floats:
    """Return the `PricerMarks.readings` of the coupons at these indices, or raise FgtError if one has none."""
    readings = [seen.readings for seen in _observations(contract, places)]
    if any(each is None for each in readings):
        raise FgtError("a coupon's pricer gives no value after a small move of the market: check its vols")
    return np.array(readings).T


def _pricer_marks(contract: Contract, places: Ints) -> PricerMarks:
    """Return the marks that their own pricers give the coupons at these indices."""
    return PricerMarks(places=places, readings=pricer_readings(contract, places))


def _observations(contract: Contract, places: Ints) -> Sequence[Observation]:
    """Return the `Observation` of each coupon at these indices in `coupons + held_coupons`."""
    coupons = contract.coupons + contract.held_coupons
    return [seen for place in places.tolist() if (seen := coupons[place].observation)]


def _vol_marks(contract: Contract, places: Ints, vols: VolReader) -> VolMarks:
    """Return the marks that `vols` gives the coupons at these indices.

    The smiles are read at the money first, because those vols set the strikes at which the wings are read.
    """
    every = contract.coupons + contract.held_coupons
    coupons, observations = [every[place] for place in places.tolist()], _observations(contract, places)
    first, last = np.array([(seen.first_day, seen.last_day) for seen in observations]).T
    tenors, gearings = np.array([(seen.tenors, seen.gearings) for seen in observations]).transpose(1, 2, 0)
    if (reference := vols.reference) > max(last.min(), current_settings().today + _LATEST_START):
        raise FgtError(
            f"`vols` is dated {iso(reference)}, and so has no vol for the fixing of {iso(int(last.min()))}: give it an "
            "earlier reference date"
        )
    times = vols.times(np.maximum(first, reference + 1)) + 0 * tenors
    lengths = np.maximum(tenors, vols.shortest_length())
    points, forwards = (
        vols.points(times, lengths),
        np.array([forwards_of(coupon.rate) for coupon in coupons]).T,
    )
    money = points.at_the_money()
    if not vols.normal:
        check_above_floor(forwards / gearings, money.shifts)
    marks = VolMarks(
        places=places,
        smiles=money,
        normal=vols.normal,
        has_smile=points.has_smile,
        gearings=gearings,
        fixing_times=np.array([vols.times(first), vols.times(last)]),
        has_wings=points.has_smile and not all(coupon.at_forward for coupon in coupons),
        has_slopes=points.has_smile and any(DIGITAL in coupon.parts.kind.tolist() for coupon in coupons),
    )
    strikes = np.array([coupon.parts.strike for coupon in coupons]).T
    wings, of_parts = (
        each[:, :, 0]
        for each in marks.quoted_strikes(forwards[:, None], strikes[:, None], money.vols[:, None])
    )
    with vols.explaining():
        rows = [money, *map(points.at, wings), *map(points.at, of_parts.reshape(-1, 1, len(places)))]
    distances = (strikes[-1] if len(of_parts) else forwards) / gearings - forwards / gearings
    strays = vols.strays(times.ravel(), lengths.ravel(), distances.ravel())
    smiles = Smiles._make(map(np.concatenate, zip(*rows, strict=True)))
    return replace(marks, smiles=smiles, warnings=tuple(map(str, strays)))
