"""The mean reversion at which a Bermudan has a quoted price, and a position that is marked with it."""

import QuantLib as ql
from scipy.optimize import brentq

import ql_fgt

ql.Settings.instance().evaluationDate = today = ql.Date(16, 6, 2025)
calendar = ql.TARGET()
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
vols = ql.ConstantSwaptionVolatility(today, calendar, ql.Following, 0.008, ql.Actual365Fixed(), ql.Normal)

years = ql.MakeSchedule(ql.Date(18, 6, 2026), ql.Date(18, 6, 2036), ql.Period("1Y"), calendar=calendar)
swap = ql.OvernightIndexedSwap(ql.Swap.Receiver, 1e7, years, 0.03, ql.Actual360(), ql.Estr(curve))
notices = [calendar.advance(date, -2, ql.Days) for date in years.dates()[:-1]]
bermudan, quoted_price = ql.Swaption(swap, ql.BermudanExercise(notices)), 490_000


def engine_with(reversion):
    """The fit replaces the model's vol, so any will do. A Gsr, unlike a HullWhite, takes a negative reversion."""
    vol, speed = ([ql.QuoteHandle(ql.SimpleQuote(value))] for value in (0.01, reversion))
    return ql_fgt.FgtSwaptionEngine(ql.Gsr(curve, [], vol, speed), vols=vols)


implied = brentq(lambda a: engine_with(a).calculate(bermudan).npv - quoted_price, -0.05, 0.2, xtol=1e-7)
print(f"implied reversion {implied:.3%}\n")

positions = {
    "at the desk's 1%": bermudan,
    "as marked": ql_fgt.Position(bermudan, engine=engine_with(implied)),
}
book = ql_fgt.price_book(positions, engine_with(0.01))
print(book)
