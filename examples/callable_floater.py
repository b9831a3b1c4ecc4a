"""A collared floating-rate note that the issuer may call at par on each coupon date from the second year."""

import QuantLib as ql

from ql_fgt import CallableNote, FgtCallableBondEngine

ql.Settings.instance().evaluationDate = today = ql.Date(16, 6, 2025)
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.025, ql.Actual365Fixed()))
engine = FgtCallableBondEngine(ql.HullWhite(curve, 0.05, 0.008))

start = ql.Date(18, 7, 2025)
schedule = ql.MakeSchedule(start, start + ql.Period("5Y"), ql.Period("6M"), calendar=ql.TARGET())
# The caps and floors are valued in the model, so the coupons need no pricer.
bond = ql.FloatingRateBond(
    2, 100.0, schedule, ql.Euribor6M(curve), ql.Actual360(), spreads=[0.002], caps=[0.04], floors=[0.01]
)
par = ql.BondPrice(100.0, ql.BondPrice.Clean)
calls = [ql.Callability(par, ql.Callability.Call, date) for date in schedule.dates()[2:-1]]

straight, note = CallableNote(bond, []), CallableNote(bond, calls, notice=ql.Period("30D"))
for instrument in (straight, note):
    instrument.setPricingEngine(engine)

print(f"straight note {straight.cleanPrice():9.4f}")
print(f"callable note {note.cleanPrice():9.4f}")
print(f"OAS at 99.50  {note.OAS(99.5, curve, ql.Actual360(), ql.Simple, ql.Annual):9.4%}\n")
print(engine.calculate(note))
