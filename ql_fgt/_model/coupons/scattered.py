"""The sum of some coupons' values at one time, in scattered states such as those of simulated paths.

A range accrual has a coupon for every day. Those that fix long enough from now are smooth, so for many states their
sum is put on a box once and interpolated, which is about ten times as fast.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._model.contract import Coupon
from ql_fgt._model.coupons.expansion import add_values
from ql_fgt._model.coupons.nodes import Nodes
from ql_fgt._model.coupons.outlook import Outlook, outlook_of
from ql_fgt._model.coupons.rates import central_derivatives
from ql_fgt._model.factors import FactorModel, covariance
from ql_fgt._transform.lattice.interpolation import STENCIL, ValueTable

_PRECISION, _PRECISION_OF_MANY = 1e-13, 1e-9  # These are the errors allowed in a rate.
_SINGULAR = 1e-12  # An axis with less than this share of the state's largest variance holds only rounding.
_MANY_COUPONS = 60
_REACH = 5.5  # The box reaches this many standard deviations. The few states beyond it are valued one by one.
_SPACINGS = (0.01, 0.1, 0.25)  # These are the box's spacings for one, two and three factors.
# With this many nodes across a smoothed jump, interpolation is good to about 1e-5 of the jump.
_NODES_A_WIDTH = 2.5
# One scattered state costs as much as this many nodes, because the nodes of a row share work.
_NODES_A_STATE = 5


class CouponSum:
    """The total value of some coupons at one time, as a function of the state.

    Each coupon comes with its `convex_until`. Values are deflated to `horizon`, and states are centred under that
    forward measure.
    """

    def __init__(
        self, coupons: Sequence[tuple[Coupon, float]], model: FactorModel, time: float, horizon: float
    ) -> None:
        self._coupons = [
            (coupon, outlook_of(coupon, model, time, horizon, until)) for coupon, until in coupons
        ]
        self._is_many = len(coupons) >= _MANY_COUPONS
        variances, axes = np.linalg.eigh(covariance(model, 0.0, float(time)))
        variances, axes = variances[::-1], axes[:, ::-1]
        deviations = np.sqrt(np.where(variances > _SINGULAR * max(variances[0], 1e-100), variances, 0.0))
        self._to_state = np.ascontiguousarray(axes * deviations)
        self._to_standard = np.divide(axes, deviations, out=np.zeros(axes.shape), where=deviations > 0)
        self._spacing = _SPACINGS[model.factors - 1]
        self._size = int(2 * _REACH / self._spacing) + STENCIL

    def at(self, states: Floats) -> Floats:
        """Return the total value at states of shape (points, factors), with shape (points,)."""
        standard = states @ self._to_standard
        if not (self._is_many and _NODES_A_STATE * len(states) > self._size ** states.shape[1]):
            return self._one_by_one(self._coupons, standard)
        table, smooth, sharp = self._tabulated
        values, outside = table.at(standard), np.abs(standard).max(axis=1) > _REACH
        values[outside] = self._one_by_one(smooth, standard[outside])
        return values + self._one_by_one(sharp, standard)

    def _one_by_one(self, coupons: list[tuple[Coupon, Outlook]], standard: Floats) -> Floats:
        return self._on_rows(coupons, standard, 1).ravel()

    def _on_rows(self, coupons: list[tuple[Coupon, Outlook]], starts: Floats, length: int) -> Floats:
        """Return the coupons' total on rows of nodes along the first standard coordinate, shape (1, rows, length)."""
        values, padded = np.zeros((1, len(starts), length)), np.zeros((len(starts), 3))
        padded[:, : starts.shape[1]] = starts
        nodes = Nodes(
            self._to_state, padded, self._spacing, np.tile(np.array([0, length], np.int64), (len(starts), 1))
        )
        for coupon, outlook in coupons if len(starts) else ():
            add_values(values, coupon, outlook, nodes, _PRECISION_OF_MANY if self._is_many else _PRECISION)
        return values

    @cached_property
    def _tabulated(self) -> tuple[ValueTable, list[tuple[Coupon, Outlook]], list[tuple[Coupon, Outlook]]]:
        """Return a table of the smooth coupons' total in standard coordinates, the smooth coupons, and the other
        coupons.
        """
        factors, smooth, sharp = (
            len(self._to_state),
            list[tuple[Coupon, Outlook]](),
            list[tuple[Coupon, Outlook]](),
        )
        for coupon, outlook in self._coupons:
            gradient = np.array(central_derivatives(coupon.rate, outlook)[1][:factors])
            cell = self._spacing * np.abs((gradient * outlook.decay) @ self._to_state).max()
            is_smooth = gradient @ outlook.noise @ gradient > (_NODES_A_WIDTH * cell) ** 2
            (smooth if is_smooth or not coupon.parts.kind.any() else sharp).append((coupon, outlook))
        axis = self._spacing * (np.arange(self._size) - (self._size - 1) / 2)
        grids = np.meshgrid(*[axis] * (factors - 1), axis[:1], indexing="ij")
        values = self._on_rows(smooth, np.column_stack([grid.ravel() for grid in grids[::-1]]), self._size)
        shape, reach = (1, 1, *[self._size] * factors)[-3:], np.full(factors, _REACH / self._spacing)
        return (
            ValueTable(values.reshape(shape), np.eye(factors) / self._spacing, np.zeros(factors), reach),
            smooth,
            sharp,
        )
