"""A Bermudan swaption under G2++: the price, what lies behind it, and QuantLib's engines beside it."""

import QuantLib as ql

from ql_fgt import FgtSwaptionEngine, compare

ql.Settings.instance().evaluationDate = today = ql.Date(16, 6, 2025)
rate = ql.SimpleQuote(0.03)
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, ql.QuoteHandle(rate), ql.Actual365Fixed()))
model = ql.G2(curve, 0.5, 0.009, 0.05, 0.008, -0.7)

swap = ql.MakeVanillaSwap(ql.Period("5Y"), ql.Euribor6M(curve), 0.03, ql.Period("1Y"), nominal=1e6)
swaption = ql.Swaption(swap, ql.BermudanExercise(swap.fixedSchedule().dates()[:-1]))

engine = FgtSwaptionEngine(model)
swaption.setPricingEngine(engine)
print(f"NPV {swaption.NPV():,.2f}, error under {swaption.errorEstimate():.4f}\n")
print(engine.calculate(swaption), end="\n\n")
print(compare(swaption, model), end="\n\n")

rate.setValue(0.031)
print(f"NPV with rates 10 bp higher {swaption.NPV():,.2f}")
