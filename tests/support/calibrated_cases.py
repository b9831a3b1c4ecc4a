"""Ordinary trades under the G2 parameters that calibrations return, and bonds with daily calls.

    swaption, model = CALIBRATED["annual_10y"]()     # sets QuantLib's evaluation date

Of the prices in calibrated_values.json, the annual two are the reference pricer's. It is too slow for the others,
which are this package's own at a tolerance of 1e-10, and so show only that a price has not moved.
"""

import json
from pathlib import Path

import QuantLib as ql

from tests.support.reference_cases import PAYER, RECEIVER, curve, schedule, set_today, vanilla

CALIBRATED_VALUES = json.loads(Path(__file__).with_name("calibrated_values.json").read_text())
USUAL = (0.5, 0.009, 0.05, 0.008, -0.7)
AT_BOUND = (0.4296, 0.005785, 0.03371, 0.007548, -1.0)  # from ql_fgt.calibrate
NEAR_BOUND = (0.7107, 0.011905, 0.04095, 0.010092, -0.99999997)  # from QuantLib's Levenberg-Marquardt
OFFSETTING = (0.06302, 0.14816, 0.05802, 0.15197, -1.0)  # from ql_fgt.calibrate
ZEROS = (0.022, 0.021, 0.022, 0.025, 0.028, 0.026)
START = ql.Date(18, 6, 2026)


def swaption(side, years, period, index, params):
    """Into a 2.9% swap that starts in a year, with a right at the start of each fixed period."""
    today = set_today(16, 6, 2025)
    trade = vanilla(side, START, years, period, 0.029, index(curve(today, ZEROS, 0.001)), notice_days=2)
    return trade, ql.G2(curve(today, ZEROS), *params)


def daily_bond(years, non_call, params=USUAL):
    """3.2% semiannual, callable at par on every business day after `non_call` years."""
    today = set_today(16, 6, 2025)
    dates = schedule(today, years, "6M", ql.NullCalendar(), ql.Unadjusted)
    days = ql.TARGET().businessDayList(dates[2 * non_call], dates[2 * years] - 1)
    par = ql.BondPrice(100.0, ql.BondPrice.Clean)
    calls = [ql.Callability(par, ql.Callability.Call, day) for day in days]
    thirty = ql.Thirty360(ql.Thirty360.BondBasis)
    bond = ql.CallableFixedRateBond(2, 100.0, dates, [0.032], thirty, ql.Unadjusted, 100.0, today, calls)
    return bond, ql.G2(curve(today, ZEROS), *params)


CALIBRATED = {
    "annual_10y": lambda: swaption(PAYER, 10, "1Y", ql.Euribor6M, AT_BOUND),
    "quarterly_10y": lambda: swaption(RECEIVER, 10, "3M", ql.Euribor3M, NEAR_BOUND),
    "monthly_5y": lambda: swaption(PAYER, 5, "1M", ql.Euribor1M, AT_BOUND),
    "annual_30y": lambda: swaption(RECEIVER, 30, "1Y", ql.Euribor6M, OFFSETTING),
}
DAILY = {"daily_5nc1": lambda: daily_bond(5, 1), "daily_30nc5": lambda: daily_bond(30, 5)}
