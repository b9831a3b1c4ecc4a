"""The value of what a contract holds whatever happens, which has a closed form."""

import math
from collections.abc import Sequence

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import kernel
from ql_fgt._model.black import black_d1, black_slopes
from ql_fgt._model.contract import HOLDER, Caplets, Contract, Flows
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.payoffs import growth_deviation


def held_value(contract: Contract, model: FactorModel) -> float:
    """Today's value of the held flows and caplets."""
    value, weight = math.fsum(contract.held.value.tolist()), contract.held_caplets.weight
    if not len(weight):
        return value
    return value + math.fsum(weight * held_caplet_gradient(contract, model)[: len(weight)])


def held_caplet_gradient(contract: Contract, model: FactorModel) -> Floats:
    """The derivatives of `held_value` to the held caplets' weights, then their forwards, then their strikes."""
    caplets = contract.held_caplets
    if not len(caplets.weight):
        return np.empty(0)
    by_forward, by_strike = _slopes(caplets, model)
    by_weight = caplets.forward * by_forward + caplets.strike * by_strike
    return np.concatenate([by_weight, caplets.weight * by_forward, caplets.weight * by_strike])


def all_held(contracts: Sequence[Contract], quantities: Sequence[float]) -> Contract:
    """What these quantities of the contracts hold, as what one right at time 0 delivers."""
    pairs = list(zip(contracts, quantities, strict=True))
    held = [contract.held._replace(value=quantity * contract.held.value) for contract, quantity in pairs]
    options = [c.held_caplets._replace(weight=quantity * c.held_caplets.weight) for c, quantity in pairs]
    flows = Flows._make(map(np.concatenate, zip(*held, strict=True)))
    caplets = Caplets._make(map(np.concatenate, zip(*options, strict=True)))
    offsets = np.cumsum(np.concatenate([[0], *(np.diff(part.reset_offsets) for part in options)]))
    flows = flows._replace(first=np.zeros_like(flows.first), last=np.zeros_like(flows.last))
    caplets = caplets._replace(
        first=np.zeros_like(caplets.first), last=np.zeros_like(caplets.last), reset_offsets=offsets
    )
    return Contract(np.zeros(1), np.array([HOLDER]), flows, 1.0, caplets)


@kernel
def _slopes(caplets: Caplets, model: FactorModel) -> tuple[Floats, Floats]:
    """Black's derivatives to each caplet's forward and strike, seen from today; each of shape (caplets,)."""
    by_forward, by_strike = np.zeros(len(caplets.side)), np.zeros(len(caplets.side))
    for caplet in range(len(caplets.side)):
        side, deviation = caplets.side[caplet], growth_deviation(caplets, caplet, model, 0.0)
        moneyness = math.log(caplets.forward[caplet] / caplets.strike[caplet])
        d1 = black_d1(moneyness, deviation) if deviation else math.copysign(math.inf, moneyness)
        by_forward[caplet], by_strike[caplet] = black_slopes(side, d1, deviation, False)
    return by_forward, by_strike
