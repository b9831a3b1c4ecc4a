"""What a contract's rights deliver, with each caplet replaced by the two flows that hedge it today.

A caplet's own second derivative is left out. It tells of a strike, and a representative swap could only
answer it with a length.
"""

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._fit.bootstrap.targets import joined
from ql_fgt._model.black import normal_cdf
from ql_fgt._model.contract import Contract, Flows
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.payoffs import growth_deviation

_LEAST_DEVIATION = 1e-10  # of a rate that is as good as set


def normal_cdfs(points: Floats) -> Floats:
    return np.array([normal_cdf(point) for point in points.tolist()])


def normal_densities(points: Floats) -> Floats:
    return np.asarray(np.exp(-(points**2) / 2) / np.sqrt(2 * np.pi))


class LinearisedFlows:
    """`flows` holds the contract's, then each caplet's forward, and then each caplet's strike."""

    def __init__(self, contract: Contract, model: FactorModel) -> None:
        self._caplets = caplets = contract.caplets
        deviations = [growth_deviation(caplets, caplet, model, 0.0) for caplet in range(len(caplets.weight))]
        deviation = np.maximum(deviations, _LEAST_DEVIATION)
        d1 = np.log(caplets.forward / caplets.strike) / deviation + deviation / 2
        self._forward_slope = caplets.side * normal_cdfs(caplets.side * d1)
        self._strike_slope = -caplets.side * normal_cdfs(caplets.side * (d1 - deviation))
        self._bend = normal_densities(d1) / deviation  # of the forward's slope, to the forward's log

        def hedge(amount: Floats, power: float) -> Flows:
            times = caplets.payment, caplets.start, caplets.end
            powers = np.full(len(amount), power)
            return Flows(caplets.weight * amount, *times, powers, caplets.end, caplets.first, caplets.last)

        forwards, strikes = self._forward_slope * caplets.forward, self._strike_slope * caplets.strike
        self.flows = joined(contract.flows, hedge(forwards, 1.0), hedge(strikes, 0.0))

    def pulled_back(self, by_value: Floats) -> tuple[Floats, Floats]:
        """From `flows.value` to the contract's flows, and to its caplets' weights, forwards and strikes."""
        caplets, count = self._caplets, len(self._caplets.weight)
        by_flows, by_forwards, by_strikes = np.split(by_value, len(by_value) - np.array([2 * count, count]))
        forward, strike = by_forwards * self._forward_slope, by_strikes * self._strike_slope
        bend = (by_forwards - by_strikes) * self._bend
        by_caplets = (
            forward * caplets.forward + strike * caplets.strike,
            caplets.weight * (forward + bend),
            caplets.weight * (strike - bend * caplets.forward / caplets.strike),
        )
        return by_flows, np.array(by_caplets)
