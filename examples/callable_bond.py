"""A callable bond under G2++: prices, option-adjusted spread, duration and call probabilities."""

import QuantLib as ql

from ql_fgt import FgtCallableBondEngine

ql.Settings.instance().evaluationDate = today = ql.Date(16, 6, 2025)
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, ql.Actual365Fixed()))
model = ql.G2(curve, 0.6, 0.012, 0.04, 0.011, -0.75)

issue, basis = ql.Date(15, 3, 2025), ql.Thirty360(ql.Thirty360.BondBasis)
calendar = ql.UnitedStates(ql.UnitedStates.GovernmentBond)
schedule = ql.MakeSchedule(issue, issue + ql.Period("10Y"), ql.Period("6M"), calendar=calendar)
par = ql.BondPrice(100.0, ql.BondPrice.Clean)
calls = [ql.Callability(par, ql.Callability.Call, date) for date in schedule.dates()[6:-1:2]]
bond = ql.CallableFixedRateBond(1, 100.0, schedule, [0.05], basis, ql.Following, 100.0, issue, calls)

engine = FgtCallableBondEngine(model)
bond.setPricingEngine(engine)
print(f"clean price {bond.cleanPrice():.4f}, dirty price {bond.dirtyPrice():.4f}")

conventions = curve, basis, ql.Compounded, ql.Semiannual
oas = bond.OAS(99.25, *conventions)
print(f"at 99.25 the OAS is {1e4 * oas:.2f} bp")
print(f"effective duration {bond.effectiveDuration(oas, *conventions):.3f}")
print(f"effective convexity {bond.effectiveConvexity(oas, *conventions):.2f}\n")

result = engine.calculate(bond)
for date, probability in zip(result.exercise_dates, result.call_probabilities, strict=True):
    print(f"called on {date.ISO()}: {probability:6.1%}")
