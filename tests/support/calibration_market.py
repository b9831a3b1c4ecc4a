"""A small market and its calibration helpers, for the tests and the benchmark."""

import QuantLib as ql

from ql_fgt import FgtSwaptionEngine
from tests.support.reference_cases import curve, set_today

RELATIVE, PRICE, IMPLIED = ERROR_TYPES = (
    ql.BlackCalibrationHelper.RelativePriceError,
    ql.BlackCalibrationHelper.PriceError,
    ql.BlackCalibrationHelper.ImpliedVolError,
)
THIRTY = ql.Thirty360(ql.Thirty360.BondBasis)
ZEROS = (0.022, 0.021, 0.022, 0.025, 0.028, 0.026)
YEARS = (1, 2, 5, 7, 10)
# Made-up normal vols in basis points, by expiry and then tenor.
MATRICES = {
    "level": [
        [72, 76, 78, 77, 75],
        [78, 79, 79, 77, 75],
        [80, 79, 77, 75, 73],
        [78, 77, 74, 72, 70],
        [74, 73, 70, 68, 65],
    ],
    "inverted": [
        [115, 112, 104, 100, 96],
        [110, 107, 101, 98, 94],
        [98, 96, 92, 90, 87],
        [93, 91, 88, 86, 83],
        [86, 85, 82, 80, 77],
    ],
    "humped": [
        [60, 68, 78, 80, 80],
        [70, 75, 80, 80, 79],
        [82, 82, 80, 78, 75],
        [81, 80, 77, 74, 71],
        [76, 75, 71, 68, 64],
    ],
    "falling": [
        [82, 80, 75, 72, 68],
        [80, 79, 74, 72, 68],
        [77, 76, 73, 71, 68],
        [75, 75, 72, 71, 69],
        [74, 74, 72, 71, 70],
    ],
    "low rates": [
        [25, 32, 48, 55, 62],
        [40, 46, 57, 61, 66],
        [66, 67, 69, 70, 70],
        [71, 71, 71, 70, 69],
        [72, 71, 69, 68, 66],
    ],
}


class Market:
    """Euro curves on relinkable handles, with the forecast curve a `basis` above the discount curve."""

    def __init__(self, basis=0.0015, index=ql.Euribor6M):
        self.today = set_today(16, 6, 2025)
        self.discount, self.forecast = (
            ql.RelinkableYieldTermStructureHandle(self.shifted(shift)) for shift in (0.0, basis)
        )
        self.index = index(self.forecast)

    def shifted(self, shift):
        return curve(self.today, ZEROS, shift).currentLink()

    def years(self, *years):
        return [self.today + ql.Period(count, ql.Years) for count in years]

    def swaption(
        self, expiry, tenor, vol=0.008, error=RELATIVE, strike=None, shift=None, nominal=1.0, curve=None
    ):
        """With a `shift` the vol is shifted lognormal. The helper's `quote` is its `ql.SimpleQuote`."""
        quote = ql.SimpleQuote(vol)
        helper = ql.SwaptionHelper(
            ql.Period(expiry, ql.Years),
            ql.Period(tenor, ql.Years),
            ql.QuoteHandle(quote),
            self.index,
            ql.Period("1Y"),
            THIRTY,
            ql.Actual360(),
            self.discount if curve is None else curve,
            error,
            ql.nullDouble() if strike is None else strike,
            nominal,
            *_vol_type(shift),
        )
        helper.quote = quote
        return helper

    def cap(self, years, vol=0.008, error=RELATIVE, shift=None, first=False):
        quote = ql.SimpleQuote(vol)
        terms = self.index, ql.Annual, THIRTY, first, self.discount, error, *_vol_type(shift)
        helper = ql.CapHelper(ql.Period(years, ql.Years), ql.QuoteHandle(quote), *terms)
        helper.quote = quote
        return helper

    def matrix(self, name="level", years=YEARS, **terms):
        vols = MATRICES[name]
        return [
            self.swaption(e, t, vols[YEARS.index(e)][YEARS.index(t)] / 1e4, **terms)
            for e in years
            for t in years
        ]

    def gsr(self, step_years, vols, reversion=0.03):
        quotes = [ql.QuoteHandle(ql.SimpleQuote(value)) for value in (*vols, reversion)]
        return ql.Gsr(self.discount, self.years(*step_years), quotes[:-1], quotes[-1:])


def _vol_type(shift):
    return (ql.Normal, 0.0) if shift is None else (ql.ShiftedLognormal, shift)


def with_fgt(helpers, model):
    for helper in helpers:
        helper.setPricingEngine(FgtSwaptionEngine(model))
    return helpers


def quoted_by(helpers, model):
    """Set each helper's quote to the vol of its price in `model`, and leave it without an engine."""
    for helper in with_fgt(helpers, model):
        highest = 0.2 if helper.volatilityType() == ql.Normal else 4.0
        helper.quote.setValue(helper.impliedVolatility(helper.modelValue(), 1e-15, 500, 1e-6, highest))
        helper.setPricingEngine(None)
    return helpers


def textbook_basket():
    """QuantLib's example: five co-terminals on a flat curve. Returns the curve, the helpers and a Bermudan."""
    set_today(15, 2, 2002)
    flat = ql.YieldTermStructureHandle(ql.FlatForward(ql.Date(19, 2, 2002), 0.04875825, ql.Actual365Fixed()))
    index, helpers = ql.Euribor6M(flat), []
    for expiry, vol in enumerate((0.1148, 0.1108, 0.107, 0.1021, 0.1), 1):
        quote, terms = ql.SimpleQuote(vol), (index, ql.Period("6M"), ql.Actual360(), ql.Actual360(), flat)
        tenors = ql.Period(expiry, ql.Years), ql.Period(6 - expiry, ql.Years)
        helpers.append(ql.SwaptionHelper(*tenors, ql.QuoteHandle(quote), *terms))
        helpers[-1].quote = quote
    swap = ql.MakeVanillaSwap(ql.Period("5Y"), index, 0.05, ql.Period("1Y"))
    return flat, helpers, ql.Swaption(swap, ql.BermudanExercise(list(swap.fixedSchedule())[:-1]))
