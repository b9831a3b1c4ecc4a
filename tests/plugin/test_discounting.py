"""`discount_curve=` and `oas=`, against QuantLib's Gaussian1d engine and against models rebuilt on the curve."""

import math

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import (
    FgtCallableBondEngine,
    FgtError,
    FgtSwaptionEngine,
    compare,
    coterminal_helpers,
    exposure,
    price_book,
    risk,
)
from tests.plugin.test_callable_bonds import callable_bond, calls
from tests.plugin.test_porting import amortiser
from tests.support.calibration_market import Market
from tests.support.desk import G2_PARAMS, TARGET, Desk, quotes
from tests.support.reference_cases import A365

OIS_RATE, SPREAD = 0.04, 0.01


def flat(date, rate, day_counter=A365):
    return ql.YieldTermStructureHandle(ql.FlatForward(date, rate, day_counter))


def npv(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()


class Discounted(Desk):
    """`engine` has both keywords. `rebuilt` has neither, and a model on the curve that they add up to."""

    def __init__(self, kind=FgtSwaptionEngine):
        super().__init__()
        self.rate, self.spread = ql.SimpleQuote(OIS_RATE), ql.SimpleQuote(SPREAD)
        self.ois, self.oas = flat(self.today, ql.QuoteHandle(self.rate)), ql.QuoteHandle(self.spread)
        self.engine = kind(self.g2, discount_curve=self.ois, oas=self.oas)
        self.rebuilt = kind(ql.G2(flat(self.today, OIS_RATE + SPREAD), *G2_PARAMS))


@pytest.mark.parametrize(("discounted", "spreaded"), [(True, False), (False, True), (True, True)])
def test_they_mean_what_they_do_on_gaussian1d(discounted, spreaded):
    ql.IborCoupon.createIndexedCoupons()
    desk = Discounted()
    curve = desk.ois if discounted else ql.YieldTermStructureHandle()
    oas = desk.oas if spreaded else ql.QuoteHandle()
    model = ql.Gsr(desk.discount, [desk.start + 200], quotes(0.01, 0.007), quotes(0.05))
    swaption = amortiser(desk)
    theirs = npv(swaption, ql.Gaussian1dNonstandardSwaptionEngine(model, 256, 8.0, True, False, oas, curve))
    assert npv(swaption, FgtSwaptionEngine(model, discount_curve=curve, oas=oas)) == pytest.approx(
        theirs, abs=1e-6
    )
    assert abs(npv(swaption, FgtSwaptionEngine(model)) - theirs) > 1e-4


def test_another_clock_is_read_by_date_and_the_spread_on_the_models():
    desk = Discounted()
    earlier = flat(desk.today - 100, OIS_RATE * 360 / 365, ql.Actual360())
    engine = FgtSwaptionEngine(desk.g2, discount_curve=earlier, oas=desk.oas)
    assert npv(desk.swaption(), engine) == pytest.approx(npv(desk.swaption(), desk.rebuilt), abs=1e-13)


def test_an_index_with_no_curve_still_forecasts_on_the_models():
    desk, prices = Discounted(), []
    for index in (ql.Euribor6M(), ql.Euribor6M(desk.discount)):
        desk.euribor = index
        prices.append(npv(desk.swaption(), desk.engine))
    assert prices[0] == pytest.approx(prices[1], abs=1e-13)


def test_the_spreads_delta_is_on_the_models_clock():
    desk = Discounted()
    earlier = flat(desk.today - 100, OIS_RATE * 360 / 365, ql.Actual360())
    other = FgtSwaptionEngine(desk.g2, discount_curve=earlier, oas=desk.oas)
    ours, same_clock = (risk(desk.swaption(), engine, [desk.spread]) for engine in (other, desk.engine))
    assert (*ours.quote_deltas, ours.theta) == pytest.approx(
        (*same_clock.quote_deltas, same_clock.theta), rel=1e-7
    )


def test_a_straight_bond_is_its_discounted_flows():
    desk = Discounted(FgtCallableBondEngine)
    bond = callable_bond([])
    flows = [(flow.amount(), (flow.date() - desk.today) / 365) for flow in bond.cashflows()]
    expected = sum(amount * math.exp(-(OIS_RATE + SPREAD) * time) for amount, time in flows)
    assert npv(bond, desk.engine) == pytest.approx(expected, rel=1e-13)


def test_a_bonds_prices_and_spreads():
    desk, bond = Discounted(FgtCallableBondEngine), callable_bond(calls())
    conventions = desk.ois, A365, ql.Continuous, ql.NoFrequency

    def measures(engine):
        bond.setPricingEngine(engine)
        return bond.cleanPrice(), bond.OAS(99.0, *conventions), bond.effectiveDuration(0.001, *conventions)

    assert measures(desk.engine) == pytest.approx(measures(desk.rebuilt), abs=1e-9)


def test_risk_follows_them():
    desk = Discounted()
    swaption = desk.swaption()
    ours, rebuilt = risk(swaption, desk.engine, [desk.spread, desk.rate]), risk(swaption, desk.rebuilt)
    for name in ("npv", "delta", "gamma", "theta", "parameter_sensitivities"):
        assert getattr(ours, name) == pytest.approx(getattr(rebuilt, name), rel=1e-7)
    up, down = price_book(
        [swaption], desk.engine, scenarios=[{desk.spread: SPREAD + s} for s in (1e-4, -1e-4)]
    ).scenario_npvs
    assert ours.quote_deltas == pytest.approx([(up - down)[0] / 2e-4] * 2, rel=1e-5)


def test_books_and_exposure_follow_them():
    desk = Discounted()
    trades, dates = [desk.swaption(2), desk.swap()], [desk.start + 100, desk.start + 500]
    assert price_book(trades, desk.engine).npvs == pytest.approx(
        price_book(trades, desk.rebuilt).npvs, abs=1e-13
    )
    ours, rebuilt = (exposure(trades, engine, dates, 200) for engine in (desk.engine, desk.rebuilt))
    assert np.r_[ours.epe, ours.pfe] == pytest.approx(np.r_[rebuilt.epe, rebuilt.pfe], rel=1e-8)


def test_compare_and_coterminal_helpers_follow_the_instruments_engine():
    desk = Discounted()
    swaption, model = desk.swaption(), desk.hull_white
    expected = npv(swaption, FgtSwaptionEngine(model, discount_curve=desk.ois, oas=desk.oas))
    ours, finite_differences, _ = compare(swaption, model)
    assert (
        ours.price
        == expected
        == compare(desk.swaption(), model, [], discount_curve=desk.ois, oas=desk.oas)[0].price
    )
    assert (
        abs(finite_differences.difference)
        < 2e-5
        < 1e-4
        < abs(compare(desk.swaption(), model, [])[0].price - expected)
    )
    vols = ql.ConstantSwaptionVolatility(0, TARGET, ql.Following, 0.008, A365, ql.Normal)
    default, given = (
        coterminal_helpers(swaption, vols, discount_curve=curve)[0] for curve in (None, desk.ois)
    )
    assert default.marketValue() == given.marketValue()


@pytest.mark.parametrize("day_counter", [A365, ql.Actual360()])
def test_calibration_helpers_follow_them(day_counter):
    market, spread = Market(), ql.SimpleQuote(0.0)
    curve = flat(
        market.today - 30,
        OIS_RATE * day_counter.yearFraction(market.today, market.today + 365) ** -1,
        day_counter,
    )
    engine = FgtSwaptionEngine(
        ql.HullWhite(market.discount, 0.05, 0.01), discount_curve=curve, oas=ql.QuoteHandle(spread)
    )

    def values(helpers, engine=None):
        for helper in helpers if engine else []:
            helper.setPricingEngine(engine)
        return [helper.modelValue() for helper in helpers]

    def basket():
        return [market.swaption(2, 5), market.swaption(2, 5, strike=0.04), market.cap(3)]

    values(helpers := basket(), engine)
    spread.setValue(0.02)
    rebuilt = FgtSwaptionEngine(ql.HullWhite(flat(market.today, OIS_RATE + 0.02), 0.05, 0.01))
    assert values(helpers) == pytest.approx(values(basket(), rebuilt), abs=1e-10)


def test_borrowed_handles_outlive_their_owners():
    desk = Discounted()
    owners = ql.HullWhite(desk.ois), ql.DepositRateHelper(desk.oas, desk.euribor)
    engine = FgtSwaptionEngine(desk.g2, discount_curve=owners[0].termStructure(), oas=owners[1].quote())
    del owners
    assert engine.discount_curve.thisown and engine.oas.thisown
    assert npv(desk.swaption(), engine) == npv(desk.swaption(), desk.engine)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (lambda desk: {"oas": 0.005}, "ql.QuoteHandle"),
        (lambda desk: {"oas": quotes(50.0)[0]}, "0.005 for 50 bp"),
        (lambda desk: {"oas": ql.QuoteHandle(ql.SimpleQuote())}, "`oas` quote is nan"),
        (lambda desk: {"discount_curve": desk.ois.currentLink()}, "must be a handle"),
        (lambda desk: {"discount_curve": flat(desk.today + 2, 0.02)}, "one reference date"),
    ],
)
def test_refusals(keywords, message):
    desk = Discounted()
    with pytest.raises(FgtError, match=message):
        npv(desk.swaption(), FgtSwaptionEngine(desk.g2, **keywords(desk)))
