"""Readers that give every supported model one face."""

from bisect import bisect_left
from collections.abc import Iterable
from functools import singledispatch
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.parameterisation import Parameterisation, parameterisation
from ql_fgt._readers.bindings import native
from ql_fgt._readers.market import Dates, Times, explaining

_G2 = parameterisation(((1, 1), (1, 1)))._replace(names=("a", "sigma", "b", "eta", "rho"))
_HULL_WHITE = parameterisation(((1, 1),))._replace(names=("a", "sigma"))


class ModelReader:
    """A model as plain data. Make one with `model_reader`.

    `model` is the user's object and `curve` its curve's handle. Both can be given to a `Watch`. `_layout` maps its
    parameters to factors. To support another model, register a reader for it with `model_reader`.
    """

    def __init__(self, model: Any, layout: Parameterisation, step_days: list[int] | None = None) -> None:
        self.model, self.curve = model, model.termStructure()
        self._layout, self._step_days = layout, step_days

    def params(self) -> list[float]:
        """The parameters now, in QuantLib's order."""
        array = self.model.params().this
        return [native.Array___getitem__(array, place) for place in range(len(self._layout.names))]

    def set_params(self, params: Iterable[float]) -> None:
        self.model.setParams(ql.Array([float(value) for value in params]))

    def parameterisation(self) -> Parameterisation:
        """The parameters' names, and the map from their values to a `FactorModel` on today's clock."""
        if not self._step_days:
            return self._layout
        with explaining():
            times = Times(self.curve, Dates())
            return self._layout._replace(breaks=np.array([times[day] for day in self._step_days]))

    def factor_model(self) -> FactorModel:
        return self.parameterisation().model(self.params())

    def placeholder(self) -> Any:
        """A native engine that observes the model, and that fails on any instrument that we price."""
        return ql.TreeCapFloorEngine(self.model.this, 1)


class _GsrReader(ModelReader):
    def __init__(self, model: Any) -> None:
        layout = parameterisation(((len(model.reversion()), len(model.volatility())),))
        super().__init__(model, layout)
        self._calculate()
        if "_fgt_step_days" not in vars(model):
            model._fgt_step_days = self._find_step_days() if len(layout.reversion) > 1 else []
        self._step_days = model._fgt_step_days

    def _calculate(self) -> None:
        """Gsr is lazy: only once calculated are its step times current, and does it pass a change on."""
        with explaining():
            self.model.zerobond(0.0)

    def params(self) -> list[float]:
        self._calculate()
        return super().params()

    def placeholder(self) -> Any:
        return ql.Gaussian1dCapFloorEngine(self.model)

    def _find_step_days(self) -> list[int]:
        """The bindings hide the step dates, but the volatility shows them if all its pieces differ."""
        volatilities = list(self.model.volatility())
        if len(set(volatilities)) == len(volatilities):
            return self._days_of_change(volatilities)
        params, labels = self.params(), [0.01 * (1 + piece) for piece in range(len(volatilities))]
        try:
            self.set_params(params[: -len(labels)] + labels)
            return self._days_of_change(labels)
        finally:
            self.set_params(params)

    def _days_of_change(self, volatilities: list[float]) -> list[int]:
        process, times = ql.as_gsr_process(self.model.stateProcess()), Times(self.curve, Dates())
        pieces = {volatility: piece for piece, volatility in enumerate(volatilities)}
        days = range(times.reference, ql.Date.maxDate().serialNumber())
        return [
            days.start + bisect_left(days, piece, key=lambda day: pieces.get(process.sigma(times[day]), -1))
            for piece in range(1, len(volatilities))
        ]


@singledispatch
def model_reader(model: Any) -> ModelReader:
    """The reader of any supported model."""
    raise FgtError(
        f"the model {type(model).__name__} is not supported: use ql.G2, ql.HullWhite, ql.Gsr or GaussianModel"
    )


model_reader.register(ql.G2, lambda model: ModelReader(model, _G2))
model_reader.register(ql.HullWhite, lambda model: ModelReader(model, _HULL_WHITE))
model_reader.register(ql.Gsr, _GsrReader)
