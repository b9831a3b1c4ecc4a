"""The fit of a model to one trade's targets, and the way back through it.

The scales s solve  errors(s, x) = 0,  where x is anything else: cash flows, vols, the model's parameters. So by the
implicit function theorem a price P has

    dP/dx = (its own derivative) - multipliers . d errors/dx,    where  multipliers' (d errors/ds) = dP/ds.

One linear solve gives the multipliers, and one pass back through the targets gives every x of the market.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats
from ql_fgt._fit.bootstrap.errors import Trial
from ql_fgt._fit.bootstrap.market_prices import MarketGradient, TargetSwaptions
from ql_fgt._fit.bootstrap.representatives import target_swaps
from ql_fgt._fit.bootstrap.scales import ScaleEquations
from ql_fgt._fit.bootstrap.scaling import scaled_model
from ql_fgt._fit.bootstrap.targets import QuotedTargets
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel

_NEAR_ENOUGH = 1e3  # times the tolerance: derivatives at a trial are off by a part of its step, as a share


class FitInputs(NamedTuple):
    """All that a fit follows from. A book keeps this for each trade, as a `TradeFit` is too large."""

    contract: Contract
    quoted: QuotedTargets
    model: FactorModel  # the user's
    tolerance: float


class Multipliers(NamedTuple):
    """A price's derivatives to each target's error at fixed scales, and to the log of its vega."""

    by_error: Floats
    by_log_vega: Floats


class TradeFit:
    """`model` is the fitted one."""

    def __init__(self, inputs: FitInputs) -> None:
        self.inputs, self.targets = inputs, inputs.quoted.targets
        self.swaptions = _swaptions(inputs)
        self._equations = self._equations_of(self.swaptions, inputs.model)
        self.solution = self._equations.solve()
        self.scales = self.solution.found.scales
        self.model = self.scaled(inputs.model)

    def scaled(self, model: FactorModel, multiples: Floats | float = 1.0) -> FactorModel:
        """Return a model with its variances multiplied by these multiples of the fitted scales."""
        return scaled_model(model, self.targets.piece_ends, multiples * self.scales)

    @property
    def is_pooled(self) -> NDArray[np.bool_]:
        """Which targets have their errors shared with a neighbour's."""
        with_earlier = self.solution.found.pooling > 0
        return np.asarray(np.append(False, with_earlier) | np.append(with_earlier, False))[
            self.targets.dates.pieces
        ]

    @property
    def absorbs_convexity(self) -> NDArray[np.bool_]:
        """Which targets are matched with all of their payment lag's convexity, and so exactly."""
        return self._equations.errors.absorbs_convexity(self.solution.trial)

    def model_for(self, multiples: Floats) -> FactorModel:
        """Return the model that would be fitted if the market's deviations were these multiples of what they are."""
        quoted = self.swaptions.quoted
        quoted = quoted._replace(volatilities=multiples * quoted.volatilities)
        equations = ScaleEquations(
            quoted, self.swaptions.held_side, self.targets, self.inputs.model, self.inputs.tolerance
        )
        return scaled_model(self.inputs.model, self.targets.piece_ends, equations.solve().found.scales)

    def multipliers(self, by_log_scale: Floats) -> Multipliers:
        """Return the multipliers of a price that has this gradient to the logs of the scales."""
        return Multipliers(
            *self._equations.adjoint(self.solution.found, self._trial, by_log_scale / self.scales)
        )

    def market_gradient(self, multipliers: Multipliers) -> MarketGradient:
        """Return what the fit adds to a price's derivatives to the curves and the vols."""
        return self.swaptions.adjoint(*self._equations.errors.adjoint(self._trial, *multipliers))

    def price_change(self, multipliers: Multipliers, model: FactorModel) -> float:
        """Return what refitting adds to a price, to first order and but for a constant, under a nearby user's model."""
        errors = self._equations_of(_swaptions(self.inputs._replace(model=model)), model).errors
        by_error, by_log_vega = multipliers
        return float(by_error @ errors.at(self.scales).errors + by_log_vega @ np.log(errors.vegas))

    @cached_property
    def _trial(self) -> Trial:
        """A trial at the fitted scales: the search's last, if that was close enough."""
        is_near = self.solution.step <= _NEAR_ENOUGH * self.inputs.tolerance
        return self.solution.trial if is_near else self._equations.errors.at(self.scales)

    def _equations_of(self, swaptions: TargetSwaptions, model: FactorModel) -> ScaleEquations:
        return ScaleEquations(
            swaptions.quoted, swaptions.held_side, self.targets, model, self.inputs.tolerance
        )


def _swaptions(inputs: FitInputs) -> TargetSwaptions:
    return TargetSwaptions(target_swaps(inputs.contract, inputs.quoted.targets, inputs.model), inputs.quoted)
