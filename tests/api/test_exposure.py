"""Exposure against QuantLib on single paths, against closed forms, and as a martingale."""

import datetime
import math
import pickle

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy.stats import norm

from ql_fgt import FgtError, FgtSwaptionEngine, GaussianModel, MultiLegOption, cva, dva, exposure
from ql_fgt._exposure.paths import BLOCK_PATHS
from tests.support.desk import G2_PARAMS, TARGET, THIRTY, Desk
from tests.support.exposure_cases import (
    MODELS,
    TRADES,
    against_fixed,
    bond,
    cash_settled,
    european,
    every,
    hazard,
    overnight_swap,
    single_payment,
)
from tests.support.reference_cases import A365, CASES, RECEIVER
from tests.support.releases import g2_bond, marked
from tests.support.structured_trades import THREE

# These are three factors' reversions, vols and correlation matrix. That matrix is almost singular.
NEARLY_TWO = (
    [0.4494, 0.1676, 0.0212],
    [0.0182, 0.0128, 0.0096],
    [[1, 0.5661, 0.9136], [0.5661, 1, 0.1939], [0.9136, 0.1939, 1]],
)


def errors(samples):
    return samples.std(axis=-1) / math.sqrt(samples.shape[-1])


def assert_value_plus_cash_is_npv(profile):
    paths = profile.paths
    error = errors(paths.values * paths.discounts + paths.cash_paid)
    assert (np.abs(profile.epe + profile.ene + profile.cash_paid - profile.npv) <= 4 * error + 2e-7).all()


@pytest.mark.parametrize("name", marked(TRADES))
def test_value_plus_cash_paid_is_the_npv_for_every_trade(name):
    desk = Desk()
    engine = FgtSwaptionEngine(desk.g2)
    profile = exposure(TRADES[name](desk), engine, every(desk, 95, 2000), 40_000, keep_paths=True)
    assert_value_plus_cash_is_npv(profile)
    assert profile.epe[-1] == profile.ene[-1] == 0
    assert name == "swap" or 0.2 < profile.exercised[-1] < 0.95


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("trade", ["bermudan", "collared", "callable and puttable"])
def test_value_plus_cash_paid_is_the_npv_for_every_model(name, trade):
    desk = Desk()
    engine = FgtSwaptionEngine(MODELS[name](desk), tolerance=1e-6)
    dates = sorted([*every(desk, 170, 2100), desk.today + 1, desk.exercise().dates()[1] - 1])
    assert_value_plus_cash_is_npv(exposure(TRADES[trade](desk), engine, dates, 20_000, keep_paths=True))


def test_short_leaps_with_three_factors_that_are_nearly_two():
    swaption, g2 = CASES["textbook"]()
    model = GaussianModel(g2.termStructure(), *NEARLY_TWO)
    dates = [swaption.exercise().dates()[3] - days for days in (7, 1)]
    assert_value_plus_cash_is_npv(
        exposure(swaption, FgtSwaptionEngine(model, tolerance=1e-6), dates, keep_paths=True)
    )


def test_epe_is_the_npv_before_exercise_and_its_error_is_the_scatter_between_seeds():
    desk = Desk()
    swaption, engine = desk.swaption(), FgtSwaptionEngine(desk.g2)
    npv = engine.calculate(swaption).npv
    profiles = [exposure(swaption, engine, every(desk, 180, 361), 500, seed) for seed in range(100)]
    assert profiles[0].npv == npv == pytest.approx(profiles[0].epe[0], rel=1e-14)
    scores = np.array([(profile.epe[1:] - npv) / profile.epe_error[1:] for profile in profiles])
    assert np.abs(scores.mean(axis=0)).max() < 0.4
    np.testing.assert_allclose(scores.std(axis=0), 1, atol=0.25)


