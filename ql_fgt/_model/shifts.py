"""A contract in a moved market, without the curves that it was read from."""

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._model.contract import Contract, Flows


def market_values(contract: Contract) -> Floats:
    """Everything in a contract that depends on the curves, as one vector."""
    caplets = contract.caplets
    return np.concatenate(
        [contract.held.value, contract.flows.value, caplets.weight, caplets.forward, caplets.strike]
    )


def parallel_rates(contract: Contract) -> Floats:
    """The derivative of each market value's log to a shift of all curves' continuous zero rates."""

    def of_flows(flows: Flows) -> Floats:
        return flows.power * (flows.end - np.maximum(flows.start, 0.0)) - flows.payment

    caplets = contract.caplets
    of_caplets = -caplets.payment, caplets.end - np.maximum(caplets.start, 0.0), np.zeros_like(caplets.strike)
    return np.concatenate([of_flows(contract.held), of_flows(contract.flows), *of_caplets])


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
