"""Readers that give every supported model one face."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property, singledispatch
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.parameterisation import Parameterisation, parameterisation
from ql_fgt._readers.bindings import native
from ql_fgt._readers.curves import Curves, checked_curves
from ql_fgt._readers.gsr_steps import KNOWN_GSRS, step_days
from ql_fgt._readers.market import Dates, Market, Times, explaining
from ql_fgt._readers.notifications import updates_enabled
from ql_fgt._readers.releases import warn_of_fragile_gsr
from ql_fgt._readers.volatility_slips import PLAINLY_USUAL, warn_of_slip

_G2 = parameterisation(((1, 1), (1, 1)))._replace(names=("a", "sigma", "b", "eta", "rho"))
_HULL_WHITE = parameterisation(((1, 1),))._replace(names=("a", "sigma"))


class ModelReader:
    """A model, and the curves that it prices on, as plain data. Make one with `model_reader`.

    `model` is the user's object. `curve` is its own curve's handle, which gives the clock but need not
    discount: `market` does. To support another model, register a reader for it with `plain_reader`.
    """

    def __init__(self, model: Any, layout: Parameterisation, step_days: list[int] | None = None) -> None:
        self.model, self.curve = model, model.termStructure()
        self.curves = Curves(self.curve)
        self._layout, self._step_days = layout, step_days or []
        self._warned = False

    def market(self, dates: Dates | None = None) -> Market:
        """The curves and settings as they stand."""
        return Market(self.curves, Dates() if dates is None else dates)

    @cached_property
    def nearest_curve(self) -> Any:
        """A handle for QuantLib's engines. It discounts as `market` does if all the curves share a clock."""
        return self.curves.as_handle()

    def without_oas(self) -> "ModelReader":
        """The same model and discount curve, as the market's swaptions are priced."""
        return model_reader(self.model, self.curves.discount)

    def params(self) -> list[float]:
        """The parameters now, in QuantLib's order."""
        array = self.model.params().this
        return [native.Array___getitem__(array, place) for place in range(len(self._layout.names))]

    def set_params(self, params: Iterable[float]) -> None:
        self.model.setParams(ql.Array([float(value) for value in params]))

    def step_days(self) -> list[int]:
        """The days on which piecewise coefficients change."""
        return self._step_days

    def parameterisation(self) -> Parameterisation:
        """The parameters' names, and the map from their values to a `FactorModel` on today's clock."""
        if not (days := self.step_days()):
            return self._layout
        with explaining():
            times = Times(self.curve, Dates())
            return self._layout._replace(breaks=np.array([times[day] for day in days]))

    def factor_model(self) -> FactorModel:
        """The model to price with. It warns, once, of volatilities that look like percentages."""
        model = self.parameterisation().model(self.params())
        if not self._warned and max(map(abs, model.volatility.ravel().tolist())) > PLAINLY_USUAL:
            self._warned = warn_of_slip(model)
        return model

    def as_gsr(self) -> Any:
        """A `ql.Gsr` with this model's dynamics from now on, or None if it has several factors."""
        model, reference = self.factor_model(), self.curve.referenceDate().serialNumber()
        if model.factors > 1:
            return None
        past = sum(day <= reference for day in self.step_days())
        volatilities, reversions = (
            [ql.QuoteHandle(ql.SimpleQuote(value)) for value in values[past:, 0].tolist()]
            for values in (model.volatility, model.reversion)
        )
        return ql.Gsr(self.curve, list(map(ql.Date, self.step_days()[past:])), volatilities, reversions)


@contextmanager
def parameters_kept() -> Iterator[None]:
    """For moving quotes and moving them back, which alone would undo the calibration of a `ql.Gsr`.

    When one of its volatility quotes moves, a Gsr resets all its volatilities from their quotes, and
    likewise its reversions. Several models may share the quote, so every Gsr is kept.
    """
    with updates_enabled(), ExitStack() as restoring:
        for gsr in list(KNOWN_GSRS):
            restoring.callback(_restore, gsr, gsr.params())
        yield


def _restore(gsr: Any, params: Any) -> None:
    if list(gsr.params()) != list(params):
        gsr.setParams(params)


class _GsrReader(ModelReader):
    def __init__(self, model: Any) -> None:
        super().__init__(model, parameterisation(((len(model.reversion()), len(model.volatility())),)))
        warn_of_fragile_gsr()
        self._calculate()
        self.step_days()  # any probe comes now, rather than in the middle of a price

    def _calculate(self) -> None:
        """Gsr is lazy: only once calculated are its step times current, and does it pass a change on."""
        with explaining():
            self.model.zerobond(0.0)

    def params(self) -> list[float]:
        self._calculate()
        return super().params()

    def step_days(self) -> list[int]:
        return step_days(self.model, self._calculate)

    def as_gsr(self) -> Any:
        return self.model


@singledispatch
def plain_reader(model: Any) -> ModelReader:
    """The reader of any supported model, on its own curve."""
    raise FgtError(
        f"the model {type(model).__name__} is not supported: use ql.G2, ql.HullWhite, ql.Gsr or GaussianModel"
    )


plain_reader.register(ql.G2, lambda model: ModelReader(model, _G2))
plain_reader.register(ql.HullWhite, lambda model: ModelReader(model, _HULL_WHITE))
plain_reader.register(ql.Gsr, _GsrReader)


def model_reader(model: Any, discount_curve: Any = None, oas: Any = None) -> ModelReader:
    """The reader of a model, with the engines' keywords of these names."""
    reader = plain_reader(model)
    if discount_curve is not None or oas is not None:
        reader.curves = checked_curves(reader.curve, discount_curve, oas)
    return reader
