"""Calibrate, price and hedge a Bermudan swaption, and save the six pictures as pictures.png."""

import matplotlib.pyplot as plt
import QuantLib as ql

import ql_fgt

today = ql.Settings.instance().evaluationDate = ql.Date(16, 6, 2025)
target, thirty, annual = ql.TARGET(), ql.Thirty360(ql.Thirty360.BondBasis), ql.Period("1Y")

rates = {"1Y": 0.021, "2Y": 0.0215, "3Y": 0.0225, "5Y": 0.024, "7Y": 0.0255, "10Y": 0.027, "15Y": 0.028}
quotes = [ql.SimpleQuote(rate) for rate in rates.values()]
fixed_leg = target, ql.Annual, ql.ModifiedFollowing, thirty
swaps = [
    ql.SwapRateHelper(ql.QuoteHandle(quote), ql.Period(tenor), *fixed_leg, ql.Euribor6M())
    for tenor, quote in zip(rates, quotes, strict=True)
]
curve = ql.YieldTermStructureHandle(ql.PiecewiseLogLinearDiscount(today, swaps, ql.Actual365Fixed()))
index = ql.Euribor6M(curve)

vols = {(1, 2): 76, (1, 9): 75, (2, 2): 79, (2, 8): 76, (5, 2): 79, (5, 5): 77, (7, 3): 76, (9, 1): 75}
conventions = index, annual, thirty, ql.Actual360(), curve, ql.BlackCalibrationHelper.RelativePriceError
helpers = [
    ql.SwaptionHelper(
        expiry * annual,
        tenor * annual,
        ql.makeQuoteHandle(vol / 1e4),
        *conventions,
        ql.nullDouble(),
        1.0,
        ql.Normal,
    )
    for (expiry, tenor), vol in vols.items()
]
model = ql.G2(curve)
report = ql_fgt.calibrate(model, helpers)

swap = ql.MakeVanillaSwap(ql.Period("9Y"), index, 0.028, annual, nominal=1e7)
swaption = ql.Swaption(swap, ql.BermudanExercise(swap.fixedSchedule().dates()[:-1]))
engine = ql_fgt.FgtSwaptionEngine(model)
result = engine.calculate(swaption)
risk = ql_fgt.risk(swaption, engine, quotes, helpers=helpers)

figure, axes = plt.subplot_mosaic("abc;def", figsize=(15, 8.5), layout="constrained")
ql_fgt.plot(report, ax=axes["a"])
ql_fgt.plot(result, "boundary", ax=axes["b"])
ql_fgt.plot(result, "probabilities", ax=axes["c"])
ql_fgt.plot(risk, "deltas", labels=list(rates), ax=axes["d"])
ql_fgt.plot(risk, "vegas", ax=axes["e"])
ql_fgt.plot(ql_fgt.exposure(swaption, engine, [today + day for day in range(0, 3700, 14)]), ax=axes["f"])
figure.savefig("pictures.png", dpi=80)
