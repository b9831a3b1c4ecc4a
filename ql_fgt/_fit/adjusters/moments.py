"""The forwards, variances and convexities of coupons' rates under a model, to first order in its variances.

A rate is a sum of ratios N / D, each of a floating leg and an annuity. Under the measure of its coupon's payment, a
term of N or of D is  value * exp(drift - loading . y - loading' S loading / 2),  for a state y of covariance S. So each
sum is known by a few moments of its terms' values, in which everything below is a closed form.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._model.contract import Coupon
from ql_fgt._model.coupons.state_law import StateLaw


class RateLaws(NamedTuple):
    """Each ratio's law. The leading axes run over the ratios, and the last over the coupons."""

    forward: Floats  # (ratios, ..., coupons)
    convexity: Floats  # This is the mean less the forward.
    covariance: Floats  # (ratios, ratios, ..., coupons)


class RateMoments:
    """The moments of the rates of coupons that all have the same number of ratios.

    Attributes:
        sums: Shape (sums, 2 + factors, coupons). The totals of value, of value * drift and of value * loading.
    """

    def __init__(self, coupons: Sequence[Coupon], state_laws: Sequence[StateLaw]) -> None:
        self._noise = np.array([state_law.noise for state_law in state_laws])
        sizes = np.diff([coupon.rate.offsets for coupon in coupons]).astype(np.int64)
        self._sum: Ints = np.tile(np.arange(sizes.shape[1]), len(coupons)).repeat(sizes.ravel())
        self._coupon: Ints = np.arange(len(coupons)).repeat(sizes.sum(axis=1))
        loading = np.concatenate([state_law.loading for state_law in state_laws])
        variance = np.einsum("ta,tab,tb->t", loading, self._noise[self._coupon], loading)
        drift = np.concatenate([state_law.shift for state_law in state_laws]) + variance / 2
        self._powers = np.column_stack([np.ones(len(drift)), drift, loading])
        values = np.concatenate([coupon.rate.value for coupon in coupons])
        totals = np.add.reduceat(values[:, None] * self._powers, sizes.cumsum() - sizes.ravel())
        self.sums = totals.reshape(*sizes.shape, -1).transpose(1, 2, 0)

    def laws(self, sums: Floats) -> RateLaws:
        """Return the laws for these `sums`, which have an axis of bumps before the last.

        With R = N / D, the gradient to the state is  g = (R * D_loading - N_loading) / D,  and the convexity is
        (N_drift - R * D_drift + g' S D_loading) / D.
        """
        # Every moment is divided by its ratio's annuity, so legs[:, 0] is R. In the products, r and s run over ratios,
        # a and d over factors, b over bumps and c over coupons.
        legs, annuities = sums[::2] / sums[1::2, :1], sums[1::2] / sums[1::2, :1]
        net = legs - legs[:, :1] * annuities
        moves = np.einsum("rabc,cad->rdbc", -net[:, 2:], self._noise)
        convexity = net[:, 1] + (moves * annuities[:, 2:]).sum(axis=1)
        return RateLaws(legs[:, 0], convexity, np.einsum("rabc,sabc->rsbc", moves, -net[:, 2:]))

    def adjoint(self, by_sums: Floats) -> Floats:
        """Return the gradient to the values of all the coupons' terms, concatenated, given that to `sums`."""
        return np.asarray((by_sums[self._sum, :, self._coupon] * self._powers).sum(axis=1))
