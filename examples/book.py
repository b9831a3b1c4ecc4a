"""A book of Bermudans, today and under two rate shifts. One trade cannot be priced, and says why."""

import QuantLib as ql

import ql_fgt

ql.Settings.instance().evaluationDate = ql.Date(16, 6, 2025)
rate = ql.SimpleQuote(0.025)
curve = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.TARGET(), ql.QuoteHandle(rate), ql.Actual365Fixed()))
index = ql.Euribor6M(curve)


def bermudan(years, strike, *settlement):
    swap = ql.MakeVanillaSwap(ql.Period(years, ql.Years), index, strike, ql.Period("1Y"), nominal=1e6)
    return ql.Swaption(swap, ql.BermudanExercise(swap.fixedSchedule().dates()[:-1]), *settlement)


trades = [bermudan(years, strike) for years in (5, 10, 20) for strike in (0.02, 0.025, 0.03)]
trades.append(bermudan(5, 0.025, ql.Settlement.Cash, ql.Settlement.ParYieldCurve))

engine = ql_fgt.FgtSwaptionEngine(ql.G2(curve, 0.5, 0.009, 0.05, 0.008, -0.7))
book = ql_fgt.price_book(trades, engine, scenarios=[{rate: 0.015}, {rate: 0.035}])
print(book)
print(f"\nthe first trade is exercised with probability {book[0].exercise_probabilities.sum():.1%}")
