"""The fit of a model to each trade's targets, and its adjoint.

The scales s solve  errors(s, x) = 0,  where x is anything else: cash flows, vols, the model's parameters. So by the
implicit function theorem a price P has

    dP/dx = (its own derivative) - multipliers . d errors/dx,    where  multipliers' (d errors/ds) = dP/ds.

One linear solve gives the multipliers, and one pass back through the targets gives every x of the market.
"""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats
from ql_fgt._fit.bootstrap.market_prices import MarketGradient, TargetSwaptions
from ql_fgt._fit.bootstrap.pieces import Pieces
from ql_fgt._fit.bootstrap.representatives import target_swaps
from ql_fgt._fit.bootstrap.scale_equations import ScaleEquations
from ql_fgt._fit.bootstrap.scaled_models import scaled_model
from ql_fgt._fit.bootstrap.target_errors import Trial
from ql_fgt._fit.bootstrap.targets import OwnSwaps, QuotedTargets
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel

# The last trial is reused for derivatives if the step after it was below this multiple of the tolerance. Their relative
# error is less than that step.
_NEAR_ENOUGH = 1e3
# A trade is padded by fewer pieces than this, as its work grows as the cube of the padded number.
_MOST_PADDING = 32


class FitInputs(NamedTuple):
    """All that a fit follows from. A book keeps this for each trade, as a `TradeFit` is too large."""

    contract: Contract
    quoted: QuotedTargets
    model: FactorModel  # This is the user's model, before the fit.
    tolerance: float


def fit_kind(quoted: QuotedTargets, model: FactorModel) -> Hashable:
    """Return what trades must have in common, beside the tolerance, to be in one `JointFit`."""
    return id(model), quoted.targets.kind, quoted.vols.normal, len(quoted.targets.piece_ends) // _MOST_PADDING


class Multipliers(NamedTuple):
    """A price's derivatives to each target's error at fixed scales, and to the log of its vega."""

    by_error: Floats
    by_log_vega: Floats


class FitGradient(NamedTuple):
    """What one trade's fit adds to its price's gradient to the market, with the multipliers that gave it."""

    multipliers: Multipliers
    market: MarketGradient


class JointFit:
    """The fits of several trades of one `fit_kind`, which share their arrays but are independent of each other.

    `guesses` are scales close to each trade's own, as from a fit in a nearby market.
    """

    def __init__(self, trades: Sequence[FitInputs], guesses: Sequence[Floats] | None = None) -> None:
        self.inputs, self._tolerance = trades, trades[0].tolerance
        self.pieces = Pieces([inputs.quoted.targets for inputs in trades])
        self.swaptions = _swaptions(trades, trades[0].model)
        self.equations = _equations(self.swaptions, self.pieces, trades[0])
        guess = None if guesses is None else self.pieces.table(np.concatenate(guesses))
        self.solution = self.equations.solve(guess)

    def fits(self) -> list["TradeFit"]:
        """Return each trade's part of the fit."""
        return [TradeFit(self, trade) for trade in range(len(self.inputs))]

    def gradients(self, by_log_scale: Sequence[Floats]) -> list[FitGradient]:
        """Return what each fit adds to the derivatives of its trade's price.

        `by_log_scale` has each trade's gradient to the logs of its scales.
        """
        found, trial = self.solution.step.found, self.trial
        by_scale = np.zeros_like(found.scales)
        for trade, gradient in enumerate(by_log_scale):
            by_scale[trade, : len(gradient)] = gradient / found.scales[trade, : len(gradient)]
        by_error, by_log_vega = self.equations.adjoint(found, trial, by_scale)
        gradients = self.swaptions.adjoint(*self.equations.errors.adjoint(trial, by_error, by_log_vega))
        return [
            FitGradient(Multipliers(by_error[own], by_log_vega[own]), gradient)
            for own, gradient in zip(self.swaptions.swaps.targets_of, gradients, strict=True)
        ]

    @cached_property
    def trial(self) -> Trial:
        """A trial at the fitted scales. A trade keeps the search's last one, if that was close enough."""
        step, last = self.solution.step, self.solution.trial
        is_far = ~(step.sizes <= _NEAR_ENOUGH * self._tolerance)
        if not is_far.any():
            return last
        scales = np.where(is_far[:, None], step.found.scales, last.scales)
        return self.equations.errors.at(scales, earlier=last, changed=is_far)


