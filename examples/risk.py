"""Bucket deltas, parameter sensitivities, gamma, theta and vegas of a Bermudan swaption."""

import QuantLib as ql

import ql_fgt

today = ql.Date(16, 6, 2025)
ql.Settings.instance().evaluationDate = today
calendar, day_count = ql.TARGET(), ql.Actual360()

rates = {1: 0.0205, 2: 0.0210, 3: 0.0220, 5: 0.0240, 7: 0.0255, 10: 0.0270}
quotes = [ql.SimpleQuote(rate) for rate in rates.values()]
swaps = [
    ql.OISRateHelper(2, ql.Period(years, ql.Years), ql.QuoteHandle(quote), ql.Estr())
    for years, quote in zip(rates, quotes, strict=True)
]
curve = ql.YieldTermStructureHandle(ql.PiecewiseLogLinearDiscount(0, calendar, swaps, ql.Actual365Fixed()))
index = ql.Estr(curve)

schedule = ql.MakeSchedule(ql.Date(18, 6, 2026), ql.Date(18, 6, 2033), ql.Period("1Y"), calendar=calendar)
swap = ql.OvernightIndexedSwap(ql.Swap.Payer, 1e7, schedule, 0.027, day_count, index)
swaption = ql.Swaption(
    swap, ql.BermudanExercise([calendar.advance(day, -2, ql.Days) for day in schedule][:-1])
)

model = ql.HullWhite(curve)
vols = ql.ConstantSwaptionVolatility(0, calendar, ql.Following, 0.008, ql.Actual365Fixed(), ql.Normal)
helpers = ql_fgt.coterminal_helpers(swaption, vols)
ql_fgt.calibrate(model, helpers, fixed=[True, False])

result = ql_fgt.risk(swaption, ql_fgt.FgtSwaptionEngine(model), quotes, helpers=helpers, fixed=[True, False])
print(result)
for years, delta in zip(rates, result.quote_deltas, strict=True):
    print(f"{years:>2}y swap rate: {delta * 1e-4:8.0f} for one basis point")
