"""From made-up quotes to a Bermudan's price and its hedge, with the model fitted to the trade's own Europeans."""

import QuantLib as ql

import ql_fgt

ql.Settings.instance().evaluationDate = ql.Date(16, 6, 2025)
calendar = ql.TARGET()

levels = {"1Y": 0.0205, "2Y": 0.0210, "5Y": 0.0240, "7Y": 0.0255, "10Y": 0.0270}
rates = {tenor: ql.SimpleQuote(rate) for tenor, rate in levels.items()}
swaps = [
    ql.OISRateHelper(2, ql.Period(tenor), ql.QuoteHandle(rate), ql.Estr()) for tenor, rate in rates.items()
]
curve = ql.YieldTermStructureHandle(ql.PiecewiseLogLinearDiscount(0, calendar, swaps, ql.Actual365Fixed()))

expiries, lengths = ["6M", "3Y", "10Y"], ["1Y", "4Y", "10Y"]
table = [[0.0072, 0.0076, 0.0074], [0.0079, 0.0077, 0.0073], [0.0075, 0.0072, 0.0068]]
cells = {
    f"{expiry} x {length}": ql.SimpleQuote(vol)
    for expiry, row in zip(expiries, table, strict=True)
    for length, vol in zip(lengths, row, strict=True)
}
handles = [[ql.QuoteHandle(cells[f"{expiry} x {length}"]) for length in lengths] for expiry in expiries]
grid = list(map(ql.Period, expiries)), list(map(ql.Period, lengths))
vols = ql.SwaptionVolatilityMatrix(
    calendar, ql.Following, *grid, handles, ql.Actual365Fixed(), False, ql.Normal
)

schedule = ql.MakeSchedule(ql.Date(18, 6, 2026), ql.Date(18, 6, 2033), ql.Period("1Y"), calendar=calendar)
swap = ql.OvernightIndexedSwap(ql.Swap.Payer, 1e7, schedule, 0.027, ql.Actual360(), ql.Estr(curve))
swaption = ql.Swaption(
    swap, ql.BermudanExercise([calendar.advance(day, -2, ql.Days) for day in schedule][:-1])
)

# The model gives the reversions, the correlation and the ratio of the two vols. Their level comes from the matrix.
engine = ql_fgt.FgtSwaptionEngine(ql.G2(curve, 0.5, 0.006, 0.03, 0.011, -0.6), vols=vols)
swaption.setPricingEngine(engine)
print(f"price {swaption.NPV():,.0f}\n{engine.calculate(swaption).calibration}\n")

print(ql_fgt.risk([swaption, (swap, -0.4)], engine, rates | cells))

vols_up = {quote: quote.value() + 0.001 for quote in cells.values()}
book = ql_fgt.price_book([swaption], engine, scenarios=[vols_up])
print(f"\nwith vols up 10 bp: {book.scenario_npvs[0, 0] - book.npvs[0]:+,.0f}")
