"""A two-way margin agreement along the paths.

On a value V the agreement requires the balance  max(V - threshold, 0) - max(-V - own_threshold, 0).  A call moves
the balance there unless the move is under the minimum transfer. A default finds the balance of the last call
that was met, a margin period earlier.
"""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._exposure.netting import PathValues


class Margin(NamedTuple):
    """An agreement on the model's clock. Amounts are in currency, and collateral that we hold is positive."""

    threshold: float
    own_threshold: float
    minimum_transfer: float
    independent_amount: float
    balance: float | None  # This is today's balance, or None if it is what the thresholds require.
    flows_paid: bool  # This says whether the trades still pay during the margin period.
    calls: frozenset[float]  # These are the times of the calls that matter, including today's.
    # This gives the time of the last call that was met, for each day on which exposure is measured.
    last_calls: Mapping[int, float]


class _Call(NamedTuple):
    """The collateral balance on each path after a margin call, and the cash received up to then."""

    balance: Floats
    cash: Floats  # as in `PathValues`


class MarginAccount:
    """The collateral on one block of paths. `last_time` is that of the trades' last payment.

    With `weights`, of shape (trades, 1), values and collateral have a row for each trade, as `shares` describes.
    """

    def __init__(self, margin: Margin, last_time: float, weights: Floats | float = 1.0) -> None:
        self._margin, self._last_time, self._weights = margin, last_time, weights
        self._balance: Floats | None = None
        self._calls: dict[float, _Call] = {}
        self._uses_left = Counter(margin.last_calls.values())

    def record(self, values: PathValues) -> None:
        """Make the call of this time, if there is one. Today's leaves the given balance, or else is met in full."""
        margin, time, value = self._margin, values.now.time, _total(values.value)
        if time not in margin.calls:
            return
        required = np.maximum(value - margin.threshold, 0.0) - np.maximum(-value - margin.own_threshold, 0.0)
        balance = required * (values.value / np.where(required, value, 1.0))
        if self._balance is None:
            if margin.balance is not None:
                balance = balance + self._weights * (margin.balance - required)
        elif time < self._last_time:
            # Once no trade is left, all collateral is returned, however small the amount.
            is_small = np.abs(required - _total(self._balance)) < margin.minimum_transfer
            balance = np.where(is_small, self._balance, balance)
        self._balance = balance
        if self._uses_left[time]:
            self._calls[time] = _Call(balance, values.cash)

    def held(self, day: int, values: PathValues) -> Floats:
        """Return the collateral that is set against the value in a default on this measured day.

        Call this only once for each day, because a margin call is forgotten after its last use.
        """
        time = self._margin.last_calls[day]
        self._uses_left[time] -= 1
        call = self._calls[time] if self._uses_left[time] else self._calls.pop(time)
        held = call.balance + self._weights * (
            self._margin.independent_amount if time < self._last_time else 0.0
        )
        if not self._margin.flows_paid:
            held -= (values.cash - call.cash) / values.discount
        return held


def _total(amounts: Floats) -> Floats:
    """Return the whole set's amount on each path, from one that may have a row for each trade."""
    return amounts if amounts.ndim == 1 else np.asarray(amounts.sum(axis=0))
