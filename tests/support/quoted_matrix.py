"""A euro market in which every rate and vol is a quote, with swaptions and helpers to fit to it."""

import numpy as np
import QuantLib as ql

from tests.support.calibration_market import MATRICES, THIRTY, YEARS
from tests.support.reference_cases import A365, set_today

TARGET = ql.TARGET()


def periods(years):
    return [ql.Period(count, ql.Years) for count in years]


class QuotedMatrix:
    """`level` shifts both curves in parallel. Unless `dated`, curves and vols move with the evaluation date."""

    def __init__(self, name="level", *, dated=False, shift=None):
        self.today = set_today(16, 6, 2025)
        self.level, self.short, self.long, self.basis = map(ql.SimpleQuote, (0.02, 0.001, 0.008, 0.0015))
        start = (self.today,) if dated else (0, TARGET)
        flat = ql.YieldTermStructureHandle(ql.FlatForward(*start, ql.QuoteHandle(self.level), A365))
        spreads = list(map(ql.QuoteHandle, (self.short, self.long, self.long)))
        days = [self.today + 9, self.today + 4000, self.today + 20_000]
        self.discount = ql.YieldTermStructureHandle(
            ql.SpreadedLinearZeroInterpolatedTermStructure(flat, spreads, days)
        )
        self.forecast = ql.YieldTermStructureHandle(
            ql.ZeroSpreadedTermStructure(self.discount, ql.QuoteHandle(self.basis))
        )
        self.index = ql.Euribor6M(self.forecast)
        vols = np.array(MATRICES[name]) / 1e4 / (1 if shift is None else 0.03 + shift)
        self.cells = {
            (e, t): ql.SimpleQuote(vols[i, j]) for i, e in enumerate(YEARS) for j, t in enumerate(YEARS)
        }
        handles = [[ql.QuoteHandle(self.cells[e, t]) for t in YEARS] for e in YEARS]
        kind = (ql.Normal,) if shift is None else (ql.ShiftedLognormal, [[shift] * 5] * 5)
        self.vols = ql.SwaptionVolatilityMatrix(
            TARGET, ql.ModifiedFollowing, periods(YEARS), periods(YEARS), handles, A365, True, *kind
        )
        self.vols.enableExtrapolation()

    def cube(self):
        """A smile on the matrix, which moves with the forward."""
        strikes = [-0.02, 0.0, 0.02]
        spreads = [
            [ql.QuoteHandle(ql.SimpleQuote(spread)) for spread in (-4e-4, 0.0, 12e-4)] for _ in range(4)
        ]
        index = ql.EuriborSwapIsdaFixA(ql.Period("10Y"), self.forecast, self.discount)
        corners, matrix = periods((1, 10)), ql.SwaptionVolatilityStructureHandle(self.vols)
        cube = ql.InterpolatedSwaptionVolatilityCube(
            matrix, corners, corners, strikes, spreads, index, index, False
        )
        cube.enableExtrapolation()
        return cube

    def swap(self, expiry, tenor, strike=None, **terms):
        strike = ql.nullDouble() if strike is None else strike  # at the money
        terms.setdefault("discountingTermStructure", self.discount)
        return ql.MakeVanillaSwap(
            ql.Period(tenor, ql.Years), self.index, strike, ql.Period(expiry, ql.Years), **terms
        )

    def european(self, expiry, tenor, strike=None, **terms):
        swap = self.swap(expiry, tenor, strike, **terms)
        return ql.Swaption(swap, ql.EuropeanExercise(TARGET.advance(swap.startDate(), -2, ql.Days)))

    def europeans(self, years=(1, 5, 10), strike=None):
        return [self.european(expiry, tenor, strike) for expiry in years for tenor in years]

    def helper(self, expiry, tenor, strike=None, error=ql.BlackCalibrationHelper.RelativePriceError):
        terms = self.index, ql.Period("1Y"), THIRTY, ql.Actual360(), self.discount, error
        strike, vol = ql.nullDouble() if strike is None else strike, ql.QuoteHandle(self.cells[expiry, tenor])
        return ql.SwaptionHelper(*periods((expiry, tenor)), vol, *terms, strike, 1.0, ql.Normal)

    def cap(self, years):
        terms = (
            self.index,
            ql.Annual,
            THIRTY,
            False,
            self.discount,
            ql.BlackCalibrationHelper.RelativePriceError,
        )
        return ql.CapHelper(ql.Period(years, ql.Years), ql.QuoteHandle(self.cells[2, 1]), *terms, ql.Normal)

    def bermudan(self, expiry=1, tenor=5, strike=0.027):
        swap = self.swap(expiry, tenor, strike)
        starts = [ql.as_coupon(flow).accrualStartDate() for flow in swap.fixedLeg()]
        return ql.Swaption(swap, ql.BermudanExercise([TARGET.advance(day, -2, ql.Days) for day in starts]))
