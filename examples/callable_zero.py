"""A 30-year zero-coupon note that accretes at 5.5%, which its issuer may call each year after the fifth."""

import QuantLib as ql

import ql_fgt

ql.Settings.instance().evaluationDate = today = ql.Date(16, 6, 2025)
calendar = ql.UnitedStates(ql.UnitedStates.GovernmentBond)
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, ql.Actual365Fixed()))
vols = ql.ConstantSwaptionVolatility(today, calendar, ql.Following, 0.008, ql.Actual365Fixed(), ql.Normal)

issue, accretion = ql.Date(18, 6, 2025), 1.055
dates = [calendar.adjust(issue + ql.Period(year, ql.Years)) for year in range(31)]

# The face amount is what is paid at issue, so every price is per 100 of that: 100 accretes to 498 at maturity.
zero = ql.ZeroCouponBond(2, calendar, 100.0, dates[30], ql.Following, 100 * accretion**30, issue)
calls = [
    ql.Callability(ql.BondPrice(100 * accretion**year, ql.BondPrice.Clean), ql.Callability.Call, dates[year])
    for year in range(5, 30)
]
note = ql_fgt.CallableNote(zero, calls, notice=ql.Period(10, ql.Days), calendar=calendar)

spread = ql.QuoteHandle(ql.SimpleQuote(0.006))
engine = ql_fgt.FgtCallableBondEngine(ql.HullWhite(curve, 0.02, 0.01), vols=vols, oas=spread)
note.setPricingEngine(engine)
straight = ql_fgt.price_book([zero], engine).npvs[0]
print(f"price {note.cleanPrice():.3f}, of which the issuer's calls are {note.NPV() - straight:.3f}\n")
print(ql_fgt.exercise_decision(note, engine))
