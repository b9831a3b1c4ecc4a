"""A Bermudan call on the better of two shares, and a Bermudan put on a basket of three."""

import numpy as np
import QuantLib as ql

from ql_fgt import price_asset_option

today, day_count = ql.Date(15, 1, 2025), ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = today
rates = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, day_count))


def share(spot, volatility, dividend_yield):
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, dividend_yield, day_count)),
        rates,
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, day_count)),
    )


shares = [share(100.0, 0.20, 0.10), share(95.0, 0.30, 0.06), share(105.0, 0.25, 0.02)]
exercise = ql.BermudanExercise([today + ql.Period(months, ql.Months) for months in (6, 12, 18, 24)])

# A payoff takes an array of prices for each asset. It needs no floor at zero.
best_of = price_asset_option(lambda a, b: np.maximum(a, b) - 100, shares[:2], exercise, correlation=0.3)
print(f"call on the maximum of two  {best_of.npv:9.5f} +/- {best_of.error_estimate:.0e}")

option = ql.BasketOption(ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100.0)), exercise)
option.setPricingEngine(ql.Fd2dBlackScholesVanillaEngine(*shares[:2], 0.3))
print(f"  by finite differences     {option.NPV():9.5f}")

correlation = [[1.0, 0.3, 0.5], [0.3, 1.0, 0.2], [0.5, 0.2, 1.0]]
basket = price_asset_option(lambda a, b, c: 100 - (a + b + c) / 3, shares, exercise, correlation=correlation)
print(f"put on a basket of three    {basket.npv:9.5f} +/- {basket.error_estimate:.0e}")
