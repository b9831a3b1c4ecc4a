"""QuantLib's rules drop a right that is decided today. If it would be exercised, a warning gives its value."""

import re

import pytest
import QuantLib as ql

from ql_fgt import (
    CallableNote,
    FgtCallableBondEngine,
    FgtConventionWarning,
    FgtSwaptionEngine,
    exposure,
    price_asset_option,
    price_book,
    risk,
)
from tests.support.callable_bonds import CALL, PUT, right
from tests.support.desk import TARGET, THIRTY
from tests.support.reference_cases import A365, schedule, set_today

pytestmark = pytest.mark.filterwarnings("error")


class Market:
    def __init__(self):
        self.today, self.rate = set_today(16, 6, 2025), ql.SimpleQuote(0.03)
        self.curve = ql.YieldTermStructureHandle(ql.FlatForward(self.today, ql.QuoteHandle(self.rate), A365))
        self.model = ql.HullWhite(self.curve, 0.03, 0.008)
        self.vols = ql.ConstantSwaptionVolatility(self.today, TARGET, ql.Following, 0.009, A365, ql.Normal)
        self.index = ql.Euribor6M(self.curve)

    def receiver(self, strike, dates=5, lag=-2, start="0D"):
        swap = ql.MakeVanillaSwap(
            ql.Period("5Y"), self.index, strike, ql.Period(start), swapType=ql.Swap.Receiver
        )
        days = [TARGET.advance(day, lag, ql.Days) for day in list(swap.fixedSchedule())[:dates]]
        return ql.Swaption(swap, ql.BermudanExercise(days)), swap

    def bond(self, coupon, settlement_days=0, days_to_coupon=0):
        self.dates = schedule(self.today + days_to_coupon - 365, 6, "1Y", TARGET, ql.Unadjusted)
        bond = ql.FixedRateBond(settlement_days, 100, self.dates, [coupon], THIRTY, ql.Unadjusted)
        bond.setPricingEngine(ql.DiscountingBondEngine(self.curve))
        return bond


def size_in(caught):
    (warning,) = caught
    assert "includeReferenceDateEvents" in str(warning.message) and warning.filename == __file__
    return float(re.search(r"by ([-+][\d.e-]+\d)", str(warning.message))[1])


ROUTES = {
    "NPV": lambda trade, engine, market: trade.setPricingEngine(engine) or trade.NPV(),
    "calculate": lambda trade, engine, market: engine.calculate(trade).npv,
    "price_book": lambda trade, engine, market: price_book([trade], engine).npvs[0],
    "risk": lambda trade, engine, market: risk(trade, engine, [market.rate]).npv,
    "exposure": lambda trade, engine, market: exposure(trade, engine, [market.today + 100], 10).npv,
}


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
@pytest.mark.parametrize(("dates", "fitted"), [(5, False), (5, True), (1, False)])
def test_the_warning_gives_what_exercise_would_add(route, dates, fitted):
    market = Market()
    option, swap = market.receiver(0.05, dates)
    engine = FgtSwaptionEngine(market.model, vols=market.vols if fitted else None)
    with pytest.warns(FgtConventionWarning) as caught:
        price = route(option, engine, market)
    assert size_in(caught) == pytest.approx(swap.NPV() - price, rel=1e-3)


def test_no_warning_if_the_right_counts_or_would_not_be_exercised_or_falls_tomorrow():
    market = Market()
    engine = FgtSwaptionEngine(market.model, vols=market.vols)
    for strike, dates in (0.032, 5), (0.02, 5), (0.02, 1):  # the first is in the money, but worth more alive
        ROUTES["NPV"](market.receiver(strike, dates)[0], engine, market)
    assert abs(risk(market.receiver(0.05, lag=-1, start="1M")[0], engine).theta) < 1e-4
    option, swap = market.receiver(0.05, lag=-1)
    market.index.addFixing(market.today, 0.03)
    assert abs(risk(option, engine).theta) < 1e-4
    ql.Settings.instance().includeReferenceDateEvents = True
    assert engine.calculate(market.receiver(0.05)[0]).npv == pytest.approx(swap.NPV(), abs=1e-8)


