"""The two stages of reading an instrument: a market-independent `Trade`, and its `Reading` in one market."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ql_fgt._base.errors import FgtError
from ql_fgt._fit.adjusters.marks import Marks
from ql_fgt._fit.bootstrap.targets import QuotedTargets
from ql_fgt._induction.limits import MAX_RIGHTS
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._readers.market import Dates, Market
from ql_fgt._readers.terms import Terms
from ql_fgt._risk.pricing import Job

DROPPED_BY_SETTING = (
    "That is QuantLib's default: set ql.Settings.instance().includeReferenceDateEvents = True to count it"
)


class Reading(NamedTuple):
    """An instrument in one market, as plain data. Days are QuantLib's serial numbers."""

    contract: Contract
    days: tuple[int, ...]  # These are the decision days of the contract's rights.
    reference: int  # This is the reference date of the model's curve, which is time 0.
    settlement_discount: float = 1.0  # For a bond, this is the discount factor to its settlement date.
    # For a bond, this many of the contract's last coupons are options to postpone a redemption. They depend on the
    # discount curve, not on a forecast curve.
    postponements: int = 0
    # If a right that is decided today is left out, this sentence gives the rule that leaves it out.
    dropped_today: str = ""
    # The calibration targets are set if the engine has vols and the price depends on them.
    targets: QuotedTargets | None = None
    marks: tuple[Marks, ...] = ()  # These give the market values to which coupons are adjusted.

    def job(self, model: FactorModel, *, npv_only: bool = False) -> Job:
        """Return the `Job` that prices this reading under the model."""
        return Job(self.contract, self.targets, model, npv_only, marks=self.marks)

    @property
    def is_plain(self) -> bool:
        """Whether only the calibration targets need vols. A dropped right and options in coupons need others too."""
        return not (self.dropped_today or self.contract.has_coupons)

    def with_rights(self, kept: list[int]) -> "Reading":
        """Return the same reading with only the rights at these increasing indices."""
        contract = self.contract.with_rights(np.array(kept, np.int64))
        return self._replace(contract=contract, days=tuple(self.days[right] for right in kept))


class Trade(ABC):
    """An instrument's dates and amounts. It holds no reference to the instrument's proxy, which holds it."""

    dates: Dates
    indexes: Sequence[Any] = ()  # A reading uses the curves of these `ql.IborIndex`es.
    observables: Sequence[Any] = ()  # A reading depends only on these and on the model's curve.
    hides_settlement = False  # This is true if settlement is assumed to be physical but may be in cash.

    def expires_on(self, day: int) -> bool:
        """Return whether the trade is an option whose last exercise date is this day."""
        return False

    @abstractmethod
    def read(self, market: Market) -> Reading:
        """Return the trade's contract in this market."""


def check_right_count(count: int) -> None:
    """Raise FgtError if there are more than `MAX_RIGHTS` exercise dates."""
    if count > MAX_RIGHTS:
        raise FgtError(f"{count} exercise dates are more than the limit of {MAX_RIGHTS}: use fewer")


def reading_of(terms: Terms, held: Terms, days: list[int], owners: list[int], nominal: float) -> Reading:
    """Return a reading whose rights, on the sorted `days`, deliver `terms`, and which holds `held` in any case.

    A right before the curve's reference date has time 0.
    """
    market = terms.market
    early = bisect_left(days, market.reference)
    times = np.array([0.0] * early + market.times.of_days(days[early:]), float)
    contract = Contract(
        times,
        np.array(owners, np.int64),
        terms.flows(),
        nominal,
        terms.coupons(),
        held=held.flows(),
        held_coupons=held.coupons(),
    )
    return Reading(contract, tuple(days), market.reference)
