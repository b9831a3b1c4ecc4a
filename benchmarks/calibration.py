"""G2 fitted to 5 x 5 matrices of normal vols from its default start, by QuantLib and by ql_fgt.

There is one curve, as G2SwaptionEngine assumes. Every run gets new helpers, so reading them counts.
"""

import math

import QuantLib as ql

import ql_fgt
from benchmarks._measure import print_table, seconds
from tests.support.calibration_market import MATRICES, Market, with_fgt

MARKET = Market(basis=0.0)
END = ql.EndCriteria(10_000, 100, 1e-8, 1e-8, 1e-8)


def with_native(helpers, model):
    for helper in helpers:
        helper.setPricingEngine(ql.G2SwaptionEngine(model, 6, 16))
    return helpers


def levenberg_marquardt(model, helpers):
    model.calibrate(helpers, ql.LevenbergMarquardt(), END)


def rmse(helpers):
    return math.sqrt(sum(helper.calibrationError() ** 2 for helper in helpers) / len(helpers))


def timed(name, set_engines, fit, repeats):
    """The seconds to set engines and fit, and the last run's model and helpers."""
    runs = []

    def build():
        runs.append((ql.G2(MARKET.discount), MARKET.matrix(name)))
        for helper in runs[-1][1]:
            helper.marketValue()  # QuantLib builds the swaption, whoever prices it
        return runs[-1]

    time = seconds(
        lambda model, helpers: fit(model, set_engines(helpers, model)), repeats=repeats, build=build
    )
    return time, *runs[-1]


def whole_fit(name):
    native, model, helpers = timed(name, with_native, levenberg_marquardt, 3)
    theirs = model.functionEvaluation(), f"{rmse(helpers):.5f}", f"{rmse(with_fgt(helpers, model)):.5f}"
    ours, model, helpers = timed(name, lambda helpers, _: helpers, ql_fgt.calibrate, 7)
    fitted = f"{rmse(with_fgt(helpers, model)):.5f}"
    return name, f"{native * 1e3:.0f}", *theirs, f"{ours * 1e3:.0f}", fitted, f"{native / ours:.1f}"


def per_evaluation(name):
    """At the fitted parameters, and over a whole run of Levenberg-Marquardt with the setting of engines."""
    fitted = ql.G2(MARKET.discount)
    ql_fgt.calibrate(fitted, MARKET.matrix(name))
    steady, whole = [], []
    for set_engines in (with_native, with_fgt):
        time, model, helpers = timed(name, set_engines, levenberg_marquardt, 3)
        whole.append(time / model.functionEvaluation())
        arguments = model, fitted.params(), ql.CalibrationHelperVector(helpers)
        steady.append(seconds(ql.G2.value, repeats=500, build=lambda arguments=arguments: arguments))
    return name, *(f"{time * 1e3:.2f}" for time in steady + whole)


def main():
    ql_fgt.calibrate(ql.G2(MARKET.discount), MARKET.matrix())  # compiles
    native = ["LM, ms", "evaluations", "rmse as it reports", "rmse repriced"]
    print_table(["matrix", *native, "calibrate, ms", "rmse", "speed-up"], map(whole_fit, MATRICES))
    header = ["matrix", "native, ms", "FGT, ms", "native, whole run", "FGT, whole run"]
    print_table(header, map(per_evaluation, MATRICES))


if __name__ == "__main__":
    main()
