"""The risk of a Bermudan swaption under a refitted model: alone, and then hedged with its own swap."""

import QuantLib as ql

import ql_fgt

today = ql.Date(16, 6, 2025)
ql.Settings.instance().evaluationDate = today
calendar, day_count = ql.TARGET(), ql.Actual360()

rates = {1: 0.0205, 2: 0.0210, 3: 0.0220, 5: 0.0240, 7: 0.0255, 10: 0.0270}
quotes = {f"ESTR {years}Y": ql.SimpleQuote(rate) for years, rate in rates.items()}
swaps = [
    ql.OISRateHelper(2, ql.Period(years, ql.Years), ql.QuoteHandle(quote), ql.Estr())
    for years, quote in zip(rates, quotes.values(), strict=True)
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

engine = ql_fgt.FgtSwaptionEngine(model)
result = ql_fgt.risk(swaption, engine, quotes, helpers=helpers, fixed=[True, False], recalibrate=True)
print(result, end="\n\n")

size = -result.delta / ql_fgt.risk(swap, engine).delta
book = ql_fgt.risk(
    [swaption, (swap, size)], engine, quotes, helpers=helpers, fixed=[True, False], recalibrate=True
)
print(book)
