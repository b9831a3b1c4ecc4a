"""A cube from an at-the-money matrix and spreads by strike, and what its smile does to Bermudans' prices."""

import QuantLib as ql

import ql_fgt  # before the cube is built, so that risk can follow its smiles

ql.Settings.instance().evaluationDate = today = ql.Date(16, 6, 2025)
calendar = ql.TARGET()
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
euribor = ql.Euribor6M(curve)

expiries, lengths = ([ql.Period(tenor) for tenor in tenors] for tenors in (["6M", "10Y"], ["1Y", "10Y"]))
at_the_money = ql.Matrix([[0.0072, 0.0076], [0.0075, 0.0068]])  # normal vols, with a row for each expiry
matrix = ql.SwaptionVolatilityMatrix(
    calendar, ql.Following, expiries, lengths, at_the_money, ql.Actual365Fixed(), False, ql.Normal
)

# The cube wants a smile for each expiry and length, with the length running fastest. Each is added to the matrix.
distances, smile = [-0.02, -0.01, 0.0, 0.01, 0.02], [0.0004, 0.0, 0.0, 0.0006, 0.0015]
smiles = [[ql.QuoteHandle(ql.SimpleQuote(vol)) for vol in smile] for _ in expiries for _ in lengths]
index = ql.EuriborSwapIsdaFixA(ql.Period("10Y"), curve, curve)  # gives the forward rate of each smile
cube = ql.InterpolatedSwaptionVolatilityCube(
    ql.SwaptionVolatilityStructureHandle(matrix), expiries, lengths, distances, smiles, index, index, False
)


def payer(strike):
    swap = ql.MakeVanillaSwap(ql.Period("9Y"), euribor, strike, ql.Period("1Y"), nominal=1e7)
    schedule = swap.fixedSchedule()
    return ql.Swaption(
        swap, ql.BermudanExercise([euribor.fixingDate(date) for date in schedule.dates()[:-1]])
    )


trades, model = (
    {f"{strike:.1%}": payer(strike) for strike in (0.015, 0.03, 0.045)},
    ql.HullWhite(curve, 0.03, 0.01),
)
flat, smiling = (
    ql_fgt.price_book(trades, ql_fgt.FgtSwaptionEngine(model, vols=vols)) for vols in (matrix, cube)
)
print("strike     matrix       cube")
for strike in trades:
    print(f"{strike:<6} {flat[strike].npv:10,.0f} {smiling[strike].npv:10,.0f}")
print(f"\nthe Europeans that the last was fitted to:\n{smiling['4.5%'].calibration}")
