"""Readers that give every supported model the same interface."""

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
from ql_fgt._readers.volatility_units import PLAUSIBLE_FACTOR_VOL, warn_of_wrong_unit

_G2 = parameterisation(((1, 1), (1, 1)))._replace(names=("a", "sigma", "b", "eta", "rho"))
_HULL_WHITE = parameterisation(((1, 1),))._replace(names=("a", "sigma"))


class ModelReader:
    """A model, and the curves that it prices on, as plain data. Make one with `model_reader`.

    `model` is the user's object. `curve` is the handle of the model's own curve, which converts dates to times. The
    discount curve may differ, so take discount factors from `market`. To support another model, register a reader for
    it with `plain_reader`.
    """

    def __init__(self, model: Any, layout: Parameterisation, step_days: list[int] | None = None) -> None:
        self.model, self.curve = model, model.termStructure()
        self.curves = Curves(self.curve)
        self._layout, self._step_days = layout, step_days or []
        self._warned = False

    def market(self, dates: Dates | None = None) -> Market:
        """Return a snapshot of the current curves and settings."""
        return Market(self.curves, Dates() if dates is None else dates)

    @cached_property
    def nearest_curve(self) -> Any:
        """A discount curve for QuantLib's engines. It agrees with `market` if all curves measure time alike."""
        return self.curves.as_handle()

    def without_oas(self) -> "ModelReader":
        """Return a reader of the same model and discount curve with no spread, as market swaptions are priced."""
        return model_reader(self.model, self.curves.discount)

    def params(self) -> list[float]:
        """Return the model's current parameters, in QuantLib's order."""
        array = self.model.params().this
        return [native.Array___getitem__(array, place) for place in range(len(self._layout.names))]

    def set_params(self, params: Iterable[float]) -> None:
        """Set the parameters of the user's model, in QuantLib's order."""
        self.model.setParams(ql.Array([float(value) for value in params]))

    def step_days(self) -> list[int]:
        """Return the serial days on which the piecewise constant coefficients change."""
        return self._step_days

    def parameterisation(self) -> Parameterisation:
        """Return the parameters' names and the map from their values to a `FactorModel`, with today's step times."""
        if not (days := self.step_days()):
            return self._layout
        with explaining():
            times = Times(self.curve, Dates())
            return self._layout._replace(breaks=np.array([times[day] for day in days]))

    def factor_model(self) -> FactorModel:
        """Return the model as plain data. Warn, once, if its volatilities look like percentages."""
        model = self.parameterisation().model(self.params())
        if not self._warned and max(map(abs, model.volatility.ravel().tolist())) > PLAUSIBLE_FACTOR_VOL:
            self._warned = warn_of_wrong_unit(model)
        return model

    def as_gsr(self) -> Any:
        """Return a `ql.Gsr` with this model's future dynamics, or None if the model has several factors."""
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
    """Restore the parameters of every `ql.Gsr` on exit, because bumping a quote can undo a Gsr's calibration.

    When one of its volatility quotes moves, a Gsr resets all its volatilities from their quotes, and
    likewise its reversions. Several models may share the quote, so every Gsr is kept.
    """
    with updates_enabled(), ExitStack() as restoring:
        for gsr in list(KNOWN_GSRS):
            restoring.callback(_restore, gsr, gsr.params())
        yield


def _restore(gsr: Any, params: Any) -> None:
    """Set a Gsr's parameters back to these, unless it still has them."""
    if list(gsr.params()) != list(params):
        gsr.setParams(params)


class _GsrReader(ModelReader):
    """The reader of a `ql.Gsr`, which is lazy and hides its step dates."""

    def __init__(self, model: Any) -> None:
        super().__init__(model, parameterisation(((len(model.reversion()), len(model.volatility())),)))
        warn_of_fragile_gsr()
        self._calculate()
        self.step_days()  # Any search for the step dates happens now, rather than in the middle of a price.

    def _calculate(self) -> None:
        """Make the lazy Gsr calculate. Until it does, its step times may be stale and it forwards no notifications."""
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
    """Return the reader of a supported model, which discounts on the model's own curve."""
    raise FgtError(
        f"the model {type(model).__name__} is not supported: use ql.G2, ql.HullWhite, ql.Gsr or GaussianModel"
    )


plain_reader.register(ql.G2, lambda model: ModelReader(model, _G2))
plain_reader.register(ql.HullWhite, lambda model: ModelReader(model, _HULL_WHITE))
plain_reader.register(ql.Gsr, _GsrReader)


def model_reader(model: Any, discount_curve: Any = None, oas: Any = None) -> ModelReader:
    """Return the reader of a model. `discount_curve` and `oas` are the engines' keywords of the same names."""
    reader = plain_reader(model)
    if discount_curve is not None or oas is not None:
        reader.curves = checked_curves(reader.curve, discount_curve, oas)
    return reader
