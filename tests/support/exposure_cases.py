"""Trades of every kind on a `Desk`, for the tests of exposure and of books."""

import QuantLib as ql

from ql_fgt import GaussianModel, MultiLegOption
from tests.support.desk import TARGET, THIRTY
from tests.support.reference_cases import A365, PAYER, exercise, schedule


def bond(desk, call=100.0, put=None):
    """Callable yearly; puttable on one of those dates and on one between coupons."""
    dates = schedule(ql.Date(12, 3, 2025), 5, "1Y", TARGET, ql.Following)
    rights = [(call, ql.Callability.Call, date) for date in dates.dates()[2:-1]]
    if put is not None:
        rights += [(put, ql.Callability.Put, date) for date in (dates[3], dates[1] + 100)]
    rights = [ql.Callability(ql.BondPrice(price, ql.BondPrice.Clean), *terms) for price, *terms in rights]
    return ql.CallableFixedRateBond(2, 1.0, dates, [0.03], THIRTY, ql.Following, 100.0, dates[0], rights)


def european(desk, swap, *settlement):
    return ql.Swaption(swap, ql.EuropeanExercise(TARGET.advance(desk.start, -2, ql.Days)), *settlement)


def cash_settled(desk):
    return ql.Swaption(
        desk.swap(), desk.exercise(), ql.Settlement.Cash, ql.Settlement.CollateralizedCashPrice
    )


def overnight_swap(desk, lag=0, averaging=ql.RateAveraging.Compound):
    terms = 0.0, lag, ql.Following, TARGET, False, averaging
    return ql.OvernightIndexedSwap(PAYER, 1.0, desk.schedule("1Y"), 0.027, ql.Actual360(), desk.estr, *terms)


def against_fixed(desk, floating, rights=None, **terms):
    fixed = ql.FixedRateLeg(desk.schedule("1Y"), THIRTY, [1.0], [0.026])
    return MultiLegOption([fixed, floating], [True, False], rights or desk.exercise(), **terms)


def collared_ibor(desk):
    return ql.IborLeg([1.0], desk.schedule("6M"), desk.euribor, caps=[0.035], floors=[0.02])


def capped_overnight(desk):
    return ql.OvernightLeg([1.0], desk.schedule("1Y"), desk.estr, caps=[0.035])


def single_payment(desk, amount=100.0, days=3650):
    return ql.Swap([[ql.SimpleCashFlow(amount, desk.today + days)]], [False])


def hazard(desk, rate=0.02):
    return ql.FlatHazardRate(desk.today, ql.QuoteHandle(ql.SimpleQuote(rate)), A365)


def every(desk, step, days=1900):
    return [desk.today + day for day in range(0, days, step)]


TRADES = {
    "bermudan": lambda d: d.swaption(),
    "european": lambda d: european(d, d.swap()),
    "american": lambda d: ql.Swaption(d.swap(), ql.AmericanExercise(d.today, d.start + 800)),
    "cash settled": cash_settled,
    "fixed before exercise": lambda d: ql.Swaption(d.swap(), exercise(d.schedule("1Y"), TARGET)),
    "overnight": lambda d: ql.Swaption(overnight_swap(d, lag=2), d.exercise()),
    "averaged": lambda d: ql.Swaption(overnight_swap(d, averaging=ql.RateAveraging.Simple), d.exercise()),
    "lookback": lambda d: against_fixed(d, ql.OvernightLeg([1.0], d.schedule("1Y"), d.estr, lookbackDays=5)),
    "collared": lambda d: against_fixed(d, collared_ibor(d)),
    "capped overnight": lambda d: against_fixed(d, capped_overnight(d)),
    "fees and notice": lambda d: against_fixed(
        d,
        ql.IborLeg([1.0], d.schedule("6M"), d.euribor),
        d.exercise(notice_days=30),
        fees=0.003,
        notice=ql.Period("1M"),
    ),
    "callable": bond,
    "callable and puttable": lambda d: bond(d, 101.0, 99.5),
    "swap": lambda d: d.swap(),
}

MODELS = {
    "hull white": lambda d: d.hull_white,
    "g2": lambda d: d.g2,
    "rho minus one": lambda d: ql.G2(d.discount, 0.5, 0.02, 0.1, 0.015, -1.0),
    "singular": lambda d: ql.G2(d.discount, 0.1, 0.02, 0.1, 0.01, -1.0),
    "stepped": lambda d: GaussianModel(d.discount, [0.03], [[0.0, 0.012]], step_dates=[d.today + 200]),
    "three factors": lambda d: GaussianModel(
        d.discount, [0.03, 0.3, 1.2], [0.008, 0.009, 0.007], [[1, -0.5, 0.2], [-0.5, 1, -0.4], [0.2, -0.4, 1]]
    ),
}
