"""A price's derivatives to its coupons, and through their outlooks to the model."""

from collections.abc import Iterable

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._model.contract import Coupon
from ql_fgt._model.coupons.expansion import CouponGradient
from ql_fgt._model.coupons.outlook import Outlook, outlook_of
from ql_fgt._model.coupons.today import gradient_today, todays_outlook
from ql_fgt._model.factors import FactorModel


class CouponGradients:
    """Collects the gradients of every place where one of these coupons is valued."""

    def __init__(self, coupons: tuple[Coupon, ...]) -> None:
        self._coupons = coupons
        self.market = [np.zeros(coupon.market_size) for coupon in coupons]  # to each one's `market_values`
        # By the coupon's number and the times of `outlook_of`: the derivatives to that outlook, as one vector.
        self._by_outlook: dict[tuple[int, float, float, float], Floats] = {}

    def add(
        self, number: int, time: float, horizon: float, convex_until: float, gradient: CouponGradient
    ) -> None:
        self.market[number] += gradient.market
        key = number, time, horizon, convex_until
        self._by_outlook[key] = self._by_outlook.get(key, 0.0) + _flat(gradient.outlook)

    def add_today(self, model: FactorModel, pairs: Iterable[tuple[int, float]]) -> None:
        """Count today's values of the coupons with these numbers, each with its `convex_until`."""
        for number, until in pairs:
            coupon = self._coupons[number]
            self.add(number, 0.0, 0.0, until, gradient_today(coupon, todays_outlook(coupon, model, until)))

    def linear_value(self, model: FactorModel) -> float:
        """A function of the model that changes, to first order, as the price does through the outlooks."""
        return sum(
            float(slopes @ _flat(outlook_of(self._coupons[number], model, *times)))
            for (number, *times), slopes in self._by_outlook.items()
        )


def held_gradients(coupons: tuple[Coupon, ...], model: FactorModel) -> CouponGradients:
    """Those of the coupons' value today."""
    gradients = CouponGradients(coupons)
    gradients.add_today(model, ((number, 0.0) for number in range(len(coupons))))
    return gradients


def _flat(outlook: Outlook) -> Floats:
    return np.concatenate(outlook, axis=None)
