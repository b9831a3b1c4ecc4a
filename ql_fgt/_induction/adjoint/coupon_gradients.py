"""A price's derivatives to its coupons, and to the model through the coupons' conditional laws."""

from collections.abc import Iterable

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._model.contract import Coupon
from ql_fgt._model.coupons.expansion import CouponGradient
from ql_fgt._model.coupons.state_law import StateLaw, state_law_of
from ql_fgt._model.coupons.today import gradient_today, todays_state_law
from ql_fgt._model.factors import FactorModel


class CouponGradients:
    """The sum of the gradients from every place where one of these coupons is valued."""

    def __init__(self, coupons: tuple[Coupon, ...]) -> None:
        self._coupons = coupons
        # These are the derivatives to each coupon's `market_values`.
        self.market = [np.zeros(coupon.market_size) for coupon in coupons]
        # The key is a coupon's number and the times passed to `state_law_of`. The value is the gradient to that law, as
        # one vector.
        self._by_state_law: dict[tuple[int, float, float, float], Floats] = {}

    def add(
        self, number: int, time: float, horizon: float, convex_until: float, gradient: CouponGradient
    ) -> None:
        """Add the gradient from one valuation of a coupon, whose conditional law was taken at these times."""
        self.market[number] += gradient.market
        key = number, time, horizon, convex_until
        self._by_state_law[key] = self._by_state_law.get(key, 0.0) + _flat(gradient.state_law)

    def add_today(self, model: FactorModel, pairs: Iterable[tuple[int, float]]) -> None:
        """Add the gradients of today's values of some coupons, given as pairs of a number and a `convex_until`."""
        for number, until in pairs:
            coupon = self._coupons[number]
            self.add(number, 0.0, 0.0, until, gradient_today(coupon, todays_state_law(coupon, model, until)))

    def linear_value(self, model: FactorModel) -> float:
        """Return a function of `model` whose first-order change is the price's change through the coupons' laws."""
        return sum(
            float(slopes @ _flat(state_law_of(self._coupons[number], model, *times)))
            for (number, *times), slopes in self._by_state_law.items()
        )


def held_gradients(coupons: tuple[Coupon, ...], model: FactorModel) -> CouponGradients:
    """Return the gradients of the coupons' values today."""
    gradients = CouponGradients(coupons)
    gradients.add_today(model, ((number, 0.0) for number in range(len(coupons))))
    return gradients


def _flat(state_law: StateLaw) -> Floats:
    """Return all the numbers of a conditional law as one vector."""
    return np.concatenate(state_law, axis=None)
