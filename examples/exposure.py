"""A Bermudan swaption's exposure and CVA, alone and netted with one that was sold."""

import QuantLib as ql

import ql_fgt

today = ql.Settings.instance().evaluationDate = ql.Date(16, 6, 2025)
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.025, ql.Actual365Fixed()))
engine = ql_fgt.FgtSwaptionEngine(ql.G2(curve, 0.5, 0.009, 0.05, 0.008, -0.7))


def bermudan(strike):
    swap = ql.MakeVanillaSwap(ql.Period("5Y"), ql.Euribor6M(curve), strike, ql.Period("1Y"), nominal=1e7)
    notices = [ql.TARGET().advance(start, -2, ql.Days) for start in swap.fixedSchedule().dates()[:-1]]
    return ql.Swaption(swap, ql.BermudanExercise(notices))


bought, sold = bermudan(0.026), bermudan(0.032)
dates = [today + ql.Period(months, ql.Months) for months in range(0, 76, 3)]
counterparty = ql.FlatHazardRate(today, ql.QuoteHandle(ql.SimpleQuote(0.02)), ql.Actual365Fixed())

profile = ql_fgt.exposure(bought, engine, dates, paths=20_000)
print(profile)
print(f"\nalone:  NPV {profile.npv:,.0f}, CVA {ql_fgt.cva(profile, counterparty, 0.4):,.0f}")

netted = ql_fgt.exposure([bought, (sold, -1)], engine, dates, paths=20_000)
print(f"netted: NPV {netted.npv:,.0f}, CVA {ql_fgt.cva(netted, counterparty, 0.4):,.0f}")
