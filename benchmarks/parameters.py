"""What a price and its risk cost over the parameters that calibrations return, from annual to daily exercise."""

import QuantLib as ql

from benchmarks._measure import print_table, seconds
from ql_fgt import FgtCallableBondEngine, FgtSwaptionEngine, risk
from tests.support.calibrated_cases import AT_BOUND, NEAR_BOUND, OFFSETTING, USUAL, daily_bond, swaption
from tests.support.reference_cases import PAYER, RECEIVER

TRADES = {
    "10y annual": (PAYER, 10, "1Y", ql.Euribor6M),
    "10y quarterly": (RECEIVER, 10, "3M", ql.Euribor3M),
    "5y monthly": (PAYER, 5, "1M", ql.Euribor1M),
    "30y monthly": (PAYER, 30, "1M", ql.Euribor1M),
}
FITTED = {"USUAL": USUAL, "AT_BOUND": AT_BOUND, "NEAR_BOUND": NEAR_BOUND, "OFFSETTING": OFFSETTING}
MAP = {
    f"rho {rho:g}, gap {gap:g}": (0.05 + gap, 0.009, 0.05, 0.008, rho)
    for rho in (-1, -0.999, -0.99, 1)
    for gap in (0, 0.005, 0.1, 0.45, 1.5)
}


def price(trade, model):
    trade.setPricingEngine(FgtSwaptionEngine(model))
    return trade.NPV()


def all_risk(trade, model):
    return risk(trade, FgtSwaptionEngine(model))


def costs(terms, params):
    """The price's time over that under USUAL, back to back; then the risk's over the price's."""
    repeats = 2 if terms[1] == 30 else 5
    usual, own, of_risk = (
        seconds(run, build=lambda chosen=chosen: swaption(*terms, chosen), repeats=repeats)
        for run, chosen in ((price, USUAL), (price, params), (all_risk, params))
    )
    return f"{own / usual:.1f} / {of_risk / own:.1f}"


def daily_rows():
    for years, non_call, name, tolerance in (
        (5, 1, "USUAL", 1e-8),
        (5, 1, "NEAR_BOUND", 1e-8),
        (30, 5, "USUAL", 1e-6),
        (30, 5, "USUAL", 1e-8),
    ):
        bond, model = daily_bond(years, non_call, FITTED[name])
        engine = FgtCallableBondEngine(model, tolerance=tolerance)
        time = seconds(engine.calculate, build=lambda bond=bond: (bond,), repeats=1)
        yield f"{years}nc{non_call}", name, f"{tolerance:.0e}", f"{time:.2f} s"


if __name__ == "__main__":
    for terms in TRADES.values():  # loads the kernels
        all_risk(*swaption(*terms, USUAL))
    print_table(
        ("parameters", *TRADES),
        (
            (name, *(costs(terms, params) for terms in TRADES.values()))
            for name, params in (FITTED | MAP).items()
        ),
    )
    print_table(("bond callable daily", "parameters", "tolerance", "time"), daily_rows())
