"""`ExposureProfile`, which `exposure` returns, and the credit charges `cva` and `dva`."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats
from ql_fgt._base.checks import number_between
from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import Table, Tabular
from ql_fgt._base.warning import FgtApproximationWarning, warn
from ql_fgt._exposure.running_statistics import BatchSums, Statistics
from ql_fgt._exposure.shares import Allocation
from ql_fgt._readers.market import explained, iso

DefaultCurve: TypeAlias = ql.DefaultProbabilityTermStructure | ql.DefaultProbabilityTermStructureHandle
# A step of more days than this, which is just over half a year, may be too long for the trapezoid rule.
_LONG_STEP = 190
# Exposure jumps at payments, so the trapezoid rule with n steps has a relative error of about 1/n.
_FEW_STEPS = 20


class CreditBasis(NamedTuple):
    """The data that a profile keeps in order to compute credit charges."""

    days: Sequence[int]  # These run from the curve's reference date to the last date.
    owed_to_us: BatchSums
    owed_by_us: BatchSums
    # Exposure lasts this long after the last date. It is 0 if the rest is too short to warn of.
    years_left: float
    secured: bool  # This is true under a margin agreement.


@dataclass(frozen=True, eq=False)
class ExposurePaths:
    """Every path, in arrays of shape (dates, paths).

    Attributes:
        values: What the netting set is worth on the date, before collateral and not discounted.
        discounts: The path's own discount factor from today.
        cash_paid: The net cash received up to the date, discounted along the path.
        states: The model's factors, which start at zero and have no drift but their reversion. Shape
            (dates, paths, factors).
        collateral: What a default on the date would set against `values`, not discounted. Zero with no agreement.
    """

    values: Floats
    discounts: Floats
    cash_paid: Floats
    states: Floats
    collateral: Floats


@dataclass(frozen=True, eq=False, repr=False)
class ExposureProfile(Tabular):
    """Arrays by date, in currency. V is the value after the date's own exercises and payments, less collateral.

    Attributes:
        times: The dates as year fractions from the reference date of the model's curve.
        epe: The expected positive exposure E[D max(V, 0)], where D discounts to today along the path.
        ene: The expected negative exposure E[D min(V, 0)], which is not positive.
        epe_error: The standard error of `epe`.
        pfe: The `quantile` of max(V, 0) under the risk-neutral measure, not discounted.
        exercised: The risk-neutral share of paths that have exercised; with several options, the mean of their shares.
        cash_paid: The expected discounted net cash received so far.
        npv: Today's value of the netting set. On each date `epe + ene + collateral + cash_paid` estimates it.
        quantile: The quantile at which `pfe` is measured.
        paths: Every path, if `keep_paths` was set.
        collateral: The expected discounted collateral that a close-out finds, less any unpaid flows. Negative if we
            have posted it.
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
    collateral: Floats
    _days: tuple[int, ...]
    _credit: CreditBasis
    _names: tuple[Hashable, ...]
    _allocation: Allocation

    @property
    def dates(self) -> tuple[ql.Date, ...]:
        """The dates that were requested."""
        return tuple(map(ql.Date, self._days))

    @property
    def epe_by_trade(self) -> dict[Hashable, Floats]:
        """Each position's share of `epe` on each date, by the position's name. The shares add up to `epe`.

        A share is the position's discounted value, less its part of the collateral, on the paths where the whole set
        is owed to us. So a hedge's is negative. The first use of any share simulates the paths again, trade by trade.
        """
        return self._by_name(self._allocation.shares.positive)

    @property
    def ene_by_trade(self) -> dict[Hashable, Floats]:
        """Each position's share of `ene` on each date, by the position's name. The shares add up to `ene`."""
        return self._by_name(self._allocation.shares.negative)

    def _by_name(self, by_day: dict[int, Floats]) -> dict[Hashable, Floats]:
        """Return each position's shares on the requested dates, by name, given all positions' shares by day."""
        return dict(zip(self._names, np.array([by_day[day] for day in self._days]).T, strict=True))

    def to_dict(self) -> dict[str, list[Any]]:
        """Return columns with a row for each date, for `pandas.DataFrame`.

        There is a `collateral` column only under a margin agreement.
        """
        names = [name for name in Statistics._fields if name != "collateral" or self._credit.secured]
        columns = {name: getattr(self, name).tolist() for name in names}
        return {"date": [date.to_date() for date in self.dates], **columns}

    def __repr__(self) -> str:
        return f"ExposureProfile(npv={self.npv!r}, {len(self._days)} dates, peak epe {self.epe.max():.6g})"

    def _sections(self) -> list[Table | str]:
        return [Table(self.to_dict())]


class CreditCharge(float):
    """A CVA or a DVA. It is a float, and arithmetic on it gives plain floats.

    Attributes:
        error: Its standard error, which allows for the correlation between the dates of a path.
    """

    error: float
    _names: tuple[Hashable, ...]
    _allocation: Allocation
    _weights: dict[int, float]  # These weight each day's exposure in the charge.
    _is_cva: bool

    @property
    def by_trade(self) -> dict[Hashable, float]:
        """Each position's share of the charge, by the position's name. The shares add up to the charge."""
        shares = self._allocation.shares
        by_day, sign = (shares.positive, 1.0) if self._is_cva else (shares.negative, -1.0)
        totals = sign * np.array(list(self._weights.values())) @ [by_day[day] for day in self._weights]
        return dict(zip(self._names, totals.tolist(), strict=True))


