"""The first of two stages in reading an instrument: what does not depend on the market."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._induction.problem import MAX_RIGHTS
from ql_fgt._model.contract import NO_FLOWS, Contract
from ql_fgt._readers.coupons.flow import Flow
from ql_fgt._readers.market import Dates, Market
from ql_fgt._readers.terms import Terms


class Reading(NamedTuple):
    """An instrument in one market, as plain data. Days are QuantLib's serial numbers."""

    contract: Contract
    days: tuple[int, ...]  # of the contract's rights
    reference: int  # the model curve's reference date, which is time 0
    settlement_discount: float = 1.0  # a bond's: the discount factor to its settlement date


class ValuesReader(NamedTuple):
    """Reads a contract's `market_values` in many markets: as little as it can in each, and the rest at the end."""

    read: Callable[[], Any]  # some numbers
    to_values: Callable[[Floats], Floats]  # from shape (markets, numbers) to (markets, values)


class Trade(ABC):
    """An instrument's dates and amounts. It holds no reference to the instrument's proxy, which holds it."""

    def __init__(self) -> None:
        self.dates = Dates()
        # With the model's curve, all that an option's reading depends on.
        self.observables: list[Any] = []

    @abstractmethod
    def read(self, market: Market) -> Reading:
        """The second stage: the contract in this market."""


def held_flows(terms: Terms, nominal: float, market: Market) -> Reading:
    """A contract with no rights."""
    contract = Contract(np.empty(0), np.empty(0, np.int64), NO_FLOWS, nominal, held=terms.flows())
    return Reading(contract, (), market.reference)


def check_right_count(count: int) -> None:
    if count > MAX_RIGHTS:
        raise FgtError(f"{count} exercise dates are more than the limit of {MAX_RIGHTS}: use fewer")


def right_times(days: list[int], market: Market) -> Floats:
    """The model has no uncertainty before its curve starts, so a live right before then has time 0."""
    check_right_count(len(days))
    return np.array(market.times.of_days(market.not_before_start(days)), float)


def largest_nominal(flows: Sequence[Flow]) -> float:
    """Of the coupons; failing those, the largest plain amount."""
    nominal = max([abs(flow.nominal or 0.0) for flow in flows], default=0.0)
    return (
        nominal or max((abs(flow.proxy.amount()) for flow in flows if type(flow) is Flow), default=0.0) or 1.0
    )
