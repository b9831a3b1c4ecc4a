"""All that the fit needs beside the contract, as plain data. It rides in `Contract.targets`.

A target is one of the contract's rights, which gets a European swaption. Arrays have a row for each.
"""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._model.contract import Contract, Flows
from ql_fgt._model.shifts import advanced, parallel_rates

NO_RIGHT = -1


class TargetLegs(NamedTuple):
    """Terms of swaps of unit nominal, each of shape (terms,). Their `first` and `last` count targets.

    A term's value is  D(payment) * (F(start) / F(end))**power,  with no spread in D and no other factor.
    """

    flows: Flows
    floating: Floats  # how much of the term is in the floating leg,
    annuity: Floats  # in the annuity,
    margin: Floats  # and in the floating leg's spread
    period: Ints  # of a standard swap; see `StandardSwaps`
    start_day: Ints
    end_day: Ints  # also that of the payment


class OwnSwaps(NamedTuple):
    """The rights deliver a plain swap, so the targets are the trade's own Europeans."""

    nominal: float  # positive for a payer
    rate: float
    lengths: Floats  # in years, rounded to months
    oas: float  # the spread in the contract's discounting, which the market's swaptions lack


class StandardSwaps(NamedTuple):
    """The swaps from which a representative is chosen: from each target's start to the end of any period."""

    starts: Floats
    lengths: Floats  # (targets, periods) in years, rounded to months; 0 where a swap may not end
    lives: Floats  # the length from the start to the last payment that the right delivers


class Smiles(NamedTuple):
    """Quoted vols near each target. The last six have shape (targets, 2), for the months around its length."""

    normal: bool
    reference: int  # the day from which `times` count
    times: Floats
    strikes: Floats  # at which the vols were read
    lengths: Floats
    vols: Floats
    shifts: Floats
    slopes: Floats  # of the vols, to the strike
    curvatures: Floats
    levels: Floats  # the cube's at-the-money rates, as they were read


class Targets(NamedTuple):
    rights: Ints  # `NO_RIGHT` for the swaptions of a trade that has none: their `legs` are the whole swaps
    days: Ints
    times: Floats  # increasing
    legs: TargetLegs
    swaps: OwnSwaps | StandardSwaps
    at_the_money: bool
    step_days: tuple[int, ...]  # the model's own
    smiles: Smiles | None = None  # read last, as the points depend on the rest
    notes: tuple[str, ...] = ()


def deliveries(flows: Flows, rights: Ints) -> tuple[Ints, Ints]:
    """An entry for each of `rights` and each term that it delivers: the place in `rights`, and the term."""
    places, terms = np.nonzero((flows.first <= rights[:, None]) & (rights[:, None] <= flows.last))
    return places, terms


def has_caplets(contract: Contract) -> bool:
    return bool(contract.coupons or contract.held_coupons)


def sums_by(group: Ints, values: Floats, groups: int) -> Floats:
    return np.asarray(np.bincount(group, values, groups), float)


def joined(*parts: Flows) -> Flows:
    return Flows._make(map(np.concatenate, zip(*parts, strict=True)))


def flow_rates(flows: Flows) -> Floats:
    """The derivative of each value's log to a parallel shift."""
    return parallel_rates(_holding(flows))


def shifted_targets(targets: Targets, shift: float, forward_moves: Floats) -> Targets:
    """After a parallel shift of the curves. A smile moves with its forward, as in all of QuantLib's cubes."""
    flows, smiles = targets.legs.flows, targets.smiles
    assert smiles is not None
    legs = targets.legs._replace(flows=flows._replace(value=flows.value * np.exp(shift * flow_rates(flows))))
    return targets._replace(legs=legs, smiles=smiles._replace(strikes=smiles.strikes + forward_moves))


def advanced_targets(targets: Targets, time: float, discount: float) -> Targets:
    """To go with `advanced`. The vols have a clock of their own."""
    legs = targets.legs._replace(flows=advanced(_holding(targets.legs.flows), time, discount).flows)
    swaps = targets.swaps
    if isinstance(swaps, StandardSwaps):
        swaps = swaps._replace(starts=swaps.starts - time)
    return targets._replace(times=np.maximum(targets.times - time, 0.0), legs=legs, swaps=swaps)


def with_aged_vols(targets: Targets, reference: int, day: float) -> Targets:
    """Vols that still count from the day `reference` have not aged by themselves: take `day` off their times."""
    smiles = targets.smiles
    if smiles is None or smiles.reference != reference:
        return targets
    return targets._replace(smiles=smiles._replace(times=smiles.times - day))


def _holding(flows: Flows) -> Contract:
    return Contract(np.empty(0), np.empty(0, np.int64), flows, 1.0)
