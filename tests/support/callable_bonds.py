"""A five-year bond, and schedules of calls and puts on it."""

import QuantLib as ql

from ql_fgt import FgtCallableBondEngine
from tests.support.desk import TARGET, THIRTY
from tests.support.reference_cases import schedule

CALL, PUT = ql.Callability.Call, ql.Callability.Put
ISSUE, FACE = ql.Date(12, 3, 2025), 1000.0
DATES = schedule(ISSUE, 5, "1Y", TARGET, ql.Following)


def right(kind, date, amount=100.0, quoted=ql.BondPrice.Clean):
    return ql.Callability(ql.BondPrice(amount, quoted), kind, date)


def callable_bond(rights, model=None, *, coupon=0.03, ex_days=0, tolerance=1e-9):
    ex_coupon = (ql.Period(ex_days, ql.Days), ql.NullCalendar()) if ex_days else ()
    bond = ql.CallableFixedRateBond(
        2, FACE, DATES, [coupon], THIRTY, ql.Following, 100.0, ISSUE, rights, *ex_coupon
    )
    if model is not None:
        bond.setPricingEngine(FgtCallableBondEngine(model, tolerance=tolerance))
    return bond


def calls(amount=100.0):
    return [right(CALL, date, amount) for date in DATES.dates()[2:-1]]


SCHEDULES = {
    "calls": calls,
    "puts": lambda: [right(PUT, date, 101.0) for date in DATES.dates()[1:-1]],
    "both": lambda: [right(CALL, DATES[1], 102.0), right(PUT, DATES[2], 99.0), right(CALL, DATES[3])],
    "both on a day": lambda: [
        right(k, d, p) for d in DATES.dates()[2:4] for k, p in ((CALL, 101.0), (PUT, 99.5))
    ],
    "clean between coupons": lambda: [right(CALL, date + 150) for date in DATES.dates()[1:-1]],
    "dirty between coupons": lambda: [
        right(CALL, d + 150, 101.0, ql.BondPrice.Dirty) for d in DATES.dates()[1:-1]
    ],
    "at maturity": lambda: [right(CALL, DATES[3]), right(CALL, DATES[5], 99.0)],
}
