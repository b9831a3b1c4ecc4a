"""A netting set's one model, today's collateral balance, and each trade's share."""

import pickle

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import (
    Collateral,
    FgtApproximationWarning,
    FgtError,
    FgtSwaptionEngine,
    Position,
    cva,
    dva,
    exposure,
)
from tests.support.exposure_cases import every, hazard
from tests.support.reference_cases import A365
from tests.support.vol_desk import VolDesk

pytestmark = pytest.mark.filterwarnings("ignore::ql_fgt.FgtApproximationWarning")


def test_the_sets_model_is_continuous_in_each_quantity():
    desk = VolDesk()
    engine = FgtSwaptionEngine(desk.hull_white, vols=desk.cube())
    other = FgtSwaptionEngine(ql.HullWhite(desk.discount, 0.2, 0.01), vols=desk.matrix())
    swap, dates = desk.swap(years=10), [desk.today + 700, desk.today + 2000]
    alone = exposure(swap, engine, dates, 500).epe
    for option in (desk.swaption(years=2), Position(desk.swaption(years=12), engine=other)):
        zero, tiny = (
            exposure([swap, (option, quantity)], engine, dates, 500).epe for quantity in (0.0, 1e-8)
        )
        assert zero.tolist() == alone.tolist()
        assert tiny == pytest.approx(alone, rel=1e-6)


def test_a_tiny_position_under_more_factors_and_a_flat_one_change_next_to_nothing():
    desk = VolDesk()
    engine, dates, option = FgtSwaptionEngine(desk.g2), [desk.today + 700], desk.swaption(years=2)
    swap = Position(desk.swap(years=10), engine=FgtSwaptionEngine(ql.HullWhite(desk.discount, 0.02, 0.02)))
    alone = exposure(swap, engine, dates, 4000)
    with_tiny = exposure([swap, (option, 1e-9)], engine, dates, 4000)
    assert with_tiny.epe == pytest.approx(alone.epe, abs=5 * alone.epe_error[0])  # on other paths
    wild = FgtSwaptionEngine(ql.HullWhite(desk.discount, 0.02, 0.04))
    flat = [Position(option, quantity, engine=wild) for quantity in (50, -50)]
    assert exposure([swap, *flat], engine, dates, 4000).epe == pytest.approx(alone.epe, rel=1e-9)


def test_a_cancellable_swap_alone_keeps_its_options_fit():
    desk = VolDesk()
    engine, option = FgtSwaptionEngine(desk.hull_white, vols=desk.cube()), desk.swaption(strike=0.04)
    swap, cancellable = desk.swap(ql.Swap.Receiver, 0.04), ql.CompositeInstrument()
    swap.setPricingEngine(ql.DiscountingSwapEngine(desk.discount))
    option.setPricingEngine(engine)
    cancellable.add(swap)
    cancellable.add(option)
    assert exposure(cancellable, engine, [desk.today + 700], 500).npv == pytest.approx(
        cancellable.NPV(), abs=1e-9
    )


def test_the_larger_position_has_the_smaller_error_and_the_gap_is_warned_of():
    desk = VolDesk()
    engine = FgtSwaptionEngine(desk.hull_white, vols=desk.cube())
    small, large = desk.swaption(years=2, strike=0.04), desk.swaption()
    prices = np.array([engine.calculate(option).npv for option in (small, large)])
    with pytest.warns(
        FgtApproximationWarning, match="positions small, large differs from the engine's price"
    ):
        profile = exposure({"small": small, "large": (large, 100.0)}, engine, [desk.today], 10)
    errors = np.abs(np.concatenate(list(profile.epe_by_trade.values())) / [1, 100] / prices - 1)
    assert errors[1] < 1e-3 < errors[0]


def test_a_lone_position_is_simulated_under_its_own_engine():
    desk = VolDesk()
    own, dates = FgtSwaptionEngine(desk.g2, vols=desk.matrix()), [desk.start + 100]
    found = exposure(Position(desk.swaption(), engine=own), FgtSwaptionEngine(desk.hull_white), dates, 100)
    assert found.epe == exposure(desk.swaption(), own, dates, 100).epe


