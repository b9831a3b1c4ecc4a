"""A Bermudan swaption's exposure, CVA and DVA: alone, netted with one that was sold, and under a margin agreement."""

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
ourselves = ql.FlatHazardRate(today, ql.QuoteHandle(ql.SimpleQuote(0.01)), ql.Actual365Fixed())


def report(name, profile):
    cva, dva = ql_fgt.cva(profile, counterparty, 0.4), ql_fgt.dva(profile, ourselves, 0.4)
    print(
        f"{name:9} NPV {profile.npv:7,.0f}, CVA {cva:5,.0f} +- {cva.error:2.0f}, DVA {dva:3,.0f} +- {dva.error:.0f}"
    )


profile = ql_fgt.exposure(bought, engine, dates, paths=20_000)
print(profile, end="\n\n")
report("alone:", profile)

# The same seed and dates give the same paths, so the change in a charge is the new trade's own.
positions = [bought, (sold, -1)]
report("netted:", ql_fgt.exposure(positions, engine, dates, paths=20_000))

agreement = ql_fgt.Collateral(margin_period=10, calendar=ql.TARGET(), threshold=25_000)
report("margined:", ql_fgt.exposure(positions, engine, dates, paths=20_000, collateral=agreement))
