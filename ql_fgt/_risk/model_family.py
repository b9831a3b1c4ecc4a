"""A model as a function of the parameters to which a price is differentiated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._model.factors import FactorModel, factor_model
from ql_fgt._model.parameterisation import Parameterisation

# A parameter that is smaller than its usual size is bumped as if it had that size.
_USUAL_VOL, _USUAL_OTHER = 0.01, 0.1
_STEP = 1e-4  # A bump is this fraction of the parameter's size.


class ModelFamily(NamedTuple):
    """A model's parameters, with the function that builds a model from any others."""

    params: Floats  # These are the parameters of the model at hand.
    sizes: Floats  # Each parameter's finite-difference step is relative to its size here.
    build: Callable[[Floats], FactorModel]  # This checks no bounds, as a bump may step just past one.

    @classmethod
    def of(cls, layout: Parameterisation, params: Floats) -> "ModelFamily":
        """Return the family of the models with this layout, around these parameters."""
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
    """Return the model after checking its coefficients, or raise FgtError if they are not valid."""
    return factor_model(model.reversion, model.volatility, model.correlation, model.breaks)
