"""The result of a position in a book: a multiple of one instrument's, or a sum over a composite's parts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._fit.adjusters.payment_values import PaymentValues
from ql_fgt._induction.method import Valued
from ql_fgt._plugin.adjustment_report import AdjustmentReport, adjustment_report
from ql_fgt._plugin.fit_report import FitReport
from ql_fgt._plugin.result import FgtResult, read_only


def position_result(parts: Sequence[tuple[FgtResult, float]]) -> FgtResult:
    """Return the result of holding these quantities of the instruments that have these results."""
    if len(parts) == 1 and parts[0][1] == 1:
        return parts[0][0]
    days = tuple(day for result, _ in parts for day in result._days)
    return PositionResult(parts[0][0]._valuation, days, _parts=tuple(parts))


@dataclass(frozen=True, eq=False, repr=False)
class PositionResult(FgtResult):
    """A result whose amounts are multiplied by the quantities. A composite lists its components' rights in turn."""

    _parts: tuple[tuple[FgtResult, float], ...] = ()

    @property
    def npv(self) -> float:
        return math.fsum(quantity * result.npv for result, quantity in self._parts)

    @property
    def error_estimate(self) -> float:
        return sum(abs(quantity) * result.error_estimate for result, quantity in self._parts)

    @property
    def exercise_probabilities(self) -> Floats:
        return read_only(np.concatenate([result.exercise_probabilities for result, _ in self._parts]))

    @property
    def european_values(self) -> Floats:
        return read_only(np.concatenate([size * result.european_values for result, size in self._parts]))

    @property
    def exercise_boundaries(self) -> tuple[Floats, ...]:
        return tuple(points for result, _ in self._parts for points in result.exercise_boundaries)

    @cached_property
    def break_even_rates(self) -> Floats:
        return read_only(np.concatenate([result.break_even_rates for result, _ in self._parts]))

    @property
    def grid_sizes(self) -> tuple[tuple[int, ...], ...]:
        return tuple(sizes for result, _ in self._parts for sizes in result.grid_sizes)

    @cached_property
    def calibration(self) -> FitReport | None:
        return self._only([result for result, _ in self._parts if result._fit is not None]).calibration

    @cached_property
    def adjustments(self) -> AdjustmentReport | None:
        rows = [
            PaymentValues(date.serialNumber(), size * model, size * market, abs(size) * missed)
            for result, size in self._parts
            if (own := result.adjustments)
            for date, model, market, missed in zip(
                own.dates, own.model_values, own.market_values, own.out_of_reach, strict=True
            )
        ]
        return adjustment_report(rows) if rows else None

    @property
    def _owners(self) -> Ints:
        return np.concatenate([result._owners for result, _ in self._parts])

    @property
    def _option(self) -> Valued:
        return self._only([result for result, _ in self._parts if result._days])._valuation

    def _only(self, options: list[FgtResult]) -> FgtResult:
        """Return the one result in `options`, or the first part's if there is none. Raise FgtError for several."""
        if len(options) > 1:
            raise FgtError("this composite has several options: price the one that you want to look at alone")
        return options[0] if options else self._parts[0][0]

    def __reduce__(self) -> tuple[Any, ...]:
        return position_result, (self._parts,)
