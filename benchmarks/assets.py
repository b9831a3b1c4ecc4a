"""`price_asset_option` beside QuantLib's engines, and its error estimate on random trades with closed forms."""

import numpy as np
import QuantLib as ql

from benchmarks._measure import print_table, seconds
from ql_fgt import FgtError, price_asset_option

TODAY, A365 = ql.Date(15, 1, 2025), ql.Actual365Fixed()
NINE_DATES = ql.BermudanExercise([TODAY + round(365 * k / 3) for k in range(1, 10)])
CALL, PUT = (ql.PlainVanillaPayoff(side, 100.0) for side in (ql.Option.Call, ql.Option.Put))
TRADES = 200  # of each kind in the sweep


def share(spot=100.0, volatility=0.2):
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, A365)) for rate in (0.1, 0.05)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, A365)),
    )


def npv(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def timed(run):
    results = []
    time = seconds(lambda: results.append(run()), repeats=1)
    return results[0], time


def finite_differences(payoff, assets, nodes):
    if assets == 1:
        return npv(
            ql.VanillaOption(payoff, NINE_DATES), ql.FdBlackScholesVanillaEngine(share(), nodes, nodes)
        )
    engine = ql.Fd2dBlackScholesVanillaEngine(share(), share(), 0.0, nodes, nodes, nodes // 2)
    return npv(ql.BasketOption(payoff, NINE_DATES), engine)


def bermudan_row(name, payoff, assets, tolerance, native=None, nodes=()):
    def price():
        return price_asset_option(payoff, [share()] * assets, NINE_DATES, correlation=0, tolerance=tolerance)

    result, time = timed(price)
    peers = [(n, *timed(lambda n=n: finite_differences(native, assets, n))) for n in nodes]
    gaps = ", ".join(f"{value - result.npv:+.0e} ({n}, {taken:.2g} s)" for n, value, taken in peers)
    return name, f"{tolerance:g}", f"{result.npv:.7f}", f"{result.error_estimate:.0e}", f"{time:.2g}", gaps


def random_trade(kind, random):
    """A payoff, its assets and their correlation, its exercise, and its value in closed form."""
    pair = [
        share(100.0, random.uniform(0.05, 0.6)),
        share(random.uniform(60, 100), random.uniform(0.05, 0.6)),
    ]
    strike, rho = random.uniform(80, 120), random.uniform(-0.95, 0.95)
    exercise, call = (
        ql.EuropeanExercise(TODAY + int(random.integers(60, 1826))),
        ql.PlainVanillaPayoff(ql.Option.Call, strike),
    )
    if kind == "maximum of two":
        exact = npv(ql.BasketOption(ql.MaxBasketPayoff(call), exercise), ql.StulzEngine(*pair, rho))
        return lambda a, b: np.maximum(a, b) - strike, pair, rho, exercise, exact
    native, payoff = {
        "call": (call, lambda s: s - strike),
        "digital": (ql.CashOrNothingPayoff(ql.Option.Call, strike, 100.0), lambda s: 100.0 * (s > strike)),
    }[kind]
    exact = npv(ql.VanillaOption(native, exercise), ql.AnalyticEuropeanEngine(pair[0]))
    return payoff, pair[:1], None, exercise, exact


def sweep_row(kind, tolerance):
    random, errors, estimates = np.random.default_rng(0), [], []
    for _ in range(TRADES):
        payoff, assets, rho, exercise, exact = random_trade(kind, random)
        try:
            result = price_asset_option(payoff, assets, exercise, correlation=rho, tolerance=tolerance)
        except FgtError:
            continue
        errors.append(abs(result.npv - exact))
        estimates.append(result.error_estimate)
    worst = max(errors) / (100 * tolerance), max(np.divide(errors, estimates))
    return kind, f"{tolerance:g}", TRADES - len(errors), *(f"{ratio:.2f}" for ratio in worst)


def main():
    ql.Settings.instance().evaluationDate = TODAY
    price_asset_option(lambda s: 100 - s, share(), NINE_DATES)  # loads the kernels
    cases = [
        ("put on one", lambda s: 100 - s, 1, 1e-9, PUT, (200, 4000)),
        (
            "put on the mean of two",
            lambda a, b: 100 - (a + b) / 2,
            2,
            1e-9,
            ql.AverageBasketPayoff(PUT, 2),
            (100, 300),
        ),
        (
            "call on the maximum of two",
            lambda a, b: np.maximum(a, b) - 100,
            2,
            1e-6,
            ql.MaxBasketPayoff(CALL),
            (100, 300),
        ),
        ("put on the mean of three", lambda a, b, c: 100 - (a + b + c) / 3, 3, 1e-7),
        ("call on the maximum of three", lambda *prices: np.max(prices, axis=0) - 100, 3, 1e-5),
    ]
    print_table(
        [
            "Bermudan",
            "tolerance",
            "price",
            "estimate",
            "seconds",
            "finite differences less ours (nodes an axis, time)",
        ],
        (bermudan_row(*case) for case in cases),
    )
    print_table(
        ["European", "tolerance", "refused", "worst error / allowed", "worst error / estimate"],
        (sweep_row(*case) for case in (("call", 1e-10), ("maximum of two", 1e-5), ("digital", 1e-4))),
    )


if __name__ == "__main__":
    main()
