"""A hedged Bermudan's profit from Friday to Monday, explained by Friday's theta, delta, gamma and vega."""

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

monday = calendar.advance(today, 1, ql.Days)
friday = ql_fgt.risk(book, engine, rates | {"vol": vol}, horizon=monday)

rate_moves, vol_move = np.array([0.0007, 0.0008, 0.0009]), 0.0001
ql.Settings.instance().evaluationDate = monday
estr.addFixing(today, 0.021)
for quote, move in zip([*rates.values(), vol], [*rate_moves, vol_move], strict=True):
    quote.setValue(quote.value() + move)

# If a coupon had been paid meanwhile it would be added here, since theta includes it.
profit = ql_fgt.price_book(book, engine).npvs.sum() - friday.npv
explained = {
    "theta": friday.theta,
    "delta": friday.quote_deltas[:-1] @ rate_moves,
    "gamma": friday.gamma * rate_moves.mean() ** 2 / 2,  # it is to a parallel shift
    "vega": friday.quote_deltas[-1] * vol_move,
}
for name, amount in (explained | {"unexplained": profit - sum(explained.values()), "profit": profit}).items():
    print(f"{name:<12}{amount:10,.0f}")
