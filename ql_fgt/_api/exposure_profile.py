"""What `exposure` returns, and the credit charge that follows from it."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._analytics.exposure.netting import Statistics
from ql_fgt._base.arrays import Floats
from ql_fgt._base.checks import number_between
from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import format_table
from ql_fgt._readers.market import explained, iso

_SHORTEST_TAIL = 1 / 12  # years: dates that stop this close to the last payment leave out too little to tell


@dataclass(frozen=True, eq=False)
class ExposurePaths:
    """Every path, in arrays of shape (dates, paths).

    Attributes:
        values: What the netting set is worth on the date, not discounted.
        discounts: The path's own discount factor from today.
        cash_paid: The net cash received up to the date, discounted along the path.
        states: The model's factors, which start at zero and have no drift but their reversion. Shape
            (dates, paths, factors).
    """

    values: Floats
    discounts: Floats
    cash_paid: Floats
    states: Floats


@dataclass(frozen=True, eq=False, repr=False)
class ExposureProfile:
    """Arrays by date, in currency. The value V is taken after the date's own exercises and payments.

    Attributes:
        times: Of the dates, on the clock of the model's curve.
        epe: The expected positive exposure E[D max(V, 0)], where D discounts to today along the path.
        ene: E[D min(V, 0)], which is not positive.
        epe_error: The standard error of `epe`.
        pfe: The `quantile` of max(V, 0) under the risk-neutral measure, not discounted.
        exercised: The share of paths that have exercised; with several options, the mean of their shares.
        cash_paid: The expected discounted net cash received so far. With `epe` and `ene` it adds up to `npv`.
        npv: Today's value of the netting set.
        paths: Every path, if `keep_paths` was set.
    """

    times: Floats
    epe: Floats
    ene: Floats
    epe_error: Floats
    pfe: Floats
    exercised: Floats
    cash_paid: Floats
    npv: float
    quantile: float
    paths: ExposurePaths | None
    _days: tuple[int, ...]
    _reference: int  # the day of time 0
    _last_time: float  # of any payment or exercise

    @property
    def dates(self) -> tuple[Any, ...]:
        """Each as a `ql.Date`."""
        return tuple(map(ql.Date, self._days))

    def to_dict(self) -> dict[str, list[Any]]:
        """Columns with a row for each date, for `pandas.DataFrame`."""
        columns = {name: getattr(self, name).tolist() for name in Statistics._fields}
        return {"date": [date.to_date() for date in self.dates], **columns}

    def __repr__(self) -> str:
        return f"ExposureProfile(npv={self.npv!r}, {len(self._days)} dates, peak epe {self.epe.max():.6g})"

    def __str__(self) -> str:
        return format_table(self.to_dict())


def cva(profile: ExposureProfile, default_curve: Any, recovery: float) -> float:
    """The expected loss from the counterparty's default up to the profile's last date, as a positive amount.

    Default is independent of rates. Between dates, and from today to the first, `epe` is taken to be linear.

    Args:
        profile: From `exposure`. It warns if the dates stop well before the exposure does.
        default_curve: A `ql.DefaultProbabilityTermStructure`, or a handle to one.
        recovery: The share of the exposure that is recovered, from 0 to 1.
    """
    if not isinstance(profile, ExposureProfile):
        raise FgtError(f"`profile` must be the result of `exposure`, not {type(profile).__name__}")
    loss = 1 - number_between("recovery", recovery, 0.0, 1.0)
    survival = _survival(default_curve, (profile._reference, *profile._days))
    tail = profile._last_time - profile.times[-1]
    if profile.epe[-1] > 0 and tail > _SHORTEST_TAIL:
        left_out = f"{tail:.2f} years of exposure after {iso(profile._days[-1])}"
        warnings.warn(f"the CVA leaves out {left_out}: add later dates", stacklevel=2)
    epe = np.append(max(profile.npv, 0.0), profile.epe)
    return float(loss * -np.diff(survival) @ (epe[:-1] + epe[1:]) / 2)


def _survival(curve: Any, days: tuple[int, ...]) -> Floats:
    """The probability of surviving to each day, given survival to the first."""
    if not isinstance(curve, ql.DefaultProbabilityTermStructure | ql.DefaultProbabilityTermStructureHandle):
        raise FgtError(f"`default_curve` must be a default curve or its handle, not {type(curve).__name__}")
    try:
        start = curve.referenceDate().serialNumber()
        survival = np.array([curve.survivalProbability(ql.Date(max(day, start))) for day in days])
    except RuntimeError as error:
        raise FgtError(f"the default curve failed: {explained(error)}") from error
    if not (survival[0] > 0 and (np.diff(survival) <= 1e-14).all()):  # a flat stretch may rise by rounding
        raise FgtError("survival must start positive and never rise: check the default curve's quotes")
    return np.asarray(survival / survival[0])
