"""A model's fit to its helpers, as `risk` follows it through moved quotes, a parallel shift and a day."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ql_fgt._api.calibrate import FitSettings, last_fit
from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import some_of
from ql_fgt._fit.least_squares.sensitivity import Optimum
from ql_fgt._fit.least_squares.space import units
from ql_fgt._readers.bindings import Watch
from ql_fgt._readers.models import ModelReader
from ql_fgt._risk.through_fit import ThroughFit


class Recalibration:
    """The fit at which a model stands.

    Attributes:
        labels: A name for each helper.
        optimum: The fit's own derivatives.
        figures: A trade's parallel delta and gamma through it.
        warnings: Why figures through it may not be what bumping and fitting again would give.
        notes: Those, and any on a loose fit or on the helpers.
    """

    def __init__(self, model: ModelReader, helpers: Sequence[Any], settings: FitSettings) -> None:
        self._model, self._helpers, self._settings = model, helpers, settings
        self._basket, params = settings.read_basket(helpers, model), np.array(model.params())
        fitted = last_fit(model)
        problem = settings.problem(model, self._basket, fitted.objective.problem.params if fitted else params)
        if problem.penalty and not fitted:
            raise FgtError(
                "a `penalty` is on the move from the parameters that a fit started from, and `calibrate` has not left "
                "this model where it stands: set its starting parameters and call `calibrate`"
            )
        self.labels, self.optimum = self._basket.labels, Optimum(problem, params, fitted)
        self.figures = ThroughFit(self.optimum, self._basket.instruments)
        self.warnings = self._warnings()
        self.notes = [*self.warnings, *self._looseness(), *self._basket.notes]
        self._curves = Watch(self._basket.observables)
        self._curves.reset()
        self._problem_now = problem
        self._reference = model.market().reference
        self._vols_reference = settings.vols.reference if settings.vols else 0

    def _warnings(self) -> list[str]:
        names, found = self.optimum.problem.layout.names, []
        if self.optimum.stalled:
            found.append(
                "The model's fit stalled short of an optimum, so figures through it are estimates: raise "
                "max_evaluations, fix a parameter or give a `penalty`."
            )
        if vague := [names[place] for place in self.optimum.undetermined]:
            found.append(
                f"The helpers leave {some_of(vague)} undetermined, so figures through the fit take the least move that "
                "refits it, which is one of many: fix some parameters, add helpers or give a `penalty`."
            )
        return found

    def _looseness(self) -> list[str]:
        problem = self.optimum.problem
        moves = np.abs(self.optimum.by_vols * problem.quotes.volatilities).max(axis=1) / 100
        loose = np.flatnonzero(moves > units(problem.layout, self.optimum.params))
        names = some_of([problem.layout.names[place] for place in loose])
        note = f"One vol that moves by 1% of itself changes {names} wholly, so the vegas hold for small moves only."
        return [f"{note} A `penalty` steadies the fit."] if names else []

    def params_now(self) -> Floats:
        """The parameters, refitted to first order to the market as it stands."""
        if self._curves.changed:
            self._problem_now = self.optimum.problem.quoting(self._basket.read())
            self._curves.reset()
        quotes = self._problem_now.quotes.at(self._basket.volatilities())
        # A `ql.Gsr` takes its parameters from quotes, and those that are fixed stay as it takes them.
        return self.optimum.following(
            self._problem_now._replace(quotes=quotes), np.array(self._model.params())
        )

    def read_tomorrow(self, ageing: tuple[float, float] | None) -> Callable[[], Floats]:
        """Read the helpers while the evaluation date is a day on, and return what fits the parameters to them.

        `ageing` is the discount factor and the time to that day, on a curve that keeps its reference date.
        """
        vols, days = self._settings.vols, 1 if ageing else self._model.market().reference - self._reference
        start = self._vols_reference + days if vols and vols.reference == self._vols_reference else 0
        instruments = self._settings.read_basket(self._helpers, self._model, start).instruments
        layout = self._model.parameterisation()
        if ageing:
            discount, time = ageing
            instruments = [instrument.advanced(time, discount) for instrument in instruments]
            layout = layout._replace(breaks=layout.breaks - time)
        problem = self.optimum.problem._replace(layout=layout).quoting(instruments)
        return cache(partial(self.optimum.refitted, problem))
