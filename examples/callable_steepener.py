"""A callable steepener under one factor and under two, and its price against the correlation."""

import matplotlib.pyplot as plt
import numpy as np
import QuantLib as ql

import ql_fgt

today = ql.Settings.instance().evaluationDate = ql.Date(16, 6, 2025)
calendar, basis = ql.TARGET(), ql.Thirty360(ql.Thirty360.BondBasis)
pillars = [today + ql.Period(years, ql.Years) for years in (0, 2, 10, 30)]
curve = ql.YieldTermStructureHandle(ql.ZeroCurve(pillars, [0.020, 0.021, 0.026, 0.028], ql.Actual365Fixed()))

# Four times the 10-year less the 2-year swap rate, plus 2%, kept between 0% and 6%. No pricer is needed.
long, short = (ql.EuriborSwapIsdaFixA(ql.Period(tenor), curve) for tenor in ("10Y", "2Y"))
dates = ql.MakeSchedule(ql.Date(18, 7, 2025), ql.Date(18, 7, 2035), ql.Period("1Y"), calendar=calendar)
slope = ql.SwapSpreadIndex("10Y-2Y", long, short)
leg = ql.CmsSpreadLeg([100.0], dates, slope, basis, gearings=[4.0], spreads=[0.02], caps=[0.06], floors=[0.0])
bond, par = ql.Bond(2, calendar, today, leg), ql.BondPrice(100.0, ql.BondPrice.Clean)
calls = [ql.Callability(par, ql.Callability.Call, day) for day in list(dates)[1:-1]]
note = ql_fgt.CallableNote(bond, calls, notice=ql.Period("10D"), calendar=calendar)

# Every model is fitted to the same swaption vols, so they differ in how freely the curve's slope moves.
vols = ql.ConstantSwaptionVolatility(0, calendar, ql.Following, 0.007, ql.Actual365Fixed(), ql.Normal)


def price(model):
    return ql_fgt.FgtCallableBondEngine(model, vols=vols, tolerance=1e-6).calculate(note).npv


# Under one factor the slope of the curve cannot move by itself, so the engine warns that this price is poor.
one_factor, correlations = price(ql.HullWhite(curve, 0.03)), np.linspace(-1.0, 0.5, 16)
two_factors = [price(ql.G2(curve, 0.5, 0.009, 0.03, 0.008, rho)) for rho in correlations]
print(f"one factor {one_factor:.3f}; two factors {min(two_factors):.3f} to {max(two_factors):.3f}")

figure, axes = plt.subplots()
axes.plot(correlations, two_factors, label="two factors")
axes.axhline(one_factor, color="grey", linestyle="--", label="one factor")
axes.set(xlabel="correlation of the two factors", ylabel="price", title="A callable steepener")
axes.legend()
figure.savefig("steepener.png")
