"""A coupon's value today, and its gradient."""

from functools import cache

import numpy as np

from ql_fgt._model.contract import Coupon
from ql_fgt._model.coupons.expansion import CouponGradient, add_values, gradient
from ql_fgt._model.coupons.nodes import Nodes
from ql_fgt._model.coupons.state_law import StateLaw, state_law_of
from ql_fgt._model.factors import FactorModel

# This is the error allowed in a rate. Today is a single state, so the tightest precision costs no more than any other.
TODAYS_PRECISION = 1e-14


@cache
def _today(factors: int) -> Nodes:
    """Return today's grid, which is a single node at the zero state."""
    return Nodes(np.zeros((factors, factors)), np.zeros((1, 3)), 0.0, np.array([[0, 1]], np.int64))


def todays_state_law(coupon: Coupon, model: FactorModel, convex_until: float = 0.0) -> StateLaw:
    """Return the law of a coupon's rate as seen from today."""
    return state_law_of(coupon, model, 0.0, 0.0, convex_until)


def value_today(coupon: Coupon, state_law: StateLaw) -> float:
    """Return a coupon's value today, given the result of `todays_state_law`."""
    value, today = np.zeros((1, 1, 1)), _today(len(state_law.decay))
    add_values(value, coupon, state_law, today, TODAYS_PRECISION)
    return float(value[0, 0, 0])


def gradient_today(coupon: Coupon, state_law: StateLaw) -> CouponGradient:
    """Return the gradient of `value_today`."""
    return gradient(np.ones((1, 1, 1)), coupon, state_law, _today(len(state_law.decay)), TODAYS_PRECISION)
