"""Models as a function of the numbers that a price is to be differentiated to."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._model.factors import FactorModel, factor_model
from ql_fgt._model.parameterisation import Parameterisation

_USUAL_VOL, _USUAL_OTHER = 0.01, 0.1  # a parameter that is smaller than this is moved as if it had this size
_STEP = 1e-4  # relative to those sizes


class ModelFamily(NamedTuple):
    params: Floats  # those of the model at hand
    sizes: Floats  # of each, which the steps of differences are relative to
    build: Callable[[Floats], FactorModel]  # unchecked, as a difference may step just past a bound

    @classmethod
    def of(cls, layout: Parameterisation, params: Floats) -> "ModelFamily":
        is_vol = np.isin(np.arange(len(params)), layout.volatility)
        sizes = np.maximum(np.abs(params), np.where(is_vol, _USUAL_VOL, _USUAL_OTHER))
        return cls(params, sizes, layout.unchecked_model)

    def moved(self, place: int, step: float) -> FactorModel:
        """Return the unchecked model with one parameter moved."""
        params = self.params.copy()
        params[place] += step
        return self.build(params)

    def gradient(self, function: Callable[[Floats], float]) -> Floats:
        """Return the derivatives of a smooth function of the parameters, by central differences."""
        steps = np.diag(_STEP * self.sizes)
        changes = [function(self.params + step) - function(self.params - step) for step in steps]
        return np.asarray(changes / (2 * _STEP * self.sizes))


def checked(model: FactorModel) -> FactorModel:
    return factor_model(model.reversion, model.volatility, model.correlation, model.breaks)
