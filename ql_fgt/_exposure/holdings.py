"""Cash flows that paths hold, valued on those paths."""

import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel
from ql_fgt._exposure.path_fixings import Fixings, Periods
from ql_fgt._exposure.paths import Snapshot
from ql_fgt._model.black import black
from ql_fgt._model.contract import LINEAR, PUT, Contract, Coupon, Parts
from ql_fgt._model.coupons.scattered import CouponSum
from ql_fgt._model.coupons.state_law import growth_variance
from ql_fgt._model.payoffs import linear_terms, linear_values

NOT_EXERCISED = -1
_Mask = NDArray[np.bool_]


class Holdings:
    """What a contract's rights deliver. `rights` says which each path has exercised, if any.

    Values have shape (paths,), and are those at the snapshot's time multiplied by today's discount factor.
    """

    def __init__(self, contract: Contract, rights: Ints, fixings: Fixings) -> None:
        self._contract, self._rights, self._fixings = contract, rights, fixings
        self._flows = Periods(contract.flows)
        self._compounded = [number for number, c in enumerate(contract.coupons) if len(c.resets.fixing) > 1]
        self._compounding = Periods([contract.coupons[number] for number in self._compounded])
        fixings.expect(self._flows)
        fixings.expect(self._compounding)
        self._payments = np.array([coupon.payment for coupon in contract.coupons])
        self._firsts = np.array([coupon.first for coupon in contract.coupons], np.int64)
        self._openings = np.array([coupon.resets.fixing[0] for coupon in contract.coupons])
        self._openings[self._compounded] = self._compounding.opening
        self.payment_times = {*contract.flows.payment.tolist(), *self._payments.tolist()}
        # This lists, by fixing time, the coupons whose rate is set in one step.
        self.set_at: dict[float, list[Coupon]] = defaultdict(list)
        for coupon in contract.coupons:
            if len(coupon.resets.fixing) == 1:
                self.set_at[float(coupon.resets.fixing[0])].append(coupon)
        # These are those coupons' amounts once set, times today's discount factor. The key is the payment time, the
        # first right and the last right.
        self._amounts: dict[tuple[float, int, int], Floats] = {}

    def record(self, now: Snapshot) -> None:
        """Note the amounts of the coupons that are set at this time, which `value` and `cash` then count."""
        self._amounts = {key: amounts for key, amounts in self._amounts.items() if key[0] >= now.time}
        for coupon in self.set_at.get(now.time, ()):
            states = now.states(np.arange(len(self._rights)), coupon.payment)
            amounts = CouponSum([(coupon, now.time)], now.model, now.time, coupon.payment).at(states)
            key = coupon.payment, coupon.first, coupon.last
            self._amounts[key] = self._amounts.get(key, 0.0) + amounts

    def value(self, now: Snapshot) -> Floats:
        """Return the value of all that is paid after the snapshot's time."""
        return self._sum(now, np.greater)

    def cash(self, now: Snapshot) -> Floats:
        """Return the amount that is paid exactly at the snapshot's time."""
        return self._sum(now, np.equal)

    def _sum(self, now: Snapshot, counts: np.ufunc) -> Floats:
        """Return the value of the flows and coupons for which  counts(payment, now.time)  is true."""
        all_flows, latest = self._contract.flows, self._rights.max()
        flows = counts(self._flows.payment, now.time) & (all_flows.first <= latest)
        coupons = counts(self._payments, now.time) & (self._firsts <= latest)
        set_flows, set_coupons = (
            flows & (self._flows.opening < now.time),
            coupons & (self._openings <= now.time),
        )
        values = self._unset_flows(now, flows & ~set_flows) + self._unset_coupons(now, coupons & ~set_coupons)
        for term in np.flatnonzero(set_flows).tolist():
            values += self._set_flow(now, term) * self._holders(all_flows.first[term], all_flows.last[term])
        for term in np.flatnonzero(set_coupons[self._compounded]).tolist():
            coupon = self._contract.coupons[self._compounded[term]]
            values += self._partly_set_coupon(now, coupon, term) * self._holders(coupon.first, coupon.last)
        for (payment, first, last), amounts in self._amounts.items():
            if counts(payment, now.time):
                values += amounts * np.exp(now.log_bond(payment)) * self._holders(first, last)
        return values

    def _holders(self, first: int, last: int) -> _Mask:
        """Return a mask of the paths that have exercised one of the rights `first` to `last`."""
        return np.asarray((first <= self._rights) & (self._rights <= last))

    def _unset_flows(self, now: Snapshot, flows: _Mask) -> Floats:
        """Return the value of flows whose rates are not yet set, which is what a right to them would pay now."""
        values, whole = np.zeros(len(self._rights)), self._contract
        if not flows.any():
            return values
        # All the rights from one of these up to the next deliver the same subset of the chosen flows.
        firsts = np.union1d(whole.flows.first[flows], whole.flows.last[flows] + 1)
        firsts = firsts[firsts <= self._rights.max()]
        chosen = whole._replace(
            flows=whole.flows._replace(last=np.where(flows, whole.flows.last, -1)), coupons=()
        )
        terms = linear_terms(
            chosen.with_rights(firsts).flows, np.full(len(firsts), now.time), now.model, float(now.time)
        )
        groups = np.searchsorted(firsts, self._rights, side="right") - 1
        for group in range(len(firsts)):
            paths = np.flatnonzero(groups == group)
            values[paths] = linear_values(terms, group, now.states(paths, now.time))
        return values

    def _unset_coupons(self, now: Snapshot, coupons: _Mask) -> Floats:
        """Return the value of coupons whose rates are not yet set. Each is valued once, on the paths that hold it."""
        values, by_rights = np.zeros(len(self._rights)), defaultdict(list)
        for number in np.flatnonzero(coupons).tolist():
            coupon = self._contract.coupons[number]
            by_rights[coupon.first, coupon.last].append((coupon, now.time))
        for (first, last), own in by_rights.items():
            if len(paths := np.flatnonzero(self._holders(first, last))):
                values[paths] += CouponSum(own, now.model, now.time, now.time).at(now.states(paths, now.time))
        return values

    def _set_flow(self, now: Snapshot, term: int) -> Floats:
        """Return the value of a flow whose rate is wholly or partly set."""
        flows, log_ratio = self._contract.flows, self._fixings.log_ratio(self._flows, term, now)
        exponent = now.log_bond(flows.payment[term]) + flows.power[term] * log_ratio
        return np.asarray(flows.value[term] * np.exp(exponent))

    def _partly_set_coupon(self, now: Snapshot, coupon: Coupon, term: int) -> Floats:
        """Return the value of a coupon whose compounded rate is partly set.

        The rate is  (floating * ratio + constant) / annuity,  and what is still to be set of the ratio is lognormal.
        """
        (floating, constant, annuity), (weight, strike, kind) = coupon.rate.value, coupon.parts
        growths = floating / annuity * np.exp(self._fixings.log_ratio(self._compounding, term, now))
        deviation = math.sqrt(growth_variance(coupon.resets, coupon.rate.end[0], now.model, now.time))
        amounts = _lognormal_parts(Parts(weight, strike - constant / annuity, kind), growths, deviation)
        return np.asarray(np.exp(now.log_bond(coupon.payment)) * amounts)


@kernel
def _lognormal_parts(parts: Parts, forwards: Floats, deviation: float) -> Floats:
    """Return the expected sum of LINEAR, CALL and PUT parts on a lognormal variable, for each of its forwards."""
    values = np.zeros(len(forwards))
    for part in range(len(parts.kind)):
        kind, strike = parts.kind[part], parts.strike[part]
        for path in range(len(forwards)):
            value = forwards[path] - strike
            if kind != LINEAR:
                value = black(
                    -1.0 if kind == PUT else 1.0, forwards[path], strike, deviation if strike > 0 else 0.0
                )
            values[path] += parts.weight[part] * value
    return values
