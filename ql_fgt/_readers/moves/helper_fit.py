"""A model's fit to its helpers, as `risk` follows it through moved quotes, a parallel shift and a day."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._fit.least_squares.fit_problem import FitProblem
from ql_fgt._fit.least_squares.fitted_helpers import FittedHelpers, looseness_notes, optimum_warnings
from ql_fgt._fit.least_squares.optimum import Optimum
from ql_fgt._readers.bindings import Watch
from ql_fgt._readers.helpers.settings import FitSettings, last_fit
from ql_fgt._readers.models import ModelReader


class Recalibration:
    """The calibration of a model to its helpers, at the model's current parameters.

    Attributes:
        labels: A name for each helper.
        optimum: The fit's own derivatives.
        warnings: The reasons why figures through the fit may differ from those of bumping and fitting again.
        notes: Those warnings, and any notes on a loose fit or on the helpers.
    """

    def __init__(self, model: ModelReader, helpers: Sequence[Any], settings: FitSettings) -> None:
        self.model, self._helpers, self._settings = model, helpers, settings
        self._basket, params = settings.read_basket(helpers, model), np.array(model.params())
        fitted = last_fit(model)
        problem = settings.problem(model, self._basket, fitted.objective.problem.params if fitted else params)
        if problem.penalty and not fitted:
            raise FgtError(
                "a `penalty` is measured from the parameters that `calibrate` started from, but this model's "
                "parameters did not come from `calibrate`: set its starting parameters and call `calibrate`"
            )
        self.labels, self.optimum = self._basket.labels, Optimum(problem, params, fitted)
        self.warnings = optimum_warnings(self.optimum)
        self.notes = [*self.warnings, *looseness_notes(self.optimum), *self._basket.notes]
        self._curves = Watch(self._basket.observables)
        self._curves.reset()
        self._problem_now = problem
        self._reference = model.market().reference
        self._vols_reference = settings.vols.reference if settings.vols else 0

    def fitted_helpers(self) -> FittedHelpers:
        """Return the fit as plain data, with the way that its helpers' smiles move."""
        return FittedHelpers(self.optimum, self._basket.helpers, self._basket.smiles(self.model.curve))

    def params_now(self) -> Floats:
        """Return the parameters, refitted to first order to the market as it stands."""
        if self._curves.changed:
            self._problem_now = self.optimum.problem.quoting(self._basket.read())
            self._curves.reset()
        quotes = self._problem_now.quotes.at(self._basket.volatilities())
        # A `ql.Gsr` takes its parameters from quotes, so its fixed parameters are read from the model again.
        return self.optimum.following(
            self._problem_now._replace(quotes=quotes), np.array(self.model.params())
        )

    def read_tomorrow(self, ageing: tuple[float, float] | None, days: int) -> FitProblem:
        """Read the helpers while the evaluation date is so many days on, and return the fit to them.

        `ageing` is the discount factor and the time to that day, on a curve that keeps its reference date.
        """
        vols, days = self._settings.vols, days if ageing else self.model.market().reference - self._reference
        start = self._vols_reference + days if vols and vols.reference == self._vols_reference else 0
        helpers = self._settings.read_basket(self._helpers, self.model, start).helpers
        layout = self.model.parameterisation()
        if ageing:
            discount, time = ageing
            helpers = [helper._replace(quoted=helper.quoted.advanced(time, discount)) for helper in helpers]
            layout = layout._replace(breaks=layout.breaks - time)
        return self.optimum.problem._replace(layout=layout).quoting(helpers)
