"""A collared floating-rate note that the issuer may call at par on each coupon date from the second year."""

import QuantLib as ql

from ql_fgt import FgtSwaptionEngine, MultiLegOption

ql.Settings.instance().evaluationDate = today = ql.Date(16, 6, 2025)
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.025, ql.Actual365Fixed()))
engine = FgtSwaptionEngine(ql.HullWhite(curve, 0.05, 0.008))

face, start = 100.0, ql.Date(18, 7, 2025)
schedule = ql.MakeSchedule(start, start + ql.Period("5Y"), ql.Period("6M"), calendar=ql.TARGET())
# The caps and floors are valued in the model, so the coupons need no pricer.
coupons = ql.IborLeg([face], schedule, ql.Euribor6M(curve), spreads=[0.002], caps=[0.04], floors=[0.01])
note = [*coupons, ql.Redemption(face, coupons[-1].date())]

# The right to have the whole note for nothing is worth the note.
straight = MultiLegOption([note], [False], ql.EuropeanExercise(today + 1))
# The issuer's call is the right to buy the rest of the note for its face amount.
call = MultiLegOption([note], [False], ql.BermudanExercise(schedule.dates()[2:-1]), fees=face)
for option in (straight, call):
    option.setPricingEngine(engine)

print(f"straight note {straight.NPV():9.4f}")
print(f"issuer's call {call.NPV():9.4f}")
print(f"callable note {straight.NPV() - call.NPV():9.4f}\n")
print(engine.calculate(call))
