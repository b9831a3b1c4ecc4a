"""The built-in trade of `python -m ql_fgt`."""

import QuantLib as ql

from ql_fgt._api.compare import compare
from ql_fgt._plugin.engines import FgtSwaptionEngine


def main() -> None:
    """Price a Bermudan swaption beside QuantLib's engines, and print the results."""
    today = ql.Date(16, 6, 2025)
    ql.Settings.instance().evaluationDate = today
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
    model = ql.G2(curve, 0.5, 0.009, 0.05, 0.008, -0.7)
    swap = ql.MakeVanillaSwap(ql.Period("5Y"), ql.Euribor6M(curve), 0.03, ql.Period("1Y"))
    swaption = ql.Swaption(swap, ql.BermudanExercise(swap.fixedSchedule().dates()[:-1]))

    print("A 3% payer swaption under G2++: 1 year into 5, annual exercise, nominal 1.\n", flush=True)
    print(compare(swaption, model), end="\n\n")
    print(FgtSwaptionEngine(model).calculate(swaption))
