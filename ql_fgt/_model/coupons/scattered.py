"""The sum of some coupons' values at one time, in scattered states such as those of simulated paths."""

from collections.abc import Sequence

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._model.contract import Coupon
from ql_fgt._model.coupons.expansion import Expansion
from ql_fgt._model.coupons.nodes import Nodes
from ql_fgt._model.coupons.outlook import outlook_of
from ql_fgt._model.factors import FactorModel, covariance

_PRECISION = 1e-13  # in a rate
_SINGULAR = 1e-12  # an axis with less than this share of the state's largest variance is rounding


class CouponSum:
    """Each coupon comes with its `convex_until`. Values are deflated to `horizon`, and states are centred for it."""

    def __init__(
        self, coupons: Sequence[tuple[Coupon, float]], model: FactorModel, time: float, horizon: float
    ) -> None:
        self._coupons = [
            (coupon, outlook_of(coupon, model, time, horizon, until)) for coupon, until in coupons
        ]
        variances, axes = np.linalg.eigh(covariance(model, 0.0, float(time)))
        variances, axes = variances[::-1], axes[:, ::-1]
        deviations = np.sqrt(np.where(variances > _SINGULAR * max(variances[0], 1e-100), variances, 0.0))
        self._to_state = np.ascontiguousarray(axes * deviations)
        self._to_standard = np.zeros((model.factors, 3))
        np.divide(axes, deviations, out=self._to_standard[:, : model.factors], where=deviations > 0)

    def at(self, states: Floats) -> Floats:
        """At states of shape (points, factors); shape (points,)."""
        values = np.zeros((1, len(states), 1))
        nodes = Nodes(
            self._to_state, states @ self._to_standard, 0.0, np.tile(np.arange(2), (len(states), 1))
        )
        for coupon, outlook in self._coupons if len(states) else ():
            Expansion(coupon, outlook, self._to_state, _PRECISION).add_values(values, nodes)
        return values.ravel()
