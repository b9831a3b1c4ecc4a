"""The engine beside `FdG2SwaptionEngine` at its defaults: `setPricingEngine` plus `NPV()` on fresh objects."""

import numpy as np
import QuantLib as ql

from benchmarks._measure import print_table, seconds
from ql_fgt import FgtSwaptionEngine
from tests.support.calibrated_cases import CALIBRATED, CALIBRATED_VALUES
from tests.support.reference_cases import CASES, REFERENCE

NAMES = ("textbook", "paper_2018", "paper_2019", "long_30y", "sofr_10y", *CALIBRATED)
TRADES, VALUES = CASES | CALIBRATED, REFERENCE | CALIBRATED_VALUES
ROUNDS, REPEATS = 5, 21


def fresh_price(name, make_engine, repeats):
    """The median time, and the error."""
    prices = []

    def price(swaption, model):
        swaption.setPricingEngine(make_engine(model))
        prices.append(swaption.NPV())

    return seconds(price, build=TRADES[name], repeats=repeats), prices[-1] - VALUES[name]["npv"]


def at(tolerance):
    return lambda model: FgtSwaptionEngine(model, tolerance=tolerance)


def repricing_times(name):
    """After a change to a quote under the model's curve, and after a change to a parameter."""
    swaption, original = TRADES[name]()
    spread = ql.SimpleQuote(0.0)
    curve = ql.ZeroSpreadedTermStructure(original.termStructure(), ql.QuoteHandle(spread))
    model = ql.G2(ql.YieldTermStructureHandle(curve), *original.params())
    swaption.setPricingEngine(FgtSwaptionEngine(model))
    swaption.NPV()

    def move_quote():
        spread.setValue(spread.value() + 1e-9)
        return ()

    def move_parameter():
        a, *others = model.params()
        model.setParams([a + 1e-9, *others])
        return ()

    return [seconds(swaption.NPV, build=move, repeats=REPEATS) for move in (move_quote, move_parameter)]


def one_round(name):
    """Both engines back to back, so that a change in the machine's pace touches them alike."""
    peer, peer_error = fresh_price(name, ql.FdG2SwaptionEngine, 1)
    ours, error = fresh_price(name, FgtSwaptionEngine, REPEATS)
    return peer, peer_error, ours, error, *(peer / time for time in (ours, *repricing_times(name)))


def against_finite_differences():
    speed_ups = []
    for name in NAMES:
        peer, peer_error, ours, error, *ratios = np.median([one_round(name) for _ in range(ROUNDS)], axis=0)
        speed_ups.append(ratios)
        times = f"{peer * 1e3:,.0f} ms", f"{peer_error:.1e}", f"{ours * 1e3:.2f} ms", f"{error:.1e}"
        yield name, *times, *(f"{ratio:,.0f}" for ratio in ratios)
    means = np.exp(np.log(speed_ups).mean(axis=0))
    yield "geometric mean", *[""] * 4, *(f"{mean:,.0f}" for mean in means)


def against_tolerance():
    for name in NAMES:
        rounds = [
            [fresh_price(name, at(tolerance), REPEATS) for tolerance in (1e-6, 1e-10)] for _ in range(ROUNDS)
        ]
        ratio, (loose, tight) = np.median([tight[0] / loose[0] for loose, tight in rounds]), rounds[0]
        yield name, f"{loose[1]:.1e}", f"{tight[1]:.1e}", f"{ratio:.2f}"


if __name__ == "__main__":
    header = (
        "trade",
        "FdG2",
        "its error",
        "FGT",
        "its error",
        "speed-up",
        "after a quote",
        "after a parameter",
    )
    print_table(header, against_finite_differences())
    print_table(
        ("trade", "error at 1e-6", "error at 1e-10", "time at 1e-10 over time at 1e-6"), against_tolerance()
    )
