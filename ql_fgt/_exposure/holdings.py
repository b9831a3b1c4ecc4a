"""Cash flows that paths hold, valued on those paths."""

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel
from ql_fgt._exposure.fixings import Fixings, Periods
from ql_fgt._exposure.paths import Snapshot
from ql_fgt._model.black import black
from ql_fgt._model.contract import Caplets, Contract, Flows
from ql_fgt._model.payoffs import deflated_payoffs, growth_deviation, payoff_values

NOT_EXERCISED = -1
_Mask = NDArray[np.bool_]


class Holdings:
    """What a contract's rights deliver. `rights` says which each path has exercised, if any.

    Values have shape (paths,), and are those at the snapshot's time multiplied by today's discount factor.
    """

    def __init__(self, contract: Contract, rights: Ints, fixings: Fixings) -> None:
        self._contract, self._rights, self._fixings = contract, rights, fixings
        self._flows, self._caplets = Periods(contract.flows), Periods(contract.caplets)
        fixings.expect(self._flows)
        fixings.expect(self._caplets)
        self.payment_times = {*contract.flows.payment.tolist(), *contract.caplets.payment.tolist()}

    def value(self, now: Snapshot) -> Floats:
        """Of what is paid later."""
        return self._sum(now, self._flows.payment > now.time, self._caplets.payment > now.time)

    def cash(self, now: Snapshot) -> Floats:
        """Of what is paid at this very time."""
        return self._sum(now, self._flows.payment == now.time, self._caplets.payment == now.time)

    def _sum(self, now: Snapshot, flows: _Mask, caplets: _Mask) -> Floats:
        contract, latest = self._contract, self._rights.max()
        flows = flows & (contract.flows.first <= latest)
        caplets = caplets & (contract.caplets.first <= latest)
        set_flows = flows & (self._flows.opening < now.time)
        set_caplets = caplets & (self._caplets.opening < now.time)
        values = self._unset_terms(now, flows & ~set_flows, caplets & ~set_caplets)
        for term in np.flatnonzero(set_flows).tolist():
            values += self._set_flow(now, term) * self._holders(contract.flows, term)
        for term in np.flatnonzero(set_caplets).tolist():
            values += self._set_caplet(now, term) * self._holders(contract.caplets, term)
        return values

    def _holders(self, terms: Flows | Caplets, term: int) -> _Mask:
        return np.asarray((terms.first[term] <= self._rights) & (self._rights <= terms.last[term]))

    def _unset_terms(self, now: Snapshot, flows: _Mask, caplets: _Mask) -> Floats:
        """Terms with no history are worth what a right to them would pay now."""
        values, whole = np.zeros(len(self._rights)), self._contract
        if not (flows.any() or caplets.any()):
            return values
        # From one of these rights up to the next, all deliver the same of the chosen terms.
        starts = np.append(whole.flows.first[flows], whole.caplets.first[caplets])
        firsts = np.union1d(starts, np.append(whole.flows.last[flows], whole.caplets.last[caplets]) + 1)
        firsts = firsts[firsts <= self._rights.max()]
        chosen = whole._replace(
            flows=whole.flows._replace(last=np.where(flows, whole.flows.last, -1)),
            caplets=whole.caplets._replace(last=np.where(caplets, whole.caplets.last, -1)),
        ).with_rights(firsts)
        payoffs = deflated_payoffs(chosen._replace(times=np.full(len(firsts), now.time)), now.model, now.time)
        groups = np.searchsorted(firsts, self._rights, side="right") - 1
        for group in range(len(firsts)):
            paths = np.flatnonzero(groups == group)
            values[paths] = payoff_values(payoffs, group, now.states(paths, now.time))
        return values

    def _set_flow(self, now: Snapshot, term: int) -> Floats:
        flows, log_ratio = self._contract.flows, self._fixings.log_ratio(self._flows, term, now)
        exponent = now.log_bond(flows.payment[term]) + flows.power[term] * log_ratio
        return np.asarray(flows.value[term] * np.exp(exponent))

    def _set_caplet(self, now: Snapshot, term: int) -> Floats:
        caplets = self._contract.caplets
        forwards = caplets.forward[term] * np.exp(self._fixings.log_ratio(self._caplets, term, now))
        deviation = growth_deviation(caplets, term, now.model, now.time)
        options = _blacks(caplets.side[term], forwards, caplets.strike[term], deviation)
        return np.asarray(caplets.weight[term] * np.exp(now.log_bond(caplets.payment[term])) * options)


@kernel
def _blacks(side: float, forwards: Floats, strike: float, deviation: float) -> Floats:
    values = np.empty(len(forwards))
    for path in range(len(forwards)):
        values[path] = black(side, forwards[path], strike, deviation)
    return values
