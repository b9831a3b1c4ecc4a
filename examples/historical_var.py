"""A hedged Bermudan's one-day value at risk, by repricing it under each past day's moves of the quotes."""

import numpy as np
import QuantLib as ql

import ql_fgt

ql.Settings.instance().evaluationDate = today = ql.Date(13, 6, 2025)
calendar = ql.TARGET()
rates = {tenor: ql.SimpleQuote(rate) for tenor, rate in {"2Y": 0.021, "5Y": 0.024, "10Y": 0.027}.items()}
swaps = [
    ql.OISRateHelper(2, ql.Period(tenor), ql.QuoteHandle(rate), ql.Estr()) for tenor, rate in rates.items()
]
curve = ql.YieldTermStructureHandle(ql.PiecewiseLogLinearDiscount(0, calendar, swaps, ql.Actual365Fixed()))
vol = ql.SimpleQuote(0.0075)
vols = ql.ConstantSwaptionVolatility(
    0, calendar, ql.Following, ql.QuoteHandle(vol), ql.Actual365Fixed(), ql.Normal
)
engine, estr = ql_fgt.FgtSwaptionEngine(ql.HullWhite(curve, 0.03, 0.01), vols=vols), ql.Estr(curve)

years = ql.MakeSchedule(ql.Date(10, 6, 2025), ql.Date(10, 6, 2033), ql.Period("1Y"), calendar=calendar)
swap = ql.OvernightIndexedSwap(ql.Swap.Payer, 1e7, years, 0.026, ql.Actual360(), estr)
notices = ql.BermudanExercise([calendar.advance(date, -2, ql.Days) for date in years.dates()[1:-1]])
book = {"Bermudan": ql.Swaption(swap, notices), "hedge": (swap, -0.3)}
for date in calendar.businessDayList(years[0], today - 1):
    estr.addFixing(date, 0.021)

# Put your own history here, with a row for each day and a column for each quote. This one is made up.
quotes, random = [*rates.values(), vol], np.random.default_rng(0)
daily_moves = random.normal(size=(250, 1)) * [5e-4, 5e-4, 4e-4, 0] + random.normal(size=(250, 4)) * 1e-4
history = daily_moves.cumsum(axis=0)

scenarios = [
    {quote: quote.value() + move for quote, move in zip(quotes, moves, strict=True)}
    for moves in np.diff(history, axis=0)
]
priced = ql_fgt.price_book(book, engine, scenarios=scenarios)
profits = (priced.scenario_npvs - priced.npvs).sum(axis=1)  # NaN if a trade failed, so none drops out unseen
value_at_risk = -np.quantile(profits, 0.01)
print(f"99% value at risk          {value_at_risk:10,.0f}")
print(f"97.5% expected shortfall   {-profits[profits <= np.quantile(profits, 0.025)].mean():10,.0f}")