def test_a_right_that_lacks_its_fixing_is_warned_of_but_does_not_stop_the_price():
    market = Market()
    option, swap = market.receiver(0.05, lag=0)
    ql.Settings.instance().evaluationDate = swap.startDate()
    with pytest.warns(FgtConventionWarning, match="may be in the money.*fixing"):
        assert FgtSwaptionEngine(market.model).calculate(option).npv > 0


@pytest.mark.parametrize(("kind", "coupon"), [(CALL, 0.06), (PUT, 0.01)])
@pytest.mark.parametrize(("notice", "settlement_days"), [(0, 0), (0, 2), (30, 2)])
def test_a_bonds_right_is_warned_of_in_its_spread_too(kind, coupon, notice, settlement_days):
    market = Market()
    bond = market.bond(coupon, settlement_days, notice)
    note = CallableNote(bond, [right(kind, market.dates[1])], notice=ql.Period(notice, ql.Days))
    note.setPricingEngine(FgtCallableBondEngine(market.model))
    with pytest.warns(FgtConventionWarning) as caught:
        note.OAS(100.0, market.curve, A365, ql.Continuous, ql.Annual)
    redeemed = (100 + 100 * coupon * bool(notice)) * market.curve.discount(market.dates[1])
    assert size_in(caught) == pytest.approx(redeemed - bond.NPV(), rel=1e-3)


@pytest.mark.parametrize(("kind", "coupon"), [(CALL, 0.06), (PUT, 0.01)])
@pytest.mark.parametrize("days", [[1], [2], [0, 1, 2]])
def test_a_right_that_falls_by_the_settlement_date_is_warned_of(kind, coupon, days):
    market = Market()
    bond, engine = market.bond(coupon, 2), FgtCallableBondEngine(market.model)
    with pytest.warns(FgtConventionWarning, match="a buyer settles on 2025-06-18") as caught:
        price = engine.calculate(CallableNote(bond, [right(kind, market.today + day) for day in days])).npv
    assert price == pytest.approx(bond.NPV())
    redeemed = (100 + 100 * coupon * days[0] / 360) * market.curve.discount(market.today + days[0])
    assert size_in(caught) == pytest.approx(redeemed - price, rel=2e-3)
    out_of_the_money = right(kind, market.today + days[0], 130.0 if kind == CALL else 70.0)
    assert engine.calculate(CallableNote(bond, [out_of_the_money])).npv == pytest.approx(price)


def test_a_daily_call_loses_too_little_to_warn_of():
    market = Market()
    bond, calls = market.bond(0.06), [right(CALL, market.today + days) for days in range(10)]
    assert FgtCallableBondEngine(market.model).calculate(CallableNote(bond, calls)).npv < 100.02


def test_a_last_call_at_par_is_warned_of_though_dearer_ones_follow():
    market = Market()
    calls = [right(CALL, market.today), right(CALL, market.today + 1, 103.0)]
    with pytest.warns(FgtConventionWarning) as caught:
        price = FgtCallableBondEngine(market.model).calculate(CallableNote(market.bond(0.06), calls)).npv
    assert size_in(caught) == pytest.approx(100 - price, rel=1e-3)


def test_an_option_on_an_asset_warns_too():
    market = Market()
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(market.today, TARGET, 0.2, A365))
    process = ql.BlackScholesProcess(ql.QuoteHandle(ql.SimpleQuote(50.0)), market.curve, vol)
    exercise = ql.BermudanExercise([market.today, market.today + 365])
    price_asset_option(lambda spot: 51 - spot, process, exercise)  # it is worth more alive
    with pytest.warns(FgtConventionWarning) as caught:
        price = price_asset_option(lambda spot: 100 - spot, process, exercise).npv
    assert size_in(caught) == pytest.approx(50 - price, rel=1e-3)
