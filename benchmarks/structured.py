"""Callable trades on swap rates and ranges, from fresh objects, in units of `FdG2SwaptionEngine` on `paper_2018`."""

import QuantLib as ql

from benchmarks._measure import print_table, seconds
from ql_fgt import CallableNote, FgtCallableBondEngine, FgtSwaptionEngine, risk
from tests.support.random_trades import A360, TARGET, THIRTY
from tests.support.reference_cases import CASES
from tests.support.structured_trades import ONE, TWO, Euro

FITTED = [0.31, 0.06], [0.018, 0.015], [[1.0, -0.95], [-0.95, 1.0]]


def unit():
    def build():
        swaption, model = CASES["paper_2018"]()
        swaption.setPricingEngine(ql.FdG2SwaptionEngine(model))
        return (swaption,)

    return seconds(lambda swaption: swaption.NPV(), build=build, repeats=3)


def steepener(market, name="10Y-2Y", notice=10):
    dates = market.dates(10)
    return market.note(market.floating(dates, name, 4.0, 0.02, 0.0, 0.06), list(dates)[1:-1], notice).build()


def cms_floater(market):
    dates = market.dates(10, "6M")
    return market.note(market.floating(dates, "10Y", 0.9, 0.0, 0.01, 0.05), list(dates)[4:-1:2]).build()


def in_arrears(market):
    dates = market.dates(7, "6M")
    return market.note(
        market.floating(dates, "6M", -1.0, 0.06, 0.0, 0.05, arrears=True), list(dates)[2:-1]
    ).build()


def range_accrual(market):
    dates = market.dates(5, "3M")
    return market.note(market.range_accrual(dates, "10Y", 0.04, 0.01, 0.04), list(dates)[4:-1]).build()


def cms_swaption(market):
    annual, halves, null = market.dates(10), market.dates(10, "6M"), [ql.nullDouble()] * 10
    swap = ql.FloatFloatSwap(
        *(
            ql.Swap.Receiver,
            [1.0] * 10,
            [1.0] * 20,
            annual,
            market.index("10Y"),
            THIRTY,
            halves,
            market.index("6M"),
        ),
        *(A360, False, False, [1.0] * 10, [0.0] * 10, null, null, [1.0] * 20, [0.0005] * 20),
    )
    return ql.FloatFloatSwaption(
        swap, ql.BermudanExercise([TARGET.advance(day, -2, ql.Days) for day in list(annual)[1:-1]])
    )


TRADES = {
    "10-year steepener": (steepener, TWO),
    "10-year capped CMS floater, rho -0.95": (cms_floater, FITTED),
    "10-year CMS swaption, one factor": (cms_swaption, ONE),
    "7-year inverse floater in arrears": (in_arrears, TWO),
    "5-year range accrual on CMS": (range_accrual, TWO),
    "the steepener on overnight swap rates": (lambda market: steepener(market, "ESTR 10Y-2Y"), TWO),
    "the steepener, decided on its fixing days": (lambda market: steepener(market, notice=2), TWO),
}


def fresh(make, parameters):
    market = Euro()
    trade = make(market)
    return trade, (FgtCallableBondEngine if isinstance(trade, CallableNote) else FgtSwaptionEngine)(
        market.model(*parameters)
    )


def price(trade, engine):
    return engine.calculate(trade).npv


def structured_rows(unit):
    for name, terms in TRADES.items():
        taken, with_risk = (
            seconds(run, build=lambda terms=terms: fresh(*terms), repeats=3) for run in (price, all_risk)
        )
        yield name, f"{1e3 * taken:.1f}", f"{taken / unit:.3f}", f"{with_risk / taken:.1f}"


def all_risk(trade, engine):
    return risk(trade, engine).parameter_sensitivities


def beside_quantlib():
    def build(make_engine):
        market = Euro()
        swaption = cms_swaption(market)
        model = ql.Gsr(market.discount, [], *([ql.QuoteHandle(ql.SimpleQuote(x))] for x in (0.008, 0.03)))
        swaption.setPricingEngine(make_engine(model))
        return (swaption,)

    kinds = FgtSwaptionEngine, ql.Gaussian1dFloatFloatSwaptionEngine
    times = [seconds(lambda swaption: swaption.NPV(), build=lambda kind=kind: build(kind)) for kind in kinds]
    return [
        (kind.__name__, f"{1e3 * taken:.1f}", f"{taken / times[0]:.1f}")
        for kind, taken in zip(kinds, times, strict=True)
    ]


def floater(years, rho, *, capped):
    """Quarterly, and callable after two years on five days' notice."""
    market = Euro()
    dates, par = market.dates(years, "3M"), ql.BondPrice(100.0, ql.BondPrice.Clean)
    leg = ql.FixedRateLeg(dates, A360, [1.0], [0.035])
    if capped:
        leg = ql.OvernightLeg(
            [1.0], dates, market.index("ESTR"), A360, spreads=[0.01], caps=[0.045], floors=[0.0]
        )
    calls = [ql.Callability(par, ql.Callability.Call, day) for day in list(dates)[8:-1]]
    note = CallableNote(ql.Bond(2, TARGET, market.today, leg), calls, notice=ql.Period("5D"), calendar=TARGET)
    return note, FgtCallableBondEngine(ql.G2(market.discount, 0.5, 0.006, 0.03, 0.011, rho))


def floater_rows():
    for years, rho in ((10, -0.6), (20, -0.6), (30, -0.6), (10, -1.0)):
        fixed, capped, with_risk = (
            seconds(run, build=lambda years=years, rho=rho, capped=capped: floater(years, rho, capped=capped))
            for run, capped in ((price, False), (price, True), (all_risk, True))
        )
        yield (
            years,
            rho,
            f"{1e3 * fixed:.1f}",
            f"{1e3 * capped:.1f}",
            f"{capped / fixed:.1f}",
            f"{1e3 * with_risk:.0f}",
        )


def main():
    all_risk(*fresh(steepener, TWO))  # loads the kernels
    print(f"The unit is {(one := unit()):.2f} s.\n")
    print_table(("trade", "price (ms)", "units", "risk over price"), structured_rows(one))
    print_table(("the CMS swaption under Gsr", "time (ms)", "ratio"), beside_quantlib())
    header = "years", "rho", "fixed-rate note (ms)", "capped and floored (ms)", "ratio", "its risk (ms)"
    print_table(header, floater_rows())


if __name__ == "__main__":
    main()
