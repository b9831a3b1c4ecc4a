"""From market quotes to bootstrapped curves, a calibrated model and a Bermudan's price. The quotes are made up."""

import QuantLib as ql

import ql_fgt

ESTR_SWAPS = {1: 0.0185, 2: 0.0186, 5: 0.0212, 10: 0.0247, 15: 0.0266, 25: 0.0265}
EURIBOR_SWAPS = {1: 0.0202, 2: 0.0204, 5: 0.0229, 10: 0.0259, 15: 0.0274, 25: 0.0270}
YEARS = (1, 2, 5, 10)
NORMAL_VOLS = [[62, 68, 72, 72], [69, 72, 73, 72], [73, 73, 72, 70], [70, 69, 67, 64]]  # bp, expiry by tenor

today, calendar = ql.Date(16, 6, 2025), ql.TARGET()
ql.Settings.instance().evaluationDate = today
annual, thirty = ql.Period("1Y"), ql.Thirty360(ql.Thirty360.BondBasis)


def bootstrap(rate_helpers):
    return ql.YieldTermStructureHandle(
        ql.PiecewiseLogLinearDiscount(today, rate_helpers, ql.Actual365Fixed())
    )


# ESTR discounts, and six-month Euribor has a forecast curve of its own.
discount = bootstrap(
    [ql.OISRateHelper(2, annual * y, ql.makeQuoteHandle(rate), ql.Estr()) for y, rate in ESTR_SWAPS.items()]
)
swap_terms = (
    calendar,
    ql.Annual,
    ql.ModifiedFollowing,
    thirty,
    ql.Euribor6M(),
    ql.QuoteHandle(),
    ql.Period("0D"),
)
euribor = ql.Euribor6M(
    bootstrap(
        [ql.SwapRateHelper(rate, annual * y, *swap_terms, discount) for y, rate in EURIBOR_SWAPS.items()]
    )
)

# G2++ is fitted to the whole matrix.
vols = [[vol / 1e4 for vol in row] for row in NORMAL_VOLS]
conventions = euribor, annual, thirty, ql.Actual360(), discount
at_the_money = ql.BlackCalibrationHelper.RelativePriceError, ql.nullDouble(), 1.0, ql.Normal
helpers = [
    ql.SwaptionHelper(annual * expiry, annual * tenor, ql.makeQuoteHandle(vol), *conventions, *at_the_money)
    for expiry, row in zip(YEARS, vols, strict=True)
    for tenor, vol in zip(YEARS, row, strict=True)
]
g2 = ql.G2(discount)
print(ql_fgt.calibrate(g2, helpers), end="\n\n")

# A ten-year payer swap that can be entered each year, priced beside QuantLib's engines.
swap = ql.MakeVanillaSwap(
    annual * 10, euribor, 0.028, ql.Period("0D"), fixedLegTenor=annual, fixedLegDayCount=thirty
)
dates = [calendar.advance(start, -2, ql.Days) for start in list(swap.fixedSchedule())[1:-1]]
bermudan = ql.Swaption(swap, ql.BermudanExercise(dates))
print(ql_fgt.compare(bermudan, g2), end="\n\n")

# Piecewise vols on G2's slow factor then match the deal's own Europeans exactly.
periods = [annual * years for years in YEARS]
matrix = ql.SwaptionVolatilityMatrix(
    calendar, ql.Following, periods, periods, ql.Matrix(vols), ql.Actual365Fixed(), True, ql.Normal
)
coterminals = ql_fgt.coterminal_helpers(bermudan, matrix, strike="deal", discount_curve=discount)
a, sigma, b, eta, rho = g2.params()
model = ql_fgt.GaussianModel(discount, [a, b], [sigma, [eta] * len(dates)], rho, step_dates=dates[:-1])
report = ql_fgt.calibrate(model, coterminals, fixed=["reversion", "correlation", "volatility_0"])
bermudan.setPricingEngine(ql_fgt.FgtSwaptionEngine(model))
print(f"With co-terminal vols (rmse {report.rmse:.0e}) the Bermudan is worth {bermudan.NPV():.8f}")
