"""A contract in a moved market, without the curves that it was read from."""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._model.contract import Caplets, Contract, Flows


def market_values(contract: Contract) -> Floats:
    """Everything in a contract that depends on the curves, as one vector."""
    of_caplets = (array for c in _all_caplets(contract) for array in (c.weight, c.forward, c.strike))
    return np.concatenate([contract.held.value, contract.flows.value, *of_caplets])


def _all_caplets(contract: Contract) -> tuple[Caplets, Caplets]:
    return contract.caplets, contract.held_caplets


class MarketTerms(NamedTuple):
    """How each market value follows the curves: as  D(payment) * (F(start) / F(end))**power, where D discounts
    and F forecasts. That is exact for regular coupons."""

    payment: Floats
    start: Floats
    end: Floats
    power: Floats


def market_terms(contract: Contract) -> MarketTerms:
    parts = [MarketTerms(f.payment, f.start, f.end, f.power) for f in (contract.held, contract.flows)]
    for caplets in _all_caplets(contract):
        zeros = np.zeros_like(caplets.weight)
        parts += [
            MarketTerms(caplets.payment, zeros, zeros, zeros),  # the weights
            MarketTerms(zeros, caplets.start, caplets.end, zeros + 1),  # the forwards
            MarketTerms(zeros, zeros, zeros, zeros),  # the strikes
        ]
    return MarketTerms(*map(np.concatenate, zip(*parts, strict=True)))


def parallel_rates(contract: Contract) -> Floats:
    """The derivative of each market value's log to a shift of all curves' continuous zero rates."""
    terms = market_terms(contract)
    return terms.power * (terms.end - np.maximum(terms.start, 0.0)) - terms.payment


def shifted_in_parallel(contract: Contract, shift: float) -> Contract:
    values = market_values(contract) * np.exp(shift * parallel_rates(contract))
    sizes = len(contract.held.value), len(contract.flows.value), 3 * len(contract.caplets.weight)
    held, flows, caplets, held_caplets = np.split(values, np.cumsum(sizes))

    def with_values(caplets: Caplets, values: Floats) -> Caplets:
        weight, forward, strike = np.split(values, 3)
        return caplets._replace(weight=weight, forward=forward, strike=strike)

    return contract._replace(
        held=contract.held._replace(value=held),
        flows=contract.flows._replace(value=flows),
        caplets=with_values(contract.caplets, caplets),
        held_caplets=with_values(contract.held_caplets, held_caplets),
    )


def advanced(contract: Contract, time: float, discount: float) -> Contract:
    """The contract seen from `time` if today's forward rates come true; `discount` is today's factor to then."""

    def later(flows: Flows) -> Flows:
        times = {name: getattr(flows, name) - time for name in ("payment", "start", "end", "fixing")}
        return flows._replace(value=flows.value / discount, **times)

    def later_caplets(caplets: Caplets) -> Caplets:
        names = ("payment", "start", "end", "reset_fixing", "reset_start")
        times = {name: getattr(caplets, name) - time for name in names}
        return caplets._replace(weight=caplets.weight / discount, **times)

    return contract._replace(
        times=np.maximum(contract.times - time, 0.0),
        held=later(contract.held),
        flows=later(contract.flows),
        caplets=later_caplets(contract.caplets),
        held_caplets=later_caplets(contract.held_caplets),
    )
