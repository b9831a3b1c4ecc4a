"""Times of the products beyond a plain G2 swaption: `python -m benchmarks.products`."""

import QuantLib as ql

from benchmarks._measure import print_table, seconds
from ql_fgt import FgtCallableBondEngine, FgtSwaptionEngine, GaussianModel
from ql_fgt._readers.models import model_reader
from ql_fgt._readers.trades.legs import swap_legs
from ql_fgt._readers.trades.options import ExerciseTerms, OptionTrade
from ql_fgt._readers.trades.reading import read_contract
from tests.support.reference_cases import CASES, PAYER, USD, curve, exercise, schedule, set_today, vanilla

START = ql.Date(18, 6, 2025)
G2 = (0.6, 0.012, 0.04, 0.011, -0.75)


def market():
    return curve(set_today(16, 6, 2025), (0.043, 0.040, 0.037, 0.036, 0.039, 0.038))


def npv(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()


def one_factor_rows():
    def gsr():
        swaption, model = CASES["hull_white"]()
        reversion, volatility = (ql.QuoteHandle(ql.SimpleQuote(value)) for value in model.params())
        return swaption, ql.Gsr(model.termStructure(), [], [volatility], [reversion])

    for build, theirs in (
        (CASES["hull_white"], ql.FdHullWhiteSwaptionEngine),
        (gsr, ql.Gaussian1dSwaptionEngine),
    ):
        ours, native = (
            seconds(lambda swaption, model, kind=kind: npv(swaption, kind(model)), build=build, repeats=21)
            for kind in (FgtSwaptionEngine, theirs)
        )
        yield (
            type(build()[1]).__name__,
            f"{1e3 * ours:.2f}",
            theirs.__name__,
            f"{1e3 * native:.2f}",
            f"{native / ours:.1f}",
        )


def overnight_rows():
    conventions = {
        "compounded": {},
        "observation shift": {"lookbackDays": 5, "applyObservationShift": True},
        "lookback and lockout": {"lookbackDays": 5, "lockoutDays": 2},
        "averaged": {"averagingMethod": ql.RateAveraging.Simple},
    }
    for name, terms in conventions.items():

        def build(terms=terms):
            discount = market()
            swap = ql.MakeOIS(ql.Period("30Y"), ql.Sofr(discount), 0.039, paymentLag=2, **terms)
            return ql.Swaption(swap, exercise(swap.fixedSchedule(), USD, 2, 1)), ql.G2(discount, *G2)

        reading = seconds(lambda swaption, model: read_contract(swaption, model_reader(model)), build=build)
        pricing = seconds(lambda swaption, model: npv(swaption, FgtSwaptionEngine(model)), build=build)
        yield name, f"{1e3 * reading:.1f}", f"{1e3 * pricing:.1f}"


def vanilla_rows():
    """What the second way to read a fixed-for-Ibor swap gains."""
    reader = model_reader(ql.G2(market(), *G2))

    def coupon_by_coupon(swaption):
        trade = OptionTrade(swap_legs(swaption.underlying()), swaption.exercise(), ExerciseTerms())
        swaption._fgt_trade = trade
        read_contract(swaption, reader)

    for years in (5, 10, 30):

        def build(years=years):
            return (vanilla(PAYER, START + 365, years, "1Y", 0.036, ql.Euribor6M(reader.curve)),)

        columns = seconds(lambda swaption: read_contract(swaption, reader), build=build, repeats=101)
        general = seconds(coupon_by_coupon, build=build, repeats=101)
        yield years, f"{1e3 * columns:.2f}", f"{1e3 * general:.2f}", f"{general / columns:.1f}"


def daily_callable_bond():
    dates, par = schedule(START, 10, "6M", USD), ql.BondPrice(100.0, ql.BondPrice.Clean)
    calls = [
        ql.Callability(par, ql.Callability.Call, day) for day in USD.businessDayList(START + 1, dates[20] - 1)
    ]
    basis = ql.Thirty360(ql.Thirty360.BondBasis)
    return ql.CallableFixedRateBond(2, 100.0, dates, [0.04], basis, ql.Following, 100.0, START, calls)


def large_rows():
    discount = market()
    correlation = [[1, -0.6, 0.1], [-0.6, 1, -0.5], [0.1, -0.5, 1]]
    three = GaussianModel(discount, [1.2, 0.3, 0.02], [0.012, 0.011, 0.008], correlation)

    def bermudan():
        return vanilla(PAYER, START + 365, 5, "1Y", 0.036, ql.Euribor6M(discount))

    bond = "10-year bond callable every business day"
    for name, build, nominal, kind, model, tolerance in [
        (bond, daily_callable_bond, 100, FgtCallableBondEngine, ql.HullWhite(discount, 0.05, 0.01), 1e-5),
        (bond, daily_callable_bond, 100, FgtCallableBondEngine, ql.G2(discount, *G2), 1e-5),
        ("5-year annual Bermudan, three factors", bermudan, 1, FgtSwaptionEngine, three, 1e-6),
    ]:
        engine = kind(model, tolerance=tolerance)
        tighter = npv(build(), kind(model, tolerance=tolerance / 100))
        error = abs(npv(build(), engine) - tighter) / nominal
        time = seconds(npv, build=lambda build=build, engine=engine: (build(), engine), repeats=3)
        yield name, type(model).__name__, f"{tolerance:.0e}", f"{error:.0e}", f"{time:.3f}"


def main():
    print_table(["model", "FGT (ms)", "QuantLib's engine", "its time (ms)", "ratio"], one_factor_rows())
    print_table(
        ["30-year SOFR Bermudan under G2", "reading (ms)", "reading and pricing (ms)"], overnight_rows()
    )
    print_table(["years", "as columns (ms)", "coupon by coupon (ms)", "ratio"], vanilla_rows())
    print_table(["trade", "model", "tolerance", "gap to a run 100 times tighter", "time (s)"], large_rows())


if __name__ == "__main__":
    main()
