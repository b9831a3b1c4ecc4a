"""A SOFR swap that the fixed payer may cancel each year, on ten days' notice and for a fee."""

import QuantLib as ql

from ql_fgt import FgtSwaptionEngine, MultiLegOption

ql.Settings.instance().evaluationDate = today = ql.Date(16, 6, 2025)
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.038, ql.Actual365Fixed()))
model = ql.G2(curve, 0.6, 0.012, 0.04, 0.011, -0.75)

sofr = ql.Sofr(curve)
swap = ql.MakeOIS(ql.Period("7Y"), sofr, 0.042, nominal=1e7, paymentLag=2)
swap.setPricingEngine(ql.DiscountingSwapEngine(curve))

calendar, notice = sofr.fixingCalendar(), ql.Period(10, ql.Days)
notice_dates = [calendar.advance(date, -notice) for date in swap.fixedSchedule().dates()[2:-1]]

# To cancel is to enter the opposite swap: receive the fixed leg and pay the floating one.
cancellation = MultiLegOption(
    [swap.fixedLeg(), swap.overnightLeg()],
    [False, True],
    ql.BermudanExercise(notice_dates),
    fees=[50_000, 40_000, 30_000, 20_000, 10_000],
    notice=notice,
    calendar=calendar,
)
engine = FgtSwaptionEngine(model)
cancellation.setPricingEngine(engine)

cancellable = ql.CompositeInstrument()
cancellable.add(swap)
cancellable.add(cancellation)

print(f"swap             {swap.NPV():12,.2f}")
print(f"right to cancel  {cancellation.NPV():12,.2f}")
print(f"cancellable swap {cancellable.NPV():12,.2f}\n")
print(engine.calculate(cancellation))
