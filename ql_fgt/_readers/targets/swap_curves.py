"""The curves of the market's swaps. They carry no spread.

A representative swap may outlast the trade, and so outlast its curves. They are then extrapolated whether or not they
allow it, so that a price does not depend on a setting that the trade itself has no need of.
"""

from contextlib import suppress
from itertools import repeat
from typing import Any

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._model.contract import Flows
from ql_fgt._readers.bindings import native
from ql_fgt._readers.market import Dates, Market, iso
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.trades.trade import Trade


class SwapCurves:
    """The curves as they stand, for one trade's targets."""

    def __init__(self, model: ModelReader, trade: Trade) -> None:
        self.market, self._trade = Market(model.curves._replace(oas=None), trade.dates), trade
        self.oas: float = model.curves.oas.value() if model.curves.oas else 0.0

    def discounts(self, days: Ints) -> Floats:
        """Return the discount factors from these days back to the reference date, without the engine's `oas`."""
        return relative_discounts(
            self.market.curves.discounting(), days, self.market.reference, self._trade.dates
        )

    def forecasts(self, days: Ints) -> Floats:
        """Return the discount factors of the trade's forecast curve on these days."""
        curve = forecast_curve(self._trade, self.market.curves.own)
        return extrapolated_discounts(curve, days, self._trade.dates)

    def times(self, days: Ints) -> Floats:
        """Return the model's time to each of these days."""
        return np.array(self.market.times.of_days(days.tolist()), float)

    def last_day(self) -> int:
        """Return the last day that both curves cover without extrapolation."""
        curves = self.market.curves.discounting(), forecast_curve(self._trade, self.market.curves.own)
        return min(int(curve.maxDate().serialNumber()) for curve in curves)

    def unit_payments(self, days: Ints, first: Ints, last: Ints) -> Flows:
        """Return a payment of 1 on each day, for the targets `first` to `last`."""
        times, zeros = self.times(days), np.zeros(len(days))
        return Flows(self.discounts(days), times, times, times, zeros, zeros, first, last)


def forecast_curve(trade: Trade, default: Any) -> Any:
    """Return the curve of the trade's index, or of the first by name if it has several, or else the default."""
    for index in sorted(trade.indexes, key=lambda index: str(index.name())):
        with suppress(RuntimeError):  # An index whose coupons have all fixed needs no working curve.
            curve = index.forwardingTermStructure()
            curve.maxDate()
            return curve
    return default


def extrapolated_discounts(curve: Any, days: Ints, dates: Dates) -> Floats:
    """Return the curve's discount factors on these days, extrapolated if need be. Each must be positive and finite."""
    read, listed = native.YieldTermStructureHandle_discount, map(dates.__getitem__, days.tolist())
    discounts = np.array(list(map(read, repeat(curve.this), listed, repeat(True))), float)
    if not (is_sound := (discounts > 0) & (discounts < np.inf)).all():
        raise FgtError(
            f"a curve gives no discount factor on {iso(int(days[~is_sound][0]))}: check its quotes"
        )
    return discounts


def relative_discounts(curve: Any, days: Ints, reference: int, dates: Dates) -> Floats:
    """Return the discount factors from these days back to the day `reference`."""
    discounts = extrapolated_discounts(curve, np.append(reference, days), dates)
    return np.asarray(discounts[1:] / discounts[0])
