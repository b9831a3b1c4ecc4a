"""A day on which a Bermudan can be exercised and a note called: the decisions, and the book after them."""

import QuantLib as ql

import ql_fgt

ql.Settings.instance().evaluationDate = today = ql.Date(16, 6, 2025)
calendar, thirty = ql.TARGET(), ql.Thirty360(ql.Thirty360.BondBasis)
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.025, ql.Actual365Fixed()))
vols = ql.ConstantSwaptionVolatility(today, calendar, ql.Following, 0.007, ql.Actual365Fixed(), ql.Normal)
model = ql.HullWhite(curve, 0.03, 0.01)
engine = ql_fgt.FgtSwaptionEngine(model, vols=vols)
issuer = ql_fgt.FgtCallableBondEngine(model, vols=vols, oas=ql.QuoteHandle(ql.SimpleQuote(0.005)))


def yearly(first, last):
    return ql.MakeSchedule(ql.Date(18, 6, first), ql.Date(18, 6, last), ql.Period("1Y"), calendar=calendar)


def receiver(strike, first):
    return ql.OvernightIndexedSwap(
        ql.Swap.Receiver, 1e7, yearly(first, 2032), strike, ql.Actual360(), ql.Estr(curve)
    )


def bermudan(strike, first):
    notices = [calendar.advance(date, -2, ql.Days) for date in yearly(first, 2032).dates()[:-1]]
    return ql.Swaption(receiver(strike, first), ql.BermudanExercise(notices))


bond, par = (
    ql.FixedRateBond(0, 100.0, yearly(2023, 2032), [0.045], thirty),
    ql.BondPrice(100.0, ql.BondPrice.Clean),
)
calls = [ql.Callability(par, ql.Callability.Call, date) for date in yearly(2025, 2032).dates()[:-1]]
note = ql_fgt.CallableNote(bond, calls, notice=ql.Period(2, ql.Days), calendar=calendar)
book = {
    "4% receiver": bermudan(0.04, 2023),
    "3% receiver": bermudan(0.03, 2023),
    "forward start": bermudan(0.03, 2027),
    "4.5% note": ql_fgt.Position(note, 1e5, engine=issuer),
}
decisions = ql_fgt.exercise_decision(book, engine)
print(f"{decisions}\n\n{decisions['4% receiver']}\n")

# The engines take a right that has passed as not exercised, so each exercised trade is booked as what it has become.
called = ql.FixedRateBond(0, 100.0, yearly(2023, 2025), [0.045], thirty)
book["4% receiver"] = receiver(0.04, 2025)
book["4.5% note"] = ql_fgt.Position(called, 1e5, engine=issuer)
rebooked = ql_fgt.price_book(book, engine)
print(rebooked)
