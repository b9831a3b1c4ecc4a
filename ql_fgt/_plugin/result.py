"""`FgtResult`, which an engine's `calculate` returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import Table, Tabular
from ql_fgt._baselines.paper_scheme import PaperValuation
from ql_fgt._fit.adjusters.payment_values import payment_values
from ql_fgt._fit.bootstrap.trade_fit import FitInputs
from ql_fgt._induction.method import Valued
from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.contract import ISSUER
from ql_fgt._model.factors import FactorModel
from ql_fgt._plugin.adjustment_report import AdjustmentReport, adjustment_report
from ql_fgt._plugin.fit_report import FitReport, fit_report
from ql_fgt._risk.break_even_rates import WatchedRates
from ql_fgt._risk.pricing import Job, Price
from ql_fgt._risk.trade_warnings import convexity_gap

# Each break-even rate takes about seven inductions over the later dates, so the work is quadratic in the dates.
_MOST_BREAK_EVENS = 400


def read_only(values: Floats) -> Floats:
    """Return a view of the array that cannot be written to."""
    view = values.view()
    view.flags.writeable = False
    return view


@dataclass(frozen=True, eq=False, repr=False)
class FgtResult(Tabular):
    """A price and its diagnostics. All but `npv` are computed when first read, in the market that gave the price.

    Each sequence has an entry for each exercise date that is still to come. A bond's date with both a call
    and a put comes twice, the call first.
    """

    _valuation: Valued  # This may have been computed in another process.
    _days: tuple[int, ...]  # These are the `Reading.days`.
    _fit: FitInputs | None = None
    _warnings: tuple[str, ...] = ()  # These go into the notes of the fit's report.
    _curve: Any = None  # The fitted model is built on this handle.
    _watched: Callable[[], WatchedRates] | WatchedRates | None = None  # This is None if there are no rights.
    _adjusted: tuple[Job, FactorModel] | None = None  # See `Price.adjusted`.

    @property
    def npv(self) -> float:
        """The value on the reference date of the model's curve, in currency."""
        return float(self._valuation.npv)

    @property
    def error_estimate(self) -> float:
        """The numerical error of `npv` in currency, from a finer run. It leaves out approximations of coupons.

        For a floating note it adds the convexity that the rights have and the straight note lacks.
        """
        return float(self._valuation.error_estimate) + convexity_gap(self._valuation)

    @property
    def exercise_dates(self) -> tuple[ql.Date, ...]:
        """The day on which each right is decided."""
        return tuple(map(ql.Date, self._days))

    @property
    def exercise_probabilities(self) -> Floats:
        """The probability of exercise on each date, under the forward measure of the last exercise date."""
        return read_only(self._valuation.exercise_probabilities)

    @cached_property
    def call_probabilities(self) -> Floats:
        """`exercise_probabilities` where the right is an issuer's call, and 0 where it is the holder's."""
        return read_only(np.where(self._owners == ISSUER, self.exercise_probabilities, 0.0))

    @property
    def european_values(self) -> Floats:
        """The value of each right on its own to the instrument's holder, which is negative for an issuer's call."""
        return read_only(self._valuation.european_values)

    @property
    def exercise_boundaries(self) -> tuple[Floats, ...]:
        """Points on each date's exercise boundary, shape (points, factors), in the model's factors: G2's x and y."""
        return tuple(map(read_only, self._valuation.exercise_boundaries))

    @cached_property
    def break_even_rates(self) -> Floats:
        """The swap rate, or a bond's yield, at which exercising each right is worth as much as holding it, or NaN.

        Each is the `break_even_rate` of `exercise_decision`: the forward curves of its date are shifted in parallel.
        Each takes a few inductions, so a trade with over 400 dates is refused.
        """
        if not self._days:
            return read_only(np.empty(0))
        valuation = (
            self._valuation.default if isinstance(self._valuation, PaperValuation) else self._valuation
        )
        if not isinstance(valuation, Valuation) or self._watched is None:
            raise FgtError(
                "this result has no break-even rates: use FgtSwaptionEngine, or `exercise_decision`"
            )
        if len(self._days) > _MOST_BREAK_EVENS:
            raise FgtError(
                f"the break-even rates of {len(self._days)} dates would take too long, and the limit is "
                f"{_MOST_BREAK_EVENS}: `exercise_decision` gives the next one"
            )
        watched = self._watched() if callable(self._watched) else self._watched
        return read_only(watched.break_even_rates(valuation.contract, valuation.model, valuation.tolerance))

    @property
    def grid_sizes(self) -> tuple[tuple[int, ...], ...]:
        """The number of nodes along each axis of each date's grid. It is empty for a date that needed no grid."""
        return tuple(self._valuation.grid_sizes)

    @cached_property
    def calibration(self) -> FitReport | None:
        """The calibration behind the price, with the fitted `model`.

        It is None without `vols`, or if no vol affects the price.
        """
        if self._fit is not None and self._curve is None:
            raise FgtError("a pickled result has lost the curve of its fitted model: use the original's")
        return None if self._fit is None else fit_report(self._fit, self._warnings, self._curve)

    @property
    def _owners(self) -> Ints:
        """The owner of each right: `HOLDER` or `ISSUER`."""
        return self._valuation.contract.owners

    @property
    def _option(self) -> Valued:
        """The valuation that has the rights, which in a composite is that of one part."""
        return self._valuation

    @cached_property
    def adjustments(self) -> AdjustmentReport | None:
        """Each coupon's model value, market value and adjustment.

        It is None unless `vols` or `use_pricers` affect a coupon.
        """
        if self._adjusted is None:
            return None
        job, model = self._adjusted
        return adjustment_report(payment_values(job.adjustment(model), model))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the result without its QuantLib objects, which cannot be pickled."""
        try:
            watched = self._watched() if callable(self._watched) else self._watched
        except FgtError:
            watched = None
        return FgtResult, (
            self._valuation,
            self._days,
            self._fit,
            self._warnings,
            None,
            watched,
            self._adjusted,
        )

    def to_dict(self) -> dict[str, list[Any]]:
        """Return columns with a row for each right, for `pandas.DataFrame`."""
        return {
            "exercise_date": [date.to_date() for date in self.exercise_dates],
            "owner": ["issuer" if owner == ISSUER else "holder" for owner in self._owners],
            "exercise_probability": self.exercise_probabilities.tolist(),
            "european_value": self.european_values.tolist(),
        }

    def __repr__(self) -> str:
        return f"FgtResult(npv={self.npv!r}, {len(self._days)} exercise dates)"

    def _sections(self) -> list[Table | str]:
        rights = Table(self.to_dict(), {"exercise_probability": ".6f"})
        return [f"npv {self.npv:.12g} +/- {self.error_estimate:.1e}", rights]


def result_of(
    price: Price, days: tuple[int, ...], curve: Any, watched: Callable[[], WatchedRates] | None
) -> FgtResult:
    """Return the `FgtResult` of a price whose rights are decided on these days."""
    assert price.valuation is not None
    return FgtResult(
        price.valuation, days, price.fit, tuple(map(str, price.warnings)), curve, watched, price.adjusted
    )


def valuation_of(result: FgtResult) -> Valued:
    """Return the valuation behind a result. This is a function so that it is not among the result's public names."""
    return result._option
