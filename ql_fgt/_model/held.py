"""The value of what a contract holds whatever happens, which needs no induction."""

import math
from collections.abc import Sequence

import numpy as np

from ql_fgt._model.contract import HOLDER, Contract, Flows
from ql_fgt._model.coupons.today import todays_state_law, value_today
from ql_fgt._model.factors import FactorModel


def held_value(contract: Contract, model: FactorModel) -> float:
    """Return today's value of the held flows and coupons."""
    coupons = (value_today(coupon, todays_state_law(coupon, model)) for coupon in contract.held_coupons)
    return math.fsum([*contract.held.value.tolist(), *coupons])


def all_held(contracts: Sequence[Contract], quantities: Sequence[float]) -> Contract:
    """Return a contract whose one right, at time 0, delivers all that these quantities of the contracts hold."""
    pairs = list(zip(contracts, quantities, strict=True))
    held = [contract.held._replace(value=quantity * contract.held.value) for contract, quantity in pairs]
    flows = Flows._make(map(np.concatenate, zip(*held, strict=True)))
    flows = flows._replace(first=np.zeros_like(flows.first), last=np.zeros_like(flows.last))
    coupons = (
        coupon.share(quantity, 0, 0) for contract, quantity in pairs for coupon in contract.held_coupons
    )
    return Contract(np.zeros(1), np.array([HOLDER]), flows, 1.0, tuple(coupons))
