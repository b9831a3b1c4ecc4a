"""A SOFR curve, a 19 x 14 matrix of normal vols and a seasoned book, all on made-up quotes."""

import math
import random

import QuantLib as ql

from tests.support.reference_cases import A365, set_today

CALENDAR = ql.UnitedStates(ql.UnitedStates.SOFR)
RATE_YEARS = (2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30, 40, 50)
EXPIRY_MONTHS = (1, 2, 3, 6, 9, 12, 18, 24, 36, 48, 60, 72, 84, 96, 120, 180, 240, 300, 360)
SWAP_YEARS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 15, 20, 25, 30)


def _tenor(months):
    return f"{months}M" if months % 12 else f"{months // 12}Y"


def _vol(expiry, length):
    return 0.0068 + 0.0036 * math.exp(-expiry / 14 - length / 30)


class DollarDesk:
    """`rates` and `vol_quotes` are dicts from a name to a `ql.SimpleQuote`."""

    def __init__(self):
        self.today = set_today(10, 2, 2025)
        self.spot = CALENDAR.advance(self.today, 2, ql.Days)
        self.rates = {f"SOFR {y}Y": ql.SimpleQuote(0.039 + 0.003 * y / (y + 8)) for y in RATE_YEARS}
        terms = {"paymentLag": 2, "telescopicValueDates": True}
        helpers = [
            ql.OISRateHelper(2, ql.Period(years, ql.Years), ql.QuoteHandle(quote), ql.Sofr(), **terms)
            for years, quote in zip(RATE_YEARS, self.rates.values(), strict=True)
        ]
        self.curve = ql.YieldTermStructureHandle(ql.PiecewiseLogLinearDiscount(0, CALENDAR, helpers, A365))
        self.curve.enableExtrapolation()
        self.sofr = ql.Sofr(self.curve)
        past = CALENDAR.businessDayList(self.today - 750, self.today - 1)
        self.sofr.addFixings(past, [0.043] * len(past))

        rows = [
            {f"{_tenor(months)} x {years}Y": ql.SimpleQuote(_vol(months / 12, years)) for years in SWAP_YEARS}
            for months in EXPIRY_MONTHS
        ]
        self.vol_quotes = {name: quote for row in rows for name, quote in row.items()}
        expiries = [ql.Period(months, ql.Months) for months in EXPIRY_MONTHS]
        lengths = [ql.Period(years, ql.Years) for years in SWAP_YEARS]
        handles = [list(map(ql.QuoteHandle, row.values())) for row in rows]
        self.vols = ql.SwaptionVolatilityStructureHandle(
            ql.SwaptionVolatilityMatrix(
                CALENDAR, ql.ModifiedFollowing, expiries, lengths, handles, A365, True, ql.Normal
            )
        )
        self.vols.enableExtrapolation()
        self.model = ql.G2(self.curve, 0.5, 0.006, 0.03, 0.011, -0.6)

    def swap(self, years, strike=0.04, side=ql.Swap.Receiver, age=0):
        """On ten million, and started `age` days before spot."""
        start = CALENDAR.adjust(self.spot - age)
        end, roll = start + ql.Period(years, ql.Years), ql.ModifiedFollowing
        dates = ql.Schedule(
            start, end, ql.Period("1Y"), CALENDAR, roll, roll, ql.DateGeneration.Backward, False
        )
        return ql.OvernightIndexedSwap(side, 1e7, dates, strike, ql.Actual360(), self.sofr, 0.0, 2)

    def bermudan(self, years, non_call, **terms):
        swap = self.swap(years, **terms)
        starts = [ql.as_coupon(flow).accrualStartDate() for flow in swap.fixedLeg()][non_call:]
        return ql.Swaption(swap, ql.BermudanExercise([CALENDAR.advance(day, -5, ql.Days) for day in starts]))

    def europeans(self, expiries, lengths):
        """Payers at the money, for each pair of these years."""
        swaptions = []
        for expiry in expiries:
            day = CALENDAR.advance(self.today, expiry, ql.Years, ql.ModifiedFollowing)
            terms = {"effectiveDate": CALENDAR.advance(day, 2, ql.Days), "paymentLag": 2}
            swaps = [
                ql.MakeOIS(ql.Period(years, ql.Years), self.sofr, ql.nullDouble(), **terms)
                for years in lengths
            ]
            swaptions += [ql.Swaption(swap, ql.EuropeanExercise(day)) for swap in swaps]
        return swaptions

    def book(self, size, years=(5, 7, 10, 10, 15, 20, 30)):
        """Bermudans up to two years old, so that a few are days from an exercise."""
        pick = random.Random(1)
        return [
            self.bermudan(
                pick.choice(years),
                pick.choice([1, 2, 3]),
                strike=pick.uniform(0.03, 0.05),
                side=pick.choice([ql.Swap.Payer, ql.Swap.Receiver]),
                age=pick.randrange(700),
            )
            for _ in range(size)
        ]