def cva(profile: ExposureProfile, default_curve: DefaultCurve, recovery: float) -> CreditCharge:
    """Return the CVA: the expected loss from the counterparty's default up to the profile's last date.

    Default is independent of rates. Between dates, and from today to the first, `epe` is taken to be linear.
    Under a margin period the dates are a period apart, whichever were requested.

    Args:
        profile: The result of `exposure`. A warning is given if its dates stop well before the exposure does.
        default_curve: The counterparty's `ql.DefaultProbabilityTermStructure`, or a handle to one.
        recovery: The share of the exposure that is recovered, from 0 to 1.

    Returns:
        A positive amount, to take off the value. It is a float with its standard error as `error`,
        and each position's share in `by_trade`.

    Raises:
        FgtError: If an argument is of the wrong kind, or the default curve does not cover the dates.
    """
    return _charge("CVA", profile, default_curve, recovery)


def dva(profile: ExposureProfile, default_curve: DefaultCurve, recovery: float) -> CreditCharge:
    """Return the DVA: the counterparty's expected loss from our own default. It is `cva` with `-ene` for `epe`.

    Args:
        profile: The result of `exposure`. A warning is given if its dates stop well before the exposure does.
        default_curve: Our own `ql.DefaultProbabilityTermStructure`, or a handle to one.
        recovery: The share of what we owe that the counterparty recovers, from 0 to 1.

    Returns:
        A positive amount, to add to the value. It is a float with its standard error as `error`,
        and each position's share in `by_trade`.

    Raises:
        FgtError: If an argument is of the wrong kind, or the default curve does not cover the dates.
    """
    return _charge("DVA", profile, default_curve, recovery)


def _charge(name: str, profile: ExposureProfile, curve: DefaultCurve, recovery: float) -> CreditCharge:
    """Return (1 - recovery) * sum over steps of (default probability in the step) * (mean exposure at its two ends)."""
    if not isinstance(profile, ExposureProfile):
        raise FgtError(f"`profile` must be the result of `exposure`, not {type(profile).__name__}")
    credit, is_cva = profile._credit, name == "CVA"
    owed = credit.owed_to_us if is_cva else credit.owed_by_us
    loss = 1 - number_between("recovery", recovery, 0.0, 1.0)
    losses = loss * -np.diff(_survival(curve, credit.days))
    if credit.years_left and (credit.secured or owed.any_on(-1)):
        left_out = f"{credit.years_left:.2f} years of exposure after {iso(credit.days[-1])}"
        size = _size_of_tail(credit, owed, losses)
        warn(FgtApproximationWarning, f"the {name} leaves out {left_out}: add later dates{size}")
    _warn_of_sparse_dates(name, credit.days, owed, losses)
    # These are the weights of the trapezoid rule.
    weights = (np.append(losses, 0.0) + np.append(0.0, losses)) / 2
    mean, error = owed.mean_and_error(weights)
    charge = CreditCharge(mean)
    charge.error, charge._is_cva = error, is_cva
    charge._names, charge._allocation = profile._names, profile._allocation
    charge._weights = dict(zip(credit.days, weights.tolist(), strict=True))
    return charge


def _total_exposure(owed: BatchSums, days: int, places: slice) -> float:
    """Return the sum of the expected exposures on the days with these indices."""
    weights = np.zeros(days)
    weights[places] = 1.0
    return abs(owed.mean_and_error(weights)[0])


def _size_of_tail(credit: CreditBasis, owed: BatchSums, losses: Floats) -> str:
    """Return a sentence on what the years after the last date would add, if the profile can tell."""
    days = credit.days
    if len(days) < 2 or not (last := _total_exposure(owed, len(days), slice(-1, None))):
        return ""
    size = last * losses[-1] * credit.years_left * 365 / (days[-1] - days[-2])
    return f". At that date's exposure and default rate, those years would add {size:.2g}"


def _warn_of_sparse_dates(name: str, days: Sequence[int], owed: BatchSums, losses: Floats) -> None:
    """Warn of the first step that is long enough to hide a payment or a hump in the exposure.

    A step with no exposure at either end is taken to lie after the trades' end.
    """
    for step in np.flatnonzero(np.diff(days) > max(_LONG_STEP, (days[-1] - days[0]) / _FEW_STEPS)).tolist():
        if not step or owed.any_on(step) or owed.any_on(step + 1):
            share = losses[step] * _total_exposure(owed, len(days), slice(step, step + 2)) / 2
            warn(
                FgtApproximationWarning,
                f"the {name} takes exposure to be linear from {iso(days[step])} to {iso(days[step + 1])}, which can "
                "put it out by far more than its `error`: give dates that are closer together than the coupons. "
                f"That step contributes {share:.2g} of the {name}",
            )
            return


def _survival(curve: Any, days: Sequence[int]) -> Floats:
    """Return the probability of surviving to each day, given survival to the first."""
    if not isinstance(curve, DefaultCurve):
        raise FgtError(f"`default_curve` must be a default curve or its handle, not {type(curve).__name__}")
    try:
        start = curve.referenceDate().serialNumber()
        survival = np.array([curve.survivalProbability(ql.Date(max(day, start))) for day in days])
    except RuntimeError as error:
        raise FgtError(f"the default curve failed: {explained(error)}") from error
    # A flat stretch may rise by a rounding error.
    if not (survival[0] > 0 and (np.diff(survival) <= 1e-14).all()):
        raise FgtError("survival must start positive and never rise: check the default curve's quotes")
    return np.asarray(survival / survival[0])