def test_a_positions_spread_gives_its_value_and_the_sets_curve_discounts_it():
    desk = VolDesk()
    still, end = ql.HullWhite(desk.discount, 0.05, 1e-9), desk.today + 1000
    issuer = FgtSwaptionEngine(still, oas=ql.QuoteHandle(ql.SimpleQuote(0.02)))
    bond = Position(ql.ZeroCouponBond(0, ql.NullCalendar(), 1.0, end), 100.0, engine=issuer)
    profile = exposure([bond], FgtSwaptionEngine(still), [desk.today, end - 365, end + 1], 10)
    riskless = 100 * desk.discount.discount(end)
    assert profile.epe == pytest.approx(riskless * np.array([np.exp(-20 / 365), np.exp(-0.02), 0]), rel=1e-7)
    assert profile.cash_paid[-1] == pytest.approx(riskless, rel=1e-7)
    later = ql.HullWhite(ql.YieldTermStructureHandle(ql.FlatForward(desk.today + 2, 0.03, A365)))
    with pytest.raises(FgtError, match="position 0: a netting set has one clock"):
        exposure([bond], FgtSwaptionEngine(later), [end], 10)


def netted(desk, scale=1.0, **terms):
    trades = {
        "option": (desk.swaption(years=2), scale),
        "hedge": (desk.swap(years=3), -0.3),
        "flat": (desk.swap(), 0),
    }
    agreement = Collateral(**terms) if terms else None
    dates = [desk.today + days for days in range(0, 1600, 130)]
    return exposure(trades, FgtSwaptionEngine(desk.hull_white), dates, 300, collateral=agreement)


@pytest.mark.parametrize("terms", [{}, {"margin_period": 20}], ids=str)
def test_a_share_is_the_derivative_to_the_quantity(terms):
    desk = VolDesk()
    down, profile, up = (netted(desk, scale, **terms) for scale in (1 - 1e-7, 1, 1 + 1e-7))
    assert profile.epe_by_trade["option"] == pytest.approx((up.epe - down.epe) / 2e-7, abs=1e-9)
    for charge in (cva, dva):
        slope = (charge(up, hazard(desk), 0.4) - charge(down, hazard(desk), 0.4)) / 2e-7
        assert charge(profile, hazard(desk), 0.4).by_trade["option"] == pytest.approx(slope, abs=1e-10)


def test_shares_add_up_under_any_agreement_and_pickle():
    desk = VolDesk()
    terms = {"threshold": 0.002, "independent_amount": 0.001, "balance": -0.003, "flows_paid": False}
    profile = pickle.loads(pickle.dumps(netted(desk, margin_period=14, minimum_transfer=0.001, **terms)))
    assert sum(profile.epe_by_trade.values()) == pytest.approx(profile.epe, abs=1e-14)
    assert sum(profile.ene_by_trade.values()) == pytest.approx(profile.ene, abs=1e-14)
    charge = pickle.loads(pickle.dumps(cva(profile, hazard(desk), 0.4)))
    assert sum(charge.by_trade.values()) == pytest.approx(charge, rel=1e-10)
    assert charge.by_trade["flat"] == 0


@pytest.mark.parametrize("period", [0, 14])
def test_todays_balance_stands_until_the_next_call_is_met(period):
    desk = VolDesk()
    desk.roll_to(desk.today, rate=0.0)
    bond = ql.ZeroCouponBond(0, ql.NullCalendar(), 100.0, desk.today + 200)
    engine, dates = FgtSwaptionEngine(ql.HullWhite(desk.discount, 0.05, 1e-9)), every(desk, 1)[:20]

    def profile(**terms):
        return exposure(bond, engine, dates, 10, collateral=Collateral(margin_period=period, **terms))

    short = profile(balance=70.0)
    assert short.epe == pytest.approx([30.0 * (date - desk.today <= period) for date in dates], abs=1e-5)
    assert cva(short, hazard(desk, 0.01), 0.0) == pytest.approx(30 * 0.01 * (period + 0.5) / 365, rel=1e-3)
    assert profile(balance=70.0, minimum_transfer=31.0).epe == pytest.approx(30.0)
    with pytest.raises(FgtError, match="balance must be"):
        profile(balance=np.nan)
