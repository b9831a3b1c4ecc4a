"""The sum of some coupons' values at one time, in scattered states such as those of simulated paths.

A range accrual has a coupon for every day. For many states their sum is put on boxes once, and interpolated. Each
coupon goes on the coarsest box that resolves it, and the boxes are finest along the first coupon's rate's gradient.
"""

import math
from collections.abc import Sequence

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._model.contract import Coupon
from ql_fgt._model.coupons.expansion import add_values
from ql_fgt._model.coupons.nodes import Nodes
from ql_fgt._model.coupons.rates import central_derivatives
from ql_fgt._model.coupons.state_law import StateLaw, state_law_of
from ql_fgt._model.factors import FactorModel, covariance
from ql_fgt._transform.lattice.interpolation import STENCIL, ValueTable

_PRECISION, _PRECISION_OF_MANY = 1e-13, 1e-9  # These are the errors allowed in a rate.
_SINGULAR = 1e-12  # An axis with less than this share of the state's largest variance holds only rounding.
_MANY_COUPONS = 50
_REACH = 5.0  # A box reaches this many standard deviations. The few states beyond it are valued one by one.
# These are each box's spacing along its first axis, and that of every box along its other axes.
_SPACINGS, _SPACING_ACROSS = (0.25, 0.08, 0.02), 0.35
# With this many nodes across a smoothed jump, interpolation is good to about 1e-7 of a range accrual's nominal.
_NODES_A_WIDTH = 2.5
# One scattered state costs as much as this many nodes, because the nodes of a row share work.
_NODES_A_STATE = 4

_CouponLaws = list[tuple[Coupon, StateLaw]]


class CouponSum:
    """The total value of some coupons at one time, as a function of the state.

    Each coupon comes with its `convex_until`. Values are deflated to `horizon`, and states are centred under that
    forward measure.
    """

    def __init__(
        self, coupons: Sequence[tuple[Coupon, float]], model: FactorModel, time: float, horizon: float
    ) -> None:
        coupon_laws = [
            (coupon, state_law_of(coupon, model, time, horizon, until)) for coupon, until in coupons
        ]
        variances, axes = np.linalg.eigh(covariance(model, 0.0, float(time)))
        variances, axes = variances[::-1], axes[:, ::-1]
        deviations = np.sqrt(np.where(variances > _SINGULAR * max(variances[0], 1e-100), variances, 0.0))
        self._to_state = np.ascontiguousarray(axes * deviations)
        self._to_standard = np.divide(axes, deviations, out=np.zeros(axes.shape), where=deviations > 0)
        self._precision, self._tables = _PRECISION, dict[float, ValueTable]()
        # The key 0 holds the coupons that are on no box.
        self._by_spacing: dict[float, _CouponLaws] = {0.0: coupon_laws}
        if len(coupon_laws) >= _MANY_COUPONS:
            self._precision = _PRECISION_OF_MANY
            self._sort_onto_boxes(coupon_laws)

    def _sort_onto_boxes(self, coupon_laws: _CouponLaws) -> None:
        """Rotate the first axis onto the gradient of the earliest rate, and group the coupons by the box they need.

        A coupon goes on the coarsest box that has `_NODES_A_WIDTH` nodes for each standard deviation of the noise that
        is left in its rate. If no box is that fine, the coupon is valued state by state.
        """
        factors, self._by_spacing = len(self._to_state), {}
        gradients = np.array(
            [central_derivatives(coupon.rate, state_law)[1][:factors] for coupon, state_law in coupon_laws]
        )
        normals = (gradients * [state_law.decay for _, state_law in coupon_laws]) @ self._to_state
        first = np.argmin([coupon.resets.fixing[0] for coupon, _ in coupon_laws])
        rotation = np.linalg.qr(normals[first][:, None], mode="complete")[0]
        self._to_state, self._to_standard = self._to_state @ rotation, self._to_standard @ rotation
        for own, gradient, (along, *across) in zip(
            coupon_laws, gradients, np.abs(normals @ rotation).tolist(), strict=True
        ):
            cell = math.sqrt(max(gradient @ own[1].noise @ gradient, 0.0)) / _NODES_A_WIDTH
            fits = [
                spacing
                for spacing in _SPACINGS
                if max([spacing * along, *(_SPACING_ACROSS * a for a in across)]) < cell
            ]
            self._by_spacing.setdefault(max(fits, default=0.0), []).append(own)

    def at(self, states: Floats) -> Floats:
        """Return the total value at states of shape (points, factors), with shape (points,)."""
        standard, values = states @ self._to_standard, np.zeros(len(states))
        outside = np.abs(standard).max(axis=1, initial=0.0) > _REACH
        for spacing, coupon_laws in self._by_spacing.items():
            if spacing and (
                spacing in self._tables or math.prod(self._sizes(spacing)) < _NODES_A_STATE * len(states)
            ):
                values[~outside] += self._table(spacing).at(standard[~outside])
                values[outside] += self._on_rows(coupon_laws, standard[outside]).ravel()
            else:
                values += self._on_rows(coupon_laws, standard).ravel()
        return values

    def _sizes(self, spacing: float) -> list[int]:
        """Return the number of nodes along each axis of the box whose first axis has this spacing."""
        return [int(2 * _REACH / own) + STENCIL for own in self._spacings(spacing)]

    def _spacings(self, spacing: float) -> list[float]:
        """Return the spacing along each axis of the box whose first axis has this spacing."""
        return [spacing, *[_SPACING_ACROSS] * (len(self._to_state) - 1)]

    def _table(self, spacing: float) -> ValueTable:
        """Return the total of the coupons on one box, in the standard coordinates."""
        if spacing not in self._tables:
            spacings, sizes = np.array(self._spacings(spacing)), self._sizes(spacing)
            along, *across = (
                own * (np.arange(size) - (size - 1) / 2) for own, size in zip(spacings, sizes, strict=True)
            )
            starts = np.column_stack(
                [axis.ravel() for axis in np.meshgrid(*across[::-1], along[:1], indexing="ij")[::-1]]
            )
            values = self._on_rows(self._by_spacing[spacing], starts, sizes[0], spacing).reshape(
                [*sizes, 1, 1][2::-1]
            )
            self._tables[spacing] = ValueTable(
                values, np.diag(1 / spacings), np.zeros(len(sizes)), _REACH / spacings
            )
        return self._tables[spacing]

    def _on_rows(
        self, coupon_laws: _CouponLaws, starts: Floats, length: int = 1, step: float = 0.0
    ) -> Floats:
        """Return the coupons' total on rows of nodes along the first standard coordinate, shape (1, rows, length)."""
        values, padded = np.zeros((1, len(starts), length)), np.zeros((len(starts), 3))
        padded[:, : starts.shape[1]] = starts
        nodes = Nodes(
            self._to_state, padded, step, np.tile(np.array([0, length], np.int64), (len(starts), 1))
        )
        for coupon, state_law in coupon_laws if len(starts) else ():
            add_values(values, coupon, state_law, nodes, self._precision)
        return values
