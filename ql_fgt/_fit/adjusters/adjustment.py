"""Adjusts a contract's coupons so that they have their market values under a model.

Let a rate R have the mean m and the deviation s in the model, and the mean m' and, at a strike K, the deviation s' in
the market. An option on it sees the rate  m' + k (R - m),  with k = s' / s. That is k options struck at
m - s d,  where  d = (m' - K) / s'.  A digital keeps its weight, and has its strike moved in the same way.

Scaling also multiplies an option's delta by k. So (1 - k) times its delta is added as a linear part, of no value. A
floor then stays a cap plus a forward, and an option that is deep in the money stays a fixed coupon.

The model's rate is not quite normal. What that leaves of the coupon's market value, with any change in the convexity of
its linear part, is added as a fixed amount. So today's value is exact.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._fit.adjusters.marks import FARTHEST, LEAST_DEVIATION, MarketLaw, Marks, normal_law
from ql_fgt._fit.adjusters.moments import RateMoments
from ql_fgt._fit.formulas import normal_cdfs
from ql_fgt._fit.smoothing import elementwise_gradient, saturated
from ql_fgt._model.contract import CALL, DIGITAL, LINEAR, PUT, Contract, Coupon, Parts
from ql_fgt._model.coupons.today import gradient_today, todays_state_law, value_today
from ql_fgt._model.factors import FactorModel

# Where the model all but freezes a rate, as one factor does a spread, a larger k would only magnify its curvature.
_FULL_SCALE, _LARGEST_SCALE = 10.0, 15.0
# This is the step in rates, vols and relative weights for finite differences of the closed forms.
_STEP = 1e-7
_SHIFT = 1e-7  # This is the parallel shift for a finite difference of the marks.


class Adjusters(NamedTuple):
    """The new weights and strikes of a group of coupons.

    Every array ends in the axis of coupons. `weight` and `strike` start with an axis of parts.
    """

    weight: Floats
    strike: Floats
    linear_weight: Floats  # This is the weight of the linear part that is added.
    market_value: Floats  # This is the whole coupon's value today.


class _Inputs(NamedTuple):
    """The inputs of the adjusters' closed form, apart from the models' covariances."""

    sums: Floats  # These are the `RateMoments.sums` under the pricing model.
    own_sums: Floats  # These are the same sums under the user's own model.
    weight: Floats
    strike: Floats
    # These zeros are added to the marks' numbers, so that bumping them gives the derivatives to those numbers.
    added: Floats

    def stacked(self) -> Floats:
        """Return all the inputs as one array of shape (inputs, coupons)."""
        return np.concatenate([field.reshape(-1, field.shape[-1]) for field in self])

    def unstacked(self, rows: Floats) -> "_Inputs":
        """Return `rows` split into fields shaped like these. It undoes `stacked`, and keeps any axis of bumps."""
        shapes = [field.shape[:-1] for field in self]
        fields = np.split(rows, np.cumsum([np.prod(shape) for shape in shapes])[:-1])
        return _Inputs._make(
            field.reshape(*shape, *rows.shape[1:]) for field, shape in zip(fields, shapes, strict=True)
        )


class AdjustedCoupons:
    """The adjusted coupons of one `Marks`.

    `model` is the model that prices them. `own` is the user's model, which gives the correlations and convexities.
    """

    def __init__(self, coupons: Sequence[Coupon], marks: Marks, model: FactorModel, own: FactorModel) -> None:
        self.originals, self.marks = coupons, marks
        self._state_laws = [todays_state_law(coupon, model) for coupon in coupons]
        self._moments = self._own_moments = RateMoments(coupons, self._state_laws)
        if own is not model:
            self._own_moments = RateMoments(coupons, [todays_state_law(coupon, own) for coupon in coupons])
        weight, strike, kinds = (
            np.array(field).T for field in zip(*(coupon.parts for coupon in coupons), strict=True)
        )
        self._kinds, added = kinds[:, None], np.zeros_like(marks.numbers)
        self._inputs = _Inputs(self._moments.sums, self._own_moments.sums, weight, strike, added)
        self._unbumped = self._inputs.unstacked(self._inputs.stacked()[:, None])
        adjusters = Adjusters._make(field[..., 0, :] for field in self._adjusters(self._unbumped, marks))
        self.market_values = adjusters.market_value
        self._scaled = self._with_amounts(adjusters, np.zeros(len(coupons)))
        amounts = adjusters.market_value - list(map(value_today, self._scaled, self._state_laws))
        self.coupons = self._with_amounts(adjusters, amounts)

    def _with_amounts(self, adjusters: Adjusters, amounts: Floats) -> list[Coupon]:
        """Return the adjusted coupons, each with its linear part w * R and its fixed amount.

        A part cannot be a constant, so both are written as two linear parts, (w - amount) * R + amount * (R + 1).
        """
        zeros = np.zeros(len(amounts))
        weights = np.column_stack([*adjusters.weight, adjusters.linear_weight - amounts, amounts])
        strikes = np.column_stack([*adjusters.strike, zeros, zeros - 1])
        kinds = np.column_stack([*self._kinds[:, 0], np.full((len(amounts), 2), LINEAR)])
        return [
            coupon._replace(parts=Parts(*parts))
            for coupon, *parts in zip(self.originals, weights, strikes, kinds, strict=True)
        ]

    def _laws(self, inputs: _Inputs, marks: Marks) -> tuple[MarketLaw, Floats, Floats]:
        """Return the market's law, and the rate's mean and deviation in the model."""
        law = marks.law(self._own_moments.laws(inputs.own_sums), self._kinds, inputs.strike, inputs.added)
        rates = self._moments.laws(inputs.sums)
        deviation = np.sqrt(np.maximum(rates.covariance.sum(axis=(0, 1)), LEAST_DEVIATION**2))
        return law, (rates.forward + rates.convexity).sum(axis=0), deviation

    def _adjusters(self, inputs: _Inputs, marks: Marks) -> Adjusters:
        """Return the adjusters for these inputs and marks, by the formulas at the top of this module."""
        (law, mean, deviation), kinds = self._laws(inputs, marks), self._kinds
        is_option, gaps = (kinds == CALL) | (kinds == PUT), law.mean - inputs.strike
        scale = np.where(is_option, saturated(law.deviation / deviation, _FULL_SCALE, _LARGEST_SCALE), 1.0)
        score = np.clip(np.where(is_option, gaps / (scale * deviation), law.score), -FARTHEST, FARTHEST)
        delta = normal_cdfs(score) - (kinds == PUT)
        return Adjusters(
            inputs.weight * scale,
            np.where(kinds == LINEAR, inputs.strike, mean - deviation * score),
            (inputs.weight * (1 - scale) * delta).sum(axis=0),
            (inputs.weight * law.value).sum(axis=0),
        )

    @cached_property
    def out_of_reach(self) -> Floats:
        """For each coupon, the market value that no scale or strike reproduces, which becomes a fixed amount."""
        inputs, kinds = self._unbumped, self._kinds
        law, _, deviation = self._laws(inputs, self.marks)
        reached = deviation * saturated(law.deviation / deviation, _FULL_SCALE, _LARGEST_SCALE)
        values = normal_law(law.mean, reached, kinds, inputs.strike).value
        values = np.where(kinds == DIGITAL, np.clip(law.value, 0.0, 1.0), values)
        return np.asarray(np.abs(inputs.weight * (law.value - values)).sum(axis=0)[0])

    def adjoint(self, by_coupon: Sequence[Floats]) -> tuple[list[Floats], Floats, float]:
        """Return the gradients to the inputs, given the gradient to each adjusted coupon's market values.

        Returns:
            The gradient to each original coupon's market values, that to the marks' numbers, and what the marks' own
            motion adds to the derivative to a parallel shift.
        """
        # An adjusted coupon's market values are the weights of its own parts and of the two added ones, then as many
        # strikes, and then the values of its rate's terms.
        parts = len(self._kinds)
        by_amount = np.array([gradient[parts + 1] - gradient[parts] for gradient in by_coupon])
        # The fixed amount is the market value less the value of the rest.
        net = [
            gradient - share * gradient_today(coupon, state_law).market
            for gradient, share, coupon, state_law in zip(
                by_coupon, by_amount, self._scaled, self._state_laws, strict=True
            )
        ]
        heads = np.array([gradient[: 2 * parts + 2] for gradient in net]).T[:, None]
        by_adjusters = Adjusters(heads[:parts], heads[parts + 2 :], heads[parts], by_amount)

        def change(rows: Floats, marks: Marks = self.marks) -> Floats:
            """Return for each coupon the sum of its adjusters times their gradients, at these stacked inputs."""
            weight, strike, linear, value = (
                by_field * field
                for by_field, field in zip(
                    by_adjusters, self._adjusters(self._inputs.unstacked(rows), marks), strict=True
                )
            )
            return np.asarray((weight + strike).sum(axis=0) + linear + value)

        rows = self._inputs.stacked()
        by_inputs = self._inputs.unstacked(elementwise_gradient(change, rows, self._steps()))
        by_values = self._moments.adjoint(by_inputs.sums) + self._own_moments.adjoint(by_inputs.own_sums)
        by_values += np.concatenate([gradient[2 * parts + 4 :] for gradient in net])
        by_rate = np.split(by_values, np.cumsum([len(coupon.rate.value) for coupon in self.originals])[:-1])
        by_original = list(
            map(np.concatenate, zip(by_inputs.weight.T, by_inputs.strike.T, by_rate, strict=True))
        )
        down, up = (change(rows[:, None], self.marks.shifted(shift)) for shift in (-_SHIFT, _SHIFT))
        return by_original, by_inputs.added, float((up - down).sum()) / (2 * _SHIFT)

    def _steps(self) -> Floats:
        """Return each input's finite-difference step. A ratio's sums move in proportion to its annuity."""
        sums, _, weight, strike, added = self._inputs
        by_annuity = sums[1::2, :1].repeat(2, axis=0) + 0 * sums
        by_weight = np.where(weight.any(axis=0), np.abs(weight).sum(axis=0), 1.0) + 0 * weight
        return _STEP * _Inputs(by_annuity, by_annuity, by_weight, 1 + 0 * strike, 1 + added).stacked()


class MarksGradient(NamedTuple):
    """The derivatives of a price through an `Adjustment`."""

    market: Floats  # This is the gradient to the original contract's `market_values`.
    numbers: tuple[Floats, ...]  # These are the gradients to each `Marks`, from `with_levels`.
    motion: float  # The marks' own motion adds this to the derivative to a parallel shift.


class Adjustment:
    """The adjustment of a whole contract. `contract` is `original` with every marked coupon adjusted."""

    def __init__(
        self, original: Contract, marks: Sequence[Marks], model: FactorModel, own: FactorModel
    ) -> None:
        coupons, count = [*original.coupons, *original.held_coupons], len(original.coupons)
        self.original = original
        self.groups = [
            AdjustedCoupons([coupons[place] for place in each.places], each, model, own) for each in marks
        ]
        for group in self.groups:
            for place, coupon in zip(group.marks.places.tolist(), group.coupons, strict=True):
                coupons[place] = coupon
        self.contract = original._replace(coupons=tuple(coupons[:count]), held_coupons=tuple(coupons[count:]))

    def adjoint(self, by_market: Floats) -> MarksGradient:
        """Return the gradients to the original contract and the marks, given that to the adjusted `market_values`."""
        contract, numbers, motion = self.contract, [], 0.0
        sizes = [len(contract.held.value) + len(contract.flows.value)]
        sizes += [coupon.market_size for coupon in contract.coupons + contract.held_coupons]
        by_flows, *by_coupon = np.split(by_market, np.cumsum(sizes)[:-1])
        for group in self.groups:
            places = group.marks.places.tolist()
            by_original, by_numbers, by_shift = group.adjoint([by_coupon[place] for place in places])
            for place, gradient in zip(places, by_original, strict=True):
                by_coupon[place] = gradient
            numbers.append(group.marks.with_levels(by_numbers))
            motion += by_shift
        return MarksGradient(np.concatenate([by_flows, *by_coupon]), tuple(numbers), motion)