class TradeFit:
    """One trade's part of a `JointFit`.

    Attributes:
        joint: The fit that it is a part of.
        model: The fitted model.
        scales: The multiple of each piece's variance.
        errors: Each target's error at those scales.
    """

    def __init__(self, joint: JointFit, trade: int) -> None:
        self.joint, self.inputs = joint, joint.inputs[trade]
        self.targets, solution = self.inputs.quoted.targets, joint.solution
        self._own, count = joint.swaptions.swaps.targets_of[trade], len(self.targets.piece_ends)
        self.scales = solution.step.found.scales[trade, :count]
        self.pooling = solution.step.found.pooling[trade, : count - 1]
        self.errors = solution.step.errors[self._own]
        self.converged, self.evaluations = bool(solution.converged[trade]), int(solution.evaluations[trade])
        self.model = self.scaled(self.inputs.model)

    @classmethod
    def alone(cls, inputs: FitInputs) -> "TradeFit":
        """Return the fit of a single trade."""
        return cls(JointFit([inputs]), 0)

    @cached_property
    def swaptions(self) -> TargetSwaptions:
        """The swaptions of this trade alone."""
        is_alone = len(self.joint.inputs) == 1
        return self.joint.swaptions if is_alone else _swaptions([self.inputs], self.inputs.model)

    def scaled(self, model: FactorModel, multiples: Floats | float = 1.0) -> FactorModel:
        """Return a model with its variances multiplied by these multiples of the fitted scales."""
        return scaled_model(model, self.targets.piece_ends, multiples * self.scales)

    @property
    def is_pooled(self) -> NDArray[np.bool_]:
        """True for each target whose error is shared with a neighbour's."""
        with_earlier = self.pooling > 0
        return np.asarray(np.append(False, with_earlier) | np.append(with_earlier, False))[
            self.targets.dates.pieces
        ]

    @property
    def absorbs_convexity(self) -> NDArray[np.bool_]:
        """True for each target that is matched exactly, with all of its payment lag's convexity."""
        return self.joint.equations.errors.absorbs_convexity(self.joint.solution.trial)[self._own]

    def model_for(self, multiples: Floats) -> FactorModel:
        """Return the model that would be fitted if the market's deviations were these multiples of what they are."""
        quoted, inputs = self.swaptions.quoted, self.inputs
        quoted = quoted._replace(volatilities=multiples * quoted.volatilities)
        equations = ScaleEquations(
            quoted, self.swaptions.held_side, Pieces([self.targets]), inputs.model, inputs.tolerance
        )
        return scaled_model(inputs.model, self.targets.piece_ends, equations.solve().step.found.scales[0])

    def price_change(self, multipliers: Multipliers, model: FactorModel) -> float:
        """Return multipliers . errors under a model near the user's, with the scales held fixed.

        The derivative of this to a parameter is what refitting adds to the price's derivative to that parameter.
        """
        inputs = self.inputs._replace(model=model)
        # The trade's own swaps do not depend on the model. A representative does, and may gain or lose terms.
        is_own = isinstance(self.targets.swaps, OwnSwaps)
        swaptions = self.swaptions if is_own else _swaptions([inputs], model)
        errors = _equations(swaptions, Pieces([self.targets]), inputs).errors
        found = errors.near(self._trial) if is_own else errors.at(self.scales[None]).errors
        return float(multipliers.by_error @ found + multipliers.by_log_vega @ np.log(errors.vegas))

    @cached_property
    def _trial(self) -> Trial:
        """A trial of this trade alone at the fitted scales."""
        if len(self.joint.inputs) == 1:
            return self.joint.trial
        return _equations(self.swaptions, Pieces([self.targets]), self.inputs).errors.at(self.scales[None])


def _swaptions(trades: Sequence[FitInputs], model: FactorModel) -> TargetSwaptions:
    """Return the swaptions that these trades are fitted to. The model affects only the choice of representatives."""
    swaps = target_swaps([(inputs.contract, inputs.quoted.targets) for inputs in trades], model)
    return TargetSwaptions(swaps, [inputs.quoted for inputs in trades])


def _equations(swaptions: TargetSwaptions, pieces: Pieces, inputs: FitInputs) -> ScaleEquations:
    """Return the equations for the scales of these swaptions, under the model and the tolerance of `inputs`."""
    return ScaleEquations(swaptions.quoted, swaptions.held_side, pieces, inputs.model, inputs.tolerance)
