"""A contract in a moved market, without the curves that it was read from."""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._model.contract import Contract, Flows


def market_values(contract: Contract) -> Floats:
    """Everything in a contract that depends on the curves, as one vector."""
    caplets = contract.caplets
    return np.concatenate(
        [contract.held.value, contract.flows.value, caplets.weight, caplets.forward, caplets.strike]
    )


class MarketTerms(NamedTuple):
    """How each market value follows the curves: as  D(payment) * (F(start) / F(end))**power, where D discounts
    and F forecasts. That is exact for regular coupons."""

    payment: Floats
    start: Floats
    end: Floats
    power: Floats


def market_terms(contract: Contract) -> MarketTerms:
    caplets = contract.caplets
    zeros = np.zeros_like(caplets.weight)
    parts = (
        *((flows.payment, flows.start, flows.end, flows.power) for flows in (contract.held, contract.flows)),
        MarketTerms(caplets.payment, zeros, zeros, zeros),  # the weights
        MarketTerms(zeros, caplets.start, caplets.end, zeros + 1),  # the forwards
        MarketTerms(zeros, zeros, zeros, zeros),  # the strikes
    )
    return MarketTerms(*map(np.concatenate, zip(*parts, strict=True)))


def parallel_rates(contract: Contract) -> Floats:
    """The derivative of each market value's log to a shift of all curves' continuous zero rates."""
    terms = market_terms(contract)
    return terms.power * (terms.end - np.maximum(terms.start, 0.0)) - terms.payment


def shifted_in_parallel(contract: Contract, shift: float) -> Contract:
    values = market_values(contract) * np.exp(shift * parallel_rates(contract))
    sizes = len(contract.held.value), len(contract.flows.value), *[len(contract.caplets.weight)] * 2
    held, flows, weight, forward, strike = np.split(values, np.cumsum(sizes))
    return contract._replace(
        held=contract.held._replace(value=held),
        flows=contract.flows._replace(value=flows),
        caplets=contract.caplets._replace(weight=weight, forward=forward, strike=strike),
    )


def advanced(contract: Contract, time: float, discount: float) -> Contract:
    """The contract seen from `time` if today's forward rates come true; `discount` is today's factor to then."""

    def later(flows: Flows) -> Flows:
        times = {name: getattr(flows, name) - time for name in ("payment", "start", "end", "fixing")}
        return flows._replace(value=flows.value / discount, **times)

    caplets = contract.caplets
    names = ("payment", "start", "end", "reset_fixing", "reset_start")
    return contract._replace(
        times=np.maximum(contract.times - time, 0.0),
        held=later(contract.held),
        flows=later(contract.flows),
        caplets=caplets._replace(
            weight=caplets.weight / discount, **{name: getattr(caplets, name) - time for name in names}
        ),
    )
