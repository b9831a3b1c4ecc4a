"""The coupon at which a callable note is worth par, and the fixed rate at which a cancellable swap is worth nothing."""

import QuantLib as ql
from scipy.optimize import brentq

import ql_fgt

ql.Settings.instance().evaluationDate = today = ql.Date(16, 6, 2025)
calendar, thirty = ql.TARGET(), ql.Thirty360(ql.Thirty360.BondBasis)
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
vols = ql.ConstantSwaptionVolatility(today, calendar, ql.Following, 0.008, ql.Actual365Fixed(), ql.Normal)
model = ql.HullWhite(curve, 0.03, 0.008)
years = ql.MakeSchedule(ql.Date(18, 6, 2025), ql.Date(18, 6, 2035), ql.Period("1Y"), calendar=calendar)
call_dates = years.dates()[2:-1]

issuer = ql_fgt.FgtCallableBondEngine(model, vols=vols, oas=ql.QuoteHandle(ql.SimpleQuote(0.005)))


def note_price(coupon):
    par = ql.BondPrice(100.0, ql.BondPrice.Clean)
    calls = [ql.Callability(par, ql.Callability.Call, date) for date in call_dates]
    note = ql_fgt.CallableNote(ql.FixedRateBond(2, 100.0, years, [coupon], thirty), calls)
    note.setPricingEngine(issuer)
    return note.cleanPrice()


par_coupon = brentq(lambda coupon: note_price(coupon) - 100, 0.01, 0.08, xtol=1e-8)
print(f"par coupon of the 10nc2 note       {par_coupon:.4%}")

engine = ql_fgt.FgtSwaptionEngine(model, vols=vols)


def cancellable_value(rate):
    """We pay the fixed rate. To cancel is to enter the swap that receives it."""
    payer, receiver = (
        ql.OvernightIndexedSwap(side, 1e7, years, rate, ql.Actual360(), ql.Estr(curve))
        for side in (ql.Swap.Payer, ql.Swap.Receiver)
    )
    notices = ql.BermudanExercise([calendar.advance(date, -2, ql.Days) for date in call_dates])
    return ql_fgt.price_book([payer, ql.Swaption(receiver, notices)], engine).npvs.sum()


fair_rate = brentq(cancellable_value, 0.01, 0.08, xtol=1e-8)
print(f"fair rate of the cancellable swap  {fair_rate:.4%}")
