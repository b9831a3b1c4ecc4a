"""Options on Black-Scholes assets against QuantLib's closed forms and finite differences."""

import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, stats

from ql_fgt import FgtError, price_asset_option
from tests.support.internals import lower_limit

TODAY, A365 = ql.Date(15, 1, 2025), ql.Actual365Fixed()
EXPIRY = ql.EuropeanExercise(TODAY + 730)
BERMUDAN = ql.BermudanExercise([TODAY + 146 * k for k in range(1, 6)])
CALL, PUT = (ql.PlainVanillaPayoff(side, 100.0) for side in (ql.Option.Call, ql.Option.Put))


@pytest.fixture(autouse=True)
def set_today():
    ql.Settings.instance().evaluationDate = TODAY


def asset(spot=100.0, volatility=0.2, dividends=0.08, rate=0.05):
    if isinstance(volatility, float):
        volatility = ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, A365)
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, A365)) for r in (dividends, rate)),
        ql.BlackVolTermStructureHandle(volatility),
    )


def volatility_curve(first, second):
    return ql.BlackVarianceCurve(TODAY, [TODAY + 365, TODAY + 730], [first, second], A365, False)


def npv(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def assert_within_estimate(result, expected, accuracy):
    assert abs(result.npv - expected) <= result.error_estimate <= accuracy


@pytest.mark.parametrize("volatility", [1e-4, 0.2, 1.5, volatility_curve(0.3, 0.25)])
def test_one_asset_european_is_black_scholes(volatility):
    process = asset(110.0, volatility)
    expected = npv(ql.VanillaOption(CALL, EXPIRY), ql.AnalyticEuropeanEngine(process))
    assert_within_estimate(
        price_asset_option(lambda s: s - 100, process, EXPIRY, tolerance=1e-10), expected, 1.1e-8
    )
    floored = price_asset_option(lambda s: np.maximum(s - 100, 0), process, EXPIRY, tolerance=1e-6)
    assert_within_estimate(floored, expected, 1.1e-4)


def test_finite_differences_converge_to_the_one_asset_bermudan():
    process = asset(dividends=0.01)
    ours = price_asset_option(lambda s: 100 - s, process, BERMUDAN, tolerance=1e-9).npv
    coarse, fine = (
        abs(npv(ql.VanillaOption(PUT, BERMUDAN), ql.FdBlackScholesVanillaEngine(process, n, n)) - ours)
        for n in (200, 2000)
    )
    assert fine < min(coarse / 20, 3e-5)


@pytest.mark.parametrize("seed", range(12))
def test_european_on_the_maximum_or_minimum_of_two_is_stulz(seed):
    random = np.random.default_rng(seed)
    pair = [asset(*random.uniform([70, 0.05, 0], [110, 0.6, 0.1]).tolist()) for _ in range(2)]
    rho, (basket, pick) = (
        random.uniform(-0.95, 0.95),
        [(ql.MaxBasketPayoff, np.maximum), (ql.MinBasketPayoff, np.minimum)][seed % 2],
    )
    expected = npv(ql.BasketOption(basket(CALL), EXPIRY), ql.StulzEngine(*pair, rho))
    result = price_asset_option(lambda a, b: pick(a, b) - 100, pair, EXPIRY, correlation=rho)
    assert abs(result.npv - expected) < result.error_estimate < 1.1e-3


def test_finite_differences_converge_to_the_two_asset_bermudan():
    pair = [asset(), asset(95.0, 0.3)]
    ours = price_asset_option(lambda a, b: np.maximum(a, b) - 100, pair, BERMUDAN, correlation=0.3).npv
    option = ql.BasketOption(ql.MaxBasketPayoff(CALL), BERMUDAN)
    coarse, fine = (
        abs(npv(option, ql.Fd2dBlackScholesVanillaEngine(*pair, 0.3, n, n, n // 2)) - ours) for n in (50, 200)
    )
    assert fine < min(coarse / 5, 3e-3)


def test_a_geometric_mean_of_three_is_one_asset():
    volatilities, matrix = np.array([0.2, 0.3, 0.25]), [[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]]
    variance = volatilities @ matrix @ volatilities / 9
    single = asset(100.0, float(variance**0.5), 0.08 + (volatilities**2).mean() / 2 - variance / 2)
    expected = price_asset_option(lambda s: 100 - s, single, BERMUDAN, tolerance=1e-10).npv
    three = [asset(100.0, volatility) for volatility in volatilities.tolist()]
    result = price_asset_option(
        lambda a, b, c: 100 - np.cbrt(a * b * c), three, BERMUDAN, correlation=matrix, tolerance=1e-6
    )
    assert_within_estimate(result, expected, 1e-4)


def test_european_on_the_maximum_of_three_independent_assets():
    law = stats.lognorm(0.2 * 2**0.5, scale=100 * np.exp(2 * (0.05 - 0.08 - 0.02)))
    expected = np.exp(-0.1) * integrate.quad(lambda s: 1 - law.cdf(s) ** 3, 100, 2000)[0]
    result = price_asset_option(lambda *s: np.max(s, axis=0) - 100, [asset()] * 3, EXPIRY, correlation=0)
    assert_within_estimate(result, expected, 1e-3)


@pytest.mark.parametrize("rho", [-1.0, 0.4, 1.0])
def test_covariance_follows_the_volatilities_within_a_step(rho):
    pair = [asset(100.0, volatility_curve(0.3, 0.25)), asset(90.0, volatility_curve(0.1, 0.3))]
    covariance = rho * (0.3 * 0.1 + ((0.125 - 0.09) * (0.18 - 0.01)) ** 0.5)
    result = price_asset_option(lambda a, b: a * b / 100, pair, EXPIRY, correlation=rho, tolerance=1e-9)
    assert_within_estimate(result, 90 * np.exp(2 * (0.05 - 0.16) + covariance), 1e-7)


def test_perfect_correlation_and_zero_volatility_leave_one_asset():
    expected = price_asset_option(lambda s: 100 - s, asset(), BERMUDAN, tolerance=1e-10).npv
    twins = price_asset_option(
        lambda a, b: 100 - (a + b) / 2, [asset()] * 2, BERMUDAN, correlation=1, tolerance=1e-8
    )
    assert_within_estimate(twins, expected, 1e-6)
    pair = [asset(), asset(volatility=0.0, dividends=0.05)]
    assert_within_estimate(
        price_asset_option(lambda a, b: b - a, pair, BERMUDAN, correlation=0, tolerance=1e-8), expected, 1e-6
    )


def test_a_steep_payoff_widens_the_grid():
    result = price_asset_option(lambda s: (s / 100) ** 8 / 1e4, asset(volatility=0.4), EXPIRY, tolerance=1e-9)
    assert_within_estimate(result, np.exp(-0.1 + 16 * (-0.03 - 0.08) + 64 * 0.16) / 1e4, 1e-7)


def test_a_digital_and_a_payoff_that_never_pays():
    digital = ql.VanillaOption(ql.CashOrNothingPayoff(ql.Option.Call, 105.0, 1.0), EXPIRY)
    expected = npv(digital, ql.AnalyticEuropeanEngine(asset()))
    assert_within_estimate(price_asset_option(lambda s: s > 105, asset(), EXPIRY), expected, 1e-3)
    assert price_asset_option(lambda s: -s, asset(), BERMUDAN).npv == 0


def test_past_dates_are_ignored_and_today_follows_the_settings():
    def value(*dates):
        return price_asset_option(lambda s: 200 - s, asset(dividends=0.0), ql.BermudanExercise(dates)).npv

    assert value(TODAY - 5, TODAY) == 0
    assert value(TODAY - 5, TODAY, TODAY + 73) == pytest.approx(200 * np.exp(-0.01) - 100, abs=1e-3)
    ql.Settings.instance().includeReferenceDateEvents = True
    assert value(TODAY) == value(TODAY, TODAY + 73) == 100


def test_an_unreachable_tolerance_is_refused_with_the_price_so_far(monkeypatch):
    lower_limit(monkeypatch, "nodes of an option on assets", (50_000,))
    with pytest.raises(FgtError, match=r"loosen it.*had reached 0\.2"):
        price_asset_option(lambda s: s > 105, asset(), EXPIRY, tolerance=1e-10)


def smile():
    volatilities = ql.Matrix([[0.3, 0.3], [0.2, 0.2]])
    return ql.BlackVarianceSurface(
        TODAY, ql.NullCalendar(), [TODAY + 365, TODAY + 800], [80, 120], volatilities, A365
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"payoff": lambda s: s}, "function of 2 price"),
        ({"payoff": 3.0}, "function of 2 price"),
        ({"payoff": CALL, "processes": asset()}, "not vectorised"),
        ({"payoff": lambda a, b: np.max([a, b])}, "one real number for each point"),
        ({"payoff": lambda a, b: np.where(a > b, a, np.nan)}, "the payoff is nan at the prices"),
        ({"payoff": lambda a, b: (a / 100) ** 60}, "grows too fast"),
        ({"processes": [asset()] * 4}, "1 to 3"),
        ({"processes": [100.0, 100.0]}, "Black-Scholes processes"),
        ({"processes": [asset(), asset(rate=0.04)]}, "different risk-free curves"),
        ({"processes": [asset(), asset(spot=-1.0)]}, "must be positive"),
        ({"processes": [asset(), asset(dividends=np.nan)]}, "finite"),
        ({"processes": [asset(), asset(volatility=smile())]}, "depends on the strike"),
        ({"processes": [asset(), asset(volatility=volatility_curve(0.3, 0.1))]}, "variance falls"),
        ({"exercise": ql.AmericanExercise(TODAY, TODAY + 10)}, "BermudanExercise"),
        ({"exercise": ql.BermudanExercise([TODAY + k for k in range(3000)])}, "limit of 2000"),
        ({"correlation": None}, "give the assets' `correlation`"),
        ({"correlation": 1.2}, "positive semidefinite"),
        ({"correlation": np.eye(3)}, r"shape \(2, 2\)"),
        ({"tolerance": 0}, "tolerance must be"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"payoff": lambda a, b: a - b, "processes": [asset()] * 2, "exercise": EXPIRY, "correlation": 0.5}
    with pytest.raises(FgtError, match=message):
        price_asset_option(**good | change)