class OnPath:
    """Puts a one-curve desk in the market of one path, with bonds from QuantLib's own G2."""

    def __init__(self, desk, profile, params=G2_PARAMS):
        self.desk, self.profile = desk, profile
        self.model = ql.G2(ql.YieldTermStructureHandle(desk.discount.currentLink()), *params)

    def move(self, path, date, days=1900):
        row = self.profile.dates.index(date)
        time, state = self.profile.times[row], ql.Array(self.profile.paths.states[row, path].tolist())
        bonds = [1.0] + [g2_bond(self.model, time, time + day / 365, state) for day in range(1, days)]
        ql.Settings.instance().evaluationDate = date
        self.desk.discount.linkTo(ql.DiscountCurve([date + day for day in range(days)], bonds, A365))
        return self.profile.paths.values[row, path]

    def fix(self, index, path, dates, days):
        index.clearFixings()
        for date in dates:
            self.move(path, date, days)
            index.addFixing(date, index.fixing(date, True))


@pytest.mark.parametrize(
    ("params", "slack"),
    [(G2_PARAMS, 5e-7), ((0.5, 0.005, 0.1, 0.006, 1.0), 1e-5), ((0.5, 0.02, 0.1, 0.015, -1.0), 1e-5)],
)
def test_a_live_option_is_worth_its_price_in_the_market_of_its_path(params, slack):
    desk = Desk(basis=None)
    swaption, engine = cash_settled(desk), FgtSwaptionEngine(ql.G2(desk.discount, *params))
    first, _, third, last = desk.exercise().dates()
    dates = [desk.today + 1, first - 1, first, third + 3, last - 7, last - 1]
    profile = exposure(swaption, engine, dates, 2000, keep_paths=True)
    market = OnPath(desk, profile, params)
    for row, date in enumerate(dates):
        live = np.flatnonzero(profile.paths.values[row] > 0)  # once settled in cash, a path holds nothing
        ranked = live[np.argsort(profile.paths.values[row, live])]
        for path in ranked[[0, len(ranked) // 2, 3 * len(ranked) // 4, -1]]:
            assert market.move(path, date) == pytest.approx(engine.calculate(swaption).npv, abs=slack)


@pytest.mark.parametrize("days_before", [1, 30])
@pytest.mark.parametrize(("parameters", "slack"), [(THREE, 1e-6), (NEARLY_TWO, 2e-4)])
def test_paths_near_the_boundary_have_their_prices_under_three_factors(parameters, slack, days_before):
    reversions, vols, correlation = parameters
    desk, speeds = Desk(basis=None), np.array(reversions)
    swaption, curve = cash_settled(desk), desk.discount.currentLink()
    engine = FgtSwaptionEngine(GaussianModel(desk.discount, reversions, vols, correlation), tolerance=1e-7)
    first = desk.exercise().dates()[0]
    profile = exposure(swaption, engine, [first - days_before, first], 2000, keep_paths=True)
    now, terms, values = profile.times[0], np.arange(1900) / 365, profile.paths.values

    def decay(speed, time):
        return -np.expm1(-np.multiply.outer(time, speed)) / speed

    def variance(time):
        """Return the variance of the integral of the short rate, as in Brigo and Mercurio's chapter 4."""
        alone, weights = decay(speeds, time), np.outer(vols / speeds, vols / speeds) * correlation
        overlaps = (
            time[:, None, None] - alone[:, None] - alone[:, :, None] + decay(speeds + speeds[:, None], time)
        )
        return (weights * overlaps).sum(axis=(1, 2))

    forwards = np.array([curve.discount(now + term) for term in terms]) / curve.discount(now)
    forwards *= np.exp((variance(terms) - variance(now + terms) + variance(np.array([now]))) / 2)
    # The boundary lies near the least valuable paths that are exercised, which hold nothing once they are settled.
    boundary = np.quantile(values[0, values[1] == 0], 0.05)
    ql.Settings.instance().evaluationDate = date = first - days_before
    for path in np.argsort(np.abs(values[0] - boundary))[:60]:
        bonds = forwards * np.exp(-decay(speeds, terms) @ profile.paths.states[0, path])
        desk.discount.linkTo(
            ql.DiscountCurve([date + day for day in range(len(terms))], bonds.tolist(), A365)
        )
        assert values[0, path] == pytest.approx(engine.calculate(swaption).npv, abs=slack)


def test_an_exercised_path_holds_the_swap_with_its_own_fixing():
    desk = Desk(basis=None)
    swap = desk.swap()
    fixing = ql.as_floating_rate_coupon(swap.floatingLeg()[1]).fixingDate()
    profile = exposure(
        european(desk, swap), FgtSwaptionEngine(desk.g2), [fixing, fixing + 100], 20, keep_paths=True
    )
    swap.setPricingEngine(ql.DiscountingSwapEngine(desk.discount))
    market, exercised = OnPath(desk, profile), np.flatnonzero(profile.paths.values[1])
    assert len(exercised) == 20 * profile.exercised[1] > 3
    for path in exercised[:4]:
        market.fix(desk.euribor, path, [fixing], 200)
        assert market.move(path, fixing + 100) == pytest.approx(swap.NPV(), abs=1e-13)


def test_a_fixed_caplet_pays_on_its_own_fixing():
    desk = Desk(basis=None)
    leg = ql.IborLeg([1.0], desk.schedule("6M", 1), desk.euribor, caps=[0.026], floors=[0.02])[1:]
    coupon = ql.as_floating_rate_coupon(leg[0])
    option = MultiLegOption([leg], [False], ql.EuropeanExercise(desk.start))
    dates = [coupon.fixingDate(), coupon.fixingDate() + 60]
    profile = exposure(option, FgtSwaptionEngine(desk.g2), dates, 12, keep_paths=True)
    market, rates = OnPath(desk, profile), set()
    for path in range(12):
        market.fix(desk.euribor, path, dates[:1], 200)
        rates.add(rate := min(max(desk.euribor.fixing(dates[0]), 0.02), 0.026))
        value = market.move(path, dates[1], 200)
        assert value == pytest.approx(
            rate * coupon.accrualPeriod() * desk.discount.discount(coupon.date()), abs=1e-7
        )
    assert rates > {0.02, 0.026}


@pytest.mark.parametrize("averaging", [ql.RateAveraging.Compound, ql.RateAveraging.Simple])
def test_an_overnight_coupon_compounds_along_its_path(averaging):
    desk = Desk(basis=None)
    swap = overnight_swap(desk, averaging=averaging)
    days = list(TARGET.businessDayList(desk.start, desk.start + 200))
    profile = exposure(swap, FgtSwaptionEngine(desk.g2), days, 3, keep_paths=True)
    swap.setPricingEngine(ql.DiscountingSwapEngine(desk.discount))
    market = OnPath(desk, profile)
    for path in range(3):
        market.fix(desk.estr, path, days[:-1], 8)
        # Continuous against daily compounding: half a day's interest on the move of the rate, about 2e-5.
        assert market.move(path, days[-1]) == pytest.approx(swap.NPV(), abs=8e-5)


def test_a_swaps_exposure_at_its_start_is_a_pair_of_swaptions():
    desk = Desk(basis=None)
    expiry, engine = TARGET.advance(desk.start, -2, ql.Days), FgtSwaptionEngine(desk.hull_white)
    profile = exposure(desk.swap(), engine, [expiry], 200_000)
    for swap, ours in ((desk.swap(), profile.epe[0]), (desk.swap(RECEIVER), -profile.ene[0])):
        swaption = european(desk, swap)
        swaption.setPricingEngine(ql.JamshidianSwaptionEngine(desk.hull_white))
        assert ours == pytest.approx(swaption.NPV(), abs=4 * profile.epe_error[0])


def test_pfe_and_share_exercised_are_the_hull_white_closed_forms():
    desk, (a, sigma) = Desk(basis=None), (0.05, 0.008)
    engine, date, t = FgtSwaptionEngine(desk.hull_white), desk.today + 1825, 5.0
    mean = (
        desk.discount.forwardRate(t, t, ql.Continuous).rate() + (sigma * (1 - math.exp(-a * t)) / a) ** 2 / 2
    )
    rate = norm(mean, sigma * math.sqrt((1 - math.exp(-2 * a * t)) / (2 * a)))
    strike = 100 * desk.hull_white.discountBond(t, 10.0, rate.ppf(0.1))
    profile = exposure(single_payment(desk), engine, [date], 200_000, quantile=0.9)
    assert profile.pfe[0] == pytest.approx(strike, rel=1e-3)
    option = MultiLegOption([single_payment(desk).leg(0)], [False], ql.EuropeanExercise(date), fees=strike)
    assert exposure(option, engine, [date - 1, date], 200_000).exercised == pytest.approx([0, 0.1], abs=3e-3)


def test_paper_2018_has_no_jump_before_its_exercise_dates():
    swaption, model = CASES["paper_2018"]()
    dates = [date - days for date in swaption.exercise().dates() for days in (4, 3, 2, 1, 0)]
    paths = exposure(swaption, FgtSwaptionEngine(model), dates, keep_paths=True).paths
    moves = np.diff((paths.values * paths.discounts + paths.cash_paid).reshape(-1, 5, 10_000), axis=1)
    assert (np.abs(moves.mean(axis=-1)) < 4 * errors(moves)).all()
    assert errors(moves).max() < 1.5e-5  # so a jump of 0.5% of the price would show


def test_nothing_is_left_after_cash_settlement_or_a_call():
    desk = Desk()
    for trade, date in ((cash_settled(desk), desk.start + 400), (bond(desk), desk.start + 700)):
        profile = exposure(trade, FgtSwaptionEngine(desk.g2), [date], 2000, keep_paths=True)
        assert np.mean(np.abs(profile.paths.values[0]) < 1e-13) == pytest.approx(
            profile.exercised[0], abs=0.005
        )
        assert profile.exercised[0] > 0.1


def test_positions_net_on_shared_paths():
    desk = Desk()
    engine, dates = FgtSwaptionEngine(desk.g2), every(desk, 130)

    def values(positions):
        return exposure(positions, engine, dates, 500, keep_paths=True).paths.values

    payer, receiver = european(desk, desk.swap()), european(desk, desk.swap(RECEIVER))
    assert np.abs(values([payer, (receiver, -1), (desk.swap(), -1.0)])).max() < 1e-6
    np.testing.assert_allclose(values((desk.swaption(), -2)), -2 * values([desk.swaption()]), atol=1e-15)
    assert np.abs(values((payer, receiver))).max() > 0.05


def test_the_seed_decides_the_paths():
    desk = Desk()
    runs = [
        exposure(desk.swaption(), FgtSwaptionEngine(desk.g2), every(desk, 400), 100, s) for s in (1, 1, 2)
    ]
    assert runs[0].epe.tolist() == runs[1].epe.tolist() != runs[2].epe.tolist()
    assert runs[0].paths is None


def test_other_trades_leave_a_trades_path_values_as_they_were():
    desk = Desk()
    engine, dates = FgtSwaptionEngine(desk.g2), every(desk, 200)
    first, second = desk.swaption(), [overnight_swap(desk, lag=2), bond(desk)]

    def paths(positions):
        return exposure(positions, engine, dates, 300, keep_paths=True).paths

    alone, other, both = paths(first), paths(second), paths([*second, first])
    with_nothing = paths([first, *((trade, 0) for trade in second)])
    for name in ("states", "discounts"):
        assert (getattr(alone, name) == getattr(both, name)).all()
    for name in ("values", "cash_paid"):
        assert (getattr(with_nothing, name) == getattr(alone, name)).all()
        np.testing.assert_allclose(
            getattr(both, name), getattr(alone, name) + getattr(other, name), atol=1e-14
        )


def test_blocks_give_the_statistics_of_all_their_paths():
    desk, count = Desk(), 2 * BLOCK_PATHS + 1500
    dates = [desk.today, desk.start - 30, desk.start + 500]
    positions = [desk.swaption(years=2), (desk.swap(years=2), -0.5)]
    profile = exposure(positions, FgtSwaptionEngine(desk.g2), dates, count, quantile=0.8, keep_paths=True)
    paths = profile.paths
    discounted = paths.values * paths.discounts
    assert len(np.unique(paths.states[1, :, 0])) == count
    for ours, expected in [
        (profile.epe, np.maximum(discounted, 0).mean(axis=1)),
        (profile.ene, np.minimum(discounted, 0).mean(axis=1)),
        (profile.epe_error, np.maximum(discounted, 0).std(axis=1, ddof=1) / math.sqrt(count)),
        (profile.pfe, np.quantile(np.maximum(paths.values, 0), 0.8, axis=1)),
        (profile.cash_paid, paths.cash_paid.mean(axis=1)),
    ]:
        np.testing.assert_allclose(ours, expected, rtol=1e-11, atol=1e-17)
    assert_value_plus_cash_is_npv(profile)


def test_a_right_that_is_live_today_and_an_expired_trade():
    desk = Desk()
    swaption, engine = desk.swaption(strike=0.0), FgtSwaptionEngine(desk.g2)
    desk.roll_to(today := desk.exercise().dates()[0])
    ql.Settings.instance().includeReferenceDateEvents = True
    profile = exposure(swaption, engine, [today, today + 100, today + 2000], keep_paths=True)
    assert profile.exercised.tolist() == [1, 1, 1]
    assert_value_plus_cash_is_npv(profile)
    desk.roll_to(today + 2000)
    assert exposure(swaption, engine, [today + 2000, today + 2100]).epe.tolist() == [0, 0]


def test_without_volatility_every_path_is_the_forward():
    desk = Desk()
    engine = FgtSwaptionEngine(GaussianModel(desk.discount, [0.1, 0.5], [0.0, 0.0]))
    profile = exposure(desk.swaption(strike=0.02), engine, every(desk, 200), 2)
    np.testing.assert_allclose(profile.epe + profile.ene + profile.cash_paid, profile.npv, atol=1e-7)
    assert profile.npv > 0.01


def test_days_that_share_a_time():
    desk = Desk(basis=None)
    desk.discount.linkTo(ql.FlatForward(desk.today, 0.03, ql.Thirty360(ql.Thirty360.European)))
    dates = [datetime.date(2026, 3, 30), datetime.date(2026, 3, 31), datetime.date(2026, 4, 1)]
    profile = exposure(desk.swaption(), FgtSwaptionEngine(desk.g2), dates, 100)
    assert profile.epe[0] == profile.epe[1] != profile.epe[2]
    frame = pd.DataFrame(profile.to_dict())
    assert frame["date"].tolist() == dates
    assert frame["pfe"].tolist() == profile.pfe.tolist()
    assert "2026-03-31" in str(profile)


@pytest.mark.filterwarnings("ignore:the .VA takes exposure to be linear")
def test_cva_of_a_single_payment_and_of_a_stream():
    desk = Desk()
    engine, curve = FgtSwaptionEngine(GaussianModel(desk.discount, [0.1], [0.0])), hazard(desk)
    profile = exposure(single_payment(desk), engine, [desk.today + 1000, desk.today + 3649], 2)
    assert cva(profile, curve, 0.4) == pytest.approx(0.6 * profile.npv * -math.expm1(-0.02 * 3649 / 365))
    leg = ql.FixedRateLeg(desk.schedule("3M"), THIRTY, [1.0], [0.05])
    profile = exposure(ql.Swap([leg], [False]), engine, every(desk, 1), 2)
    losses = sum(desk.value([flow]) * curve.defaultProbability(flow.date()) for flow in leg)
    assert cva(profile, ql.DefaultProbabilityTermStructureHandle(curve), 0.25) == pytest.approx(
        0.75 * losses, rel=1e-3
    )


@pytest.mark.parametrize(("count", "slack"), [(700, 1e-10), (BLOCK_PATHS + 700, 0.07)])
def test_charges_and_their_errors_are_those_of_the_loss_on_each_path(count, slack):
    desk = Desk()
    dates, curve = every(desk, 190, 1200), hazard(desk, 0.05)
    profile = exposure(desk.swap(years=2), FgtSwaptionEngine(desk.hull_white), dates, count, keep_paths=True)
    defaults = np.diff([curve.defaultProbability(date) for date in dates])
    for charge, side in ((cva(profile, curve, 0.3), 1), (dva(profile, curve, 0.3), -1)):
        owed = np.maximum(side * profile.paths.values, 0) * profile.paths.discounts
        losses = 0.7 * defaults @ (owed[1:] + owed[:-1]) / 2
        assert isinstance(charge, float)
        assert charge == pytest.approx(losses.mean(), rel=1e-12)
        assert charge.error == pytest.approx(losses.std(ddof=1) / math.sqrt(count), rel=slack)
        assert pickle.loads(pickle.dumps(charge)).error == charge.error
    assert cva(pickle.loads(pickle.dumps(profile)), curve, 0.3) == cva(profile, curve, 0.3)


@pytest.mark.filterwarnings("ignore:the .VA takes exposure to be linear")
def test_cva_warns_of_dates_that_stop_early_and_refuses_bad_input():
    desk = Desk()
    profile = exposure(single_payment(desk), FgtSwaptionEngine(desk.g2), [desk.today + 365], 10)
    with pytest.warns(UserWarning, match="leaves out 9.00 years"):
        cva(profile, hazard(desk), 0.4)
    owing = exposure(single_payment(desk, -1.0), FgtSwaptionEngine(desk.g2), [desk.today + 365], 10)
    assert cva(owing, hazard(desk), 0.4) == dva(profile, hazard(desk), 0.4) == 0
    with pytest.warns(UserWarning, match="the DVA leaves out 9.00 years"):
        dva(owing, hazard(desk), 0.4)
    short = ql.HazardRateCurve([desk.today, desk.today + 30], [0.01, 0.01], A365)
    for arguments, message in [
        ((profile.epe, hazard(desk), 0.4), "result of `exposure`"),
        ((profile, desk.discount, 0.4), "default curve"),
        ((profile, hazard(desk), 40), "recovery"),
        ((profile, hazard(desk, -0.01), 0.4), "never rise"),
        ((profile, short, 0.4), "enableExtrapolation"),
        ((profile, ql.DefaultProbabilityTermStructureHandle(), 0.4), "link the handle"),
    ]:
        with pytest.raises(FgtError, match=message):
            cva(*arguments)


BAD_INPUT = {
    "FgtSwaptionEngine": lambda d: {"engine": ql.TreeSwaptionEngine(d.g2, 10)},
    "must increase": lambda d: {"dates": [d.start, d.start]},
    "at least one date": lambda d: {"dates": []},
    "each a ql.Date": lambda d: {"dates": [0.5, 1.0]},
    "list of dates": lambda d: {"dates": d.start},
    "must not start before": lambda d: {"dates": [d.today - 1]},
    "enableExtrapolation": lambda d: {"dates": [d.today + 30_000]},
    "paths must be": lambda d: {"paths": 1},
    "seed must be": lambda d: {"seed": -1},
    "quantile must be": lambda d: {"quantile": 95},
    "keep_paths is limited": lambda d: {"paths": 10**6, "dates": every(d, 1), "keep_paths": True},
    "must be a ql_fgt.Collateral": lambda d: {"collateral": {"threshold": 0}},
    "set is empty": lambda d: {"instrument": []},
    "position 1: a quantity": lambda d: {"instrument": [d.swap(), (d.swap(), math.nan)]},
    "Stock is not supported": lambda d: {"instrument": ql.Stock(ql.QuoteHandle())},
    "position 0: .* not supported": lambda d: {"instrument": [None]},
    "paid before the exercise": lambda d: {
        "instrument": against_fixed(
            d, [ql.FixedRateCoupon(d.start - 30, 1.0, 0.5, THIRTY, d.start, d.start + 90)]
        )
    },
}


@pytest.mark.parametrize("message", BAD_INPUT)
def test_bad_input(message):
    desk = Desk()
    good = {"instrument": desk.swaption(), "engine": FgtSwaptionEngine(desk.g2), "dates": [desk.start]}
    with pytest.raises(FgtError, match=message):
        exposure(**good | BAD_INPUT[message](desk))
