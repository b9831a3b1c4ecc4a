"""A trade's parallel delta and gamma when the model is fitted again after the shift."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.warning import FgtWarning
from ql_fgt._fit.least_squares.instruments import QuotedInstrument
from ql_fgt._fit.least_squares.problem import FitProblem
from ql_fgt._fit.least_squares.sensitivity import Optimum
from ql_fgt._risk.differentiation import Derivatives, Differentiation
from ql_fgt._risk.smile_doubt import smile_warnings

_DELTA_SHIFT = 1e-6  # as for quotes
_GAMMA_SHIFT = 1e-4  # wider, as two refits and their grids differ in their last digits


class ThroughFit:
    """Plain data, so that a result which works figures out later keeps no QuantLib object alive."""

    def __init__(self, optimum: Optimum, instruments: Sequence[QuotedInstrument]) -> None:
        self.optimum, self._instruments = optimum, instruments
        self._fits: dict[float, Floats] = {}  # by parallel shift

    def delta(self, trade: Derivatives) -> float:
        return float(trade.delta + trade.parameters @ self._by_shift)

    def warnings(self, trade: Derivatives) -> tuple[FgtWarning, ...]:
        """The trade's own, and any doubt about `delta`. A forward moves by about as much as the shift."""
        skews, gaps = np.array([(each.skew, each.skew_doubt) for each in self._instruments]).T
        vegas = trade.parameters @ self.optimum.by_vols
        return trade.warnings + smile_warnings(self.delta(trade), vegas * skews, gaps)

    def gamma(self, trade: Derivatives, method: Differentiation) -> float:
        """The second derivative of V(s, p(s)), for a shift s and the parameters p fitted after it.

        It is  V_ss + 2 V_sp p' + d2/ds2 V(0, p(s)).  The last two terms are differences between the models that are
        truly fitted to either side, and the change in V to each is the trapezoid rule on its gradient V_p.
        """
        if not trade.parameters.any():
            return trade.gamma
        models = [self._fitted_after(shift) for shift in (-_GAMMA_SHIFT, 0.0, _GAMMA_SHIFT)]
        down, middle, up = (
            replace(method, params=p).value(trade.contract, method.layout.model(p)) for p in models
        )
        fall = (middle.parameters + down.parameters) @ (models[1] - models[0]) / 2
        rise = (middle.parameters + up.parameters) @ (models[2] - models[1]) / 2
        return float(trade.gamma + (up.delta - down.delta) / _GAMMA_SHIFT + (rise - fall) / _GAMMA_SHIFT**2)

    def gap(self, trade: Derivatives) -> float:
        """A price less what it is at the exact optimum, of which another optimiser may have stopped just short."""
        return float(trade.parameters @ (self.optimum.params - self._fitted_after(0.0)))

    def _shifted(self, shift: float) -> FitProblem:
        return self.optimum.problem.quoting([instrument.shifted(shift) for instrument in self._instruments])

    @cached_property
    def _by_shift(self) -> Floats:
        up, down = (self.optimum.following(self._shifted(shift)) for shift in (_DELTA_SHIFT, -_DELTA_SHIFT))
        return np.asarray((up - down) / (2 * _DELTA_SHIFT))

    def _fitted_after(self, shift: float) -> Floats:
        if shift not in self._fits:
            self._fits[shift] = self.optimum.refitted(self._shifted(shift))
        return self._fits[shift]
