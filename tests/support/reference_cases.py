"""Reference trades built from QuantLib alone. `make references` writes their prices to reference_values.json.

    swaption, model = CASES["paper_2018"]()     # sets QuantLib's evaluation date

The paper prints its model parameters and strikes but not its curves, so the two paper cases use
made-up curves at the level of those days. All nominals are 1 unless the case says otherwise.
"""

import json
from pathlib import Path

import QuantLib as ql

REFERENCE = json.loads(Path(__file__).with_name("reference_values.json").read_text())
A365 = ql.Actual365Fixed()
PAYER, RECEIVER = ql.Swap.Payer, ql.Swap.Receiver
PAPER_2018 = (0.764924667, 0.064510503, 0.352480535, 0.043555081, -0.988465395)
PAPER_2019 = (1.557180934, 0.010574543, 0.080090711, 0.008692398, -0.900422625)
USD = ql.UnitedStates(ql.UnitedStates.GovernmentBond)


def set_today(day, month, year):
    today = ql.Date(day, month, year)
    ql.Settings.instance().evaluationDate = today
    return today


def curve(today, zero_rates, shift=0.0):
    """Continuous zero rates at 0, 1, 2, 5, 10 and 60 years, linear between."""
    dates = [today + ql.Period(y, ql.Years) for y in (0, 1, 2, 5, 10, 60)]
    return ql.YieldTermStructureHandle(ql.ZeroCurve(dates, [r + shift for r in zero_rates], A365))


def schedule(start, years, tenor, calendar, convention=ql.ModifiedFollowing):
    return ql.Schedule(
        start,
        start + ql.Period(years, ql.Years),
        ql.Period(tenor),
        calendar,
        convention,
        convention,
        ql.DateGeneration.Forward,
        False,
    )


def exercise(fixed_schedule, calendar, notice_days=0, skip=0):
    starts = list(fixed_schedule)[skip:-1]
    return ql.BermudanExercise(
        [calendar.advance(d, -notice_days, ql.Days) if notice_days else d for d in starts]
    )


def vanilla(side, start, years, fixed_tenor, strike, index, notice_days=0, skip=0, spread=0.0, calendar=None):
    calendar = calendar or index.fixingCalendar()
    fixed = schedule(start, years, fixed_tenor, calendar)
    floating = schedule(start, years, str(index.tenor()), calendar)
    swap = ql.VanillaSwap(
        side,
        1.0,
        fixed,
        strike,
        ql.Thirty360(ql.Thirty360.BondBasis),
        floating,
        index,
        spread,
        index.dayCounter(),
    )
    return ql.Swaption(swap, exercise(fixed, calendar, notice_days, skip))


def paper(today, zeros, basis, strike, params):
    """5 years, quarterly on both legs, 19 exercise dates, separate forecast curve."""
    index = ql.IborIndex(
        "USD3M",
        ql.Period("3M"),
        2,
        ql.USDCurrency(),
        USD,
        ql.ModifiedFollowing,
        False,
        ql.Actual360(),
        curve(today, zeros, basis),
    )
    swaption = vanilla(
        RECEIVER, USD.advance(today, 2, ql.Days), 5, "3M", strike, index, notice_days=2, skip=1
    )
    return swaption, ql.G2(curve(today, zeros), *params)


def paper_2018():
    return paper(
        set_today(20, 9, 2018), (0.020, 0.0245, 0.0265, 0.0275, 0.028, 0.028), 0.003, 0.030564, PAPER_2018
    )


def paper_2019():
    return paper(
        set_today(5, 12, 2019), (0.0158, 0.0145, 0.0138, 0.0137, 0.015, 0.017), 0.0022, 0.015875, PAPER_2019
    )


def textbook(params=(0.1, 0.01, 0.2, 0.013, -0.5), strike=0.05, model=ql.G2):
    """1 into 5 years, annual exercise, one flat curve."""
    today = set_today(15, 9, 2016)
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04875825, A365))
    return vanilla(PAYER, ql.Date(19, 9, 2017), 5, "1Y", strike, ql.Euribor6M(flat)), model(flat, *params)


def euro(
    years, fixed_tenor, index_type, side, strike, params, zeros=(0.022, 0.021, 0.022, 0.025, 0.028, 0.026)
):
    today = set_today(16, 6, 2025)
    index = index_type(curve(today, zeros, 0.0015))
    return (
        vanilla(side, ql.Date(18, 6, 2025), years, fixed_tenor, strike, index, notice_days=5, skip=1),
        ql.G2(curve(today, zeros), *params),
    )


def sofr(payment_lag=2):
    today = set_today(16, 6, 2025)
    discount = curve(today, (0.043, 0.040, 0.037, 0.036, 0.039, 0.038))
    dates = schedule(ql.Date(18, 6, 2025), 10, "1Y", USD)
    swap = ql.OvernightIndexedSwap(
        PAYER, 1.0, dates, 0.039, ql.Actual360(), ql.Sofr(discount), 0.0, payment_lag
    )
    return ql.Swaption(swap, exercise(dates, USD, 2, 1)), ql.G2(discount, 0.6, 0.012, 0.04, 0.011, -0.75)


def amortising():
    today = set_today(16, 6, 2025)
    discount = curve(today, (0.022, 0.021, 0.022, 0.025, 0.028, 0.026))
    index, target = ql.Euribor6M(discount), ql.TARGET()
    fixed, floating = (schedule(ql.Date(18, 6, 2025), 10, tenor, target) for tenor in ("1Y", "6M"))
    nominals = [1.0 - 0.09 * i for i in range(10)]
    swap = ql.NonstandardSwap(
        RECEIVER,
        nominals,
        [n for n in nominals for _ in range(2)],
        fixed,
        [0.024 + 0.001 * i for i in range(10)],
        ql.Thirty360(ql.Thirty360.BondBasis),
        floating,
        index,
        [1.0] * 20,
        [0.001] * 20,
        ql.Actual360(),
    )
    return ql.NonstandardSwaption(swap, exercise(fixed, target, 2, 1)), ql.G2(
        discount, 0.5, 0.009, 0.05, 0.008, -0.7
    )


CASES = {
    "paper_2018": paper_2018,
    "paper_2019": paper_2019,
    "textbook": textbook,
    "textbook_far_out": lambda: textbook(strike=0.075),
    "twin_factors": lambda: textbook((0.05, 0.0094, 0.050001, 0.0094, -0.763)),
    "rho_minus_one": lambda: textbook((0.5, 0.02, 0.1, 0.015, -1.0)),
    "rho_plus_one": lambda: textbook((0.5, 0.005, 0.1, 0.006, 1.0)),
    "tiny_reversion": lambda: textbook((1e-7, 0.006, 0.8, 0.01, -0.6)),
    "hull_white": lambda: textbook((0.048696, 0.0058904), model=ql.HullWhite),
    "long_30y": lambda: euro(30, "1Y", ql.Euribor6M, RECEIVER, 0.027, (0.4, 0.008, 0.02, 0.008, -0.7)),
    "monthly_10y": lambda: euro(10, "1M", ql.Euribor1M, PAYER, 0.029, (0.5, 0.009, 0.05, 0.008, -0.7)),
    "negative_rates": lambda: euro(
        10,
        "1Y",
        ql.Euribor6M,
        RECEIVER,
        -0.002,
        (0.3, 0.004, 0.03, 0.006, -0.8),
        zeros=(-0.006, -0.006, -0.0058, -0.005, -0.003, 0.001),
    ),
    "sofr_10y": sofr,
    "amortising": amortising,
}
