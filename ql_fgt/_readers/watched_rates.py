"""Reads the inputs of break-even rates. The curves are sampled at once, and the schedules only on demand."""

from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._readers.coupon_legs import CouponLeg, coupon_legs, period_months
from ql_fgt._readers.market import Times, explaining
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.targets.swap_curves import extrapolated_discounts, forecast_curve
from ql_fgt._readers.targets.target_reader import last_payment
from ql_fgt._readers.trades.reading import trade_of
from ql_fgt._readers.trades.trade import Reading
from ql_fgt._risk.break_even_rates import BondYield, CurveSample, Periods, SwapRate, WatchedRates

_LATE_END = 7 / 365  # An accrual period may end up to this many years after it is paid.


class WatchedRatesReader:
    """A callable that returns the swap rate or bond yield of each right, in the market at its construction."""

    def __init__(self, instrument: Any, reading: Reading, model: ModelReader) -> None:
        self._instrument, self._days = instrument, reading.days
        try:
            with explaining():
                self._curves: CurveSample | str = _sampled_curves(instrument, reading, model)
        # The error is raised only if break-even rates are asked for, so that it does not prevent the price.
        except FgtError as error:
            self._curves = str(error)

    def __call__(self) -> WatchedRates:
        if isinstance(curves := self._curves, str):
            raise FgtError(f"the curves give no break-even rate: {curves}")
        with explaining():
            if isinstance(self._instrument, ql.Bond):
                return WatchedRates(
                    curves, self._days, (_bond_yield(self._instrument, curves.days),) * len(self._days)
                )
            by_day = getattr(self._instrument, "_fgt_swaps_by_day", {})
            rates = tuple(_swap_rate(by_day.get(day, self._instrument), curves.days) for day in self._days)
        return WatchedRates(curves, self._days, rates)


def _sampled_curves(instrument: Any, reading: Reading, model: ModelReader) -> CurveSample:
    """Return the curves sampled on every date of the trade, from its first right to its end."""
    trade, first = trade_of(instrument), max(reading.days[0], reading.reference)
    days = np.array(
        sorted({reading.reference, *(day for day in (*trade.dates, *reading.days) if day >= first)})
    )
    times = np.array(Times(model.curve, trade.dates).of_days(days.tolist()))
    end = max(last_payment(reading.contract), reading.contract.times[-1]) + _LATE_END
    days, times = days[times <= end], times[times <= end]
    discounting, oas = model.curves.discounting(), model.curves.oas
    logs = np.log(extrapolated_discounts(discounting, days, trade.dates))
    forecasting, log_forecasts = forecast_curve(trade, model.curve), logs
    if not isinstance(instrument, ql.Bond):
        live = np.maximum(days, forecasting.referenceDate().serialNumber())
        log_forecasts = np.log(extrapolated_discounts(forecasting, live, trade.dates))
    return CurveSample(days, times, logs - logs[0], log_forecasts, oas.value() if oas else 0.0)


def _swap_rate(instrument: Any, days: Ints) -> SwapRate:
    """Return the swap rate on the trade's own periods. If one kind of leg is missing, the other's periods are used."""
    legs = coupon_legs(instrument)
    fixed, floating = (
        legs.conventional_fixed or legs.main_floating,
        legs.main_floating or legs.conventional_fixed,
    )
    return SwapRate(_periods([fixed] if fixed else [], days), _periods([floating] if floating else [], days))


def _bond_yield(bond: Any, days: Ints) -> BondYield:
    """Return the periods and the compounding frequency that define a bond's yield."""
    legs = coupon_legs(bond)
    months = period_months(legs.conventional_fixed or legs.main_floating)
    return BondYield(_periods([*legs.fixed, *legs.floating], days), 12 / min(months, 12))


def _periods(legs: list[CouponLeg], days: Ints) -> Periods:
    """Return these legs' distinct periods or, with no legs, years of 365 days back from the last of `days`."""
    if not legs:
        ends = np.arange(days[-1], days[0] - 1, -365)[::-1]
        return Periods(ends - 365, ends, ends, np.ones(len(ends)), np.ones(len(ends)))
    start, end, payment, accrual, nominal = (
        np.concatenate([getattr(leg, name) for leg in legs]) for name in Periods._fields
    )
    _, kept = np.unique(end, return_index=True)
    kept = kept[start[kept] < end[kept]]
    return Periods(start[kept], end[kept], payment[kept], accrual[kept], nominal[kept])
