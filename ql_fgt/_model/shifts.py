"""A contract in a moved market, without the curves that it was read from."""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.batches import consecutive_slices
from ql_fgt._model.contract import Contract, Coupon, Flows, Resets
from ql_fgt._model.shapes import MergedFlows


def market_values(contract: Contract) -> Floats:
    """Return all of a contract's numbers that depend on the curves, as one vector.

    The order is the held flows, the delivered flows, the delivered coupons and the held coupons.
    """
    of_coupons = (
        array for coupon in contract.coupons + contract.held_coupons for array in coupon.market_values
    )
    return np.concatenate([contract.held.value, contract.flows.value, *of_coupons])


def with_market_values(contract: Contract, values: Floats) -> Contract:
    """Return the contract with these market values, which are in the order of `market_values`."""
    coupons = contract.coupons + contract.held_coupons
    arrays = contract.held.value, contract.flows.value, *(a for c in coupons for a in c.market_values)
    held, flows, *rest = (values[own] for own in consecutive_slices(map(len, arrays)))
    moved = tuple(map(Coupon.with_market_values, coupons, rest[::3], rest[1::3], rest[2::3]))
    return contract._replace(
        held=contract.held._replace(value=held),
        flows=contract.flows._replace(value=flows),
        coupons=moved[: len(contract.coupons)],
        held_coupons=moved[len(contract.coupons) :],
    )


class MarketTerms(NamedTuple):
    """How each market value depends on the curves: it is proportional to  D(payment) * (F(start) / F(end))**power.

    D is the discount curve and F is the forecast curve. The form is exact for regular coupons.
    """

    payment: Floats
    start: Floats
    end: Floats
    power: Floats


def market_terms(contract: Contract) -> MarketTerms:
    """Return how each entry of `market_values` depends on the curves."""
    parts = [MarketTerms(f.payment, f.start, f.end, f.power) for f in (contract.held, contract.flows)]
    for coupon in contract.coupons + contract.held_coupons:
        zeros, rate = np.zeros_like(coupon.parts.weight), coupon.rate
        parts += [
            MarketTerms(zeros + coupon.payment, zeros, zeros, zeros),  # the weights
            MarketTerms(zeros, zeros, zeros, zeros),  # the strikes
            MarketTerms(rate.bond, rate.start, rate.end, rate.power),
        ]
    return MarketTerms(*map(np.concatenate, zip(*parts, strict=True)))


def shift_exponents(terms: MarketTerms | Flows | MergedFlows) -> Floats:
    """Return the derivative of the log of each term's value to a shift of all curves' continuous zero rates."""
    return np.asarray(terms.power * (terms.end - np.maximum(terms.start, 0.0)) - terms.payment)


def parallel_rates(contract: Contract) -> Floats:
    """Return the `shift_exponents` of a contract's `market_values`."""
    return shift_exponents(market_terms(contract))


def parallel_change(contract: Contract) -> Floats:
    """Return the derivative of each of the `market_values` to a shift of all curves' continuous zero rates."""
    return market_values(contract) * parallel_rates(contract)


def shifted_in_parallel(contract: Contract, shift: float) -> Contract:
    """Return the contract after all curves' continuous zero rates rise by `shift`."""
    return with_market_values(contract, market_values(contract) * np.exp(shift * parallel_rates(contract)))


def advanced(contract: Contract, time: float, discount: float) -> Contract:
    """Return the contract as seen from `time` if today's forward rates come true. `discount` is P(0, time)."""

    def later(flows: Flows) -> Flows:
        """Return the flows with their times measured from `time`, and their values discounted only to it."""
        times = {name: getattr(flows, name) - time for name in ("payment", "start", "end", "fixing")}
        return flows._replace(value=flows.value / discount, **times)

    def later_coupon(coupon: Coupon) -> Coupon:
        """Return the coupon with its times measured from `time`, and its weights discounted only to it."""
        rate, (fixing, start) = coupon.rate, coupon.resets
        return coupon._replace(
            parts=coupon.parts._replace(weight=coupon.parts.weight / discount),
            rate=rate._replace(bond=rate.bond - time, start=rate.start - time, end=rate.end - time),
            resets=Resets(np.maximum(fixing - time, 0.0), start - time),
            payment=coupon.payment - time,
        )

    return contract._replace(
        times=np.maximum(contract.times - time, 0.0),
        held=later(contract.held),
        flows=later(contract.flows),
        coupons=tuple(map(later_coupon, contract.coupons)),
        held_coupons=tuple(map(later_coupon, contract.held_coupons)),
    )
