"""MultiLegOption's exercise rules, against swaptions, closed forms and QuantLib's cap engine."""

import pytest
import QuantLib as ql

from ql_fgt import FgtSwaptionEngine, MultiLegOption
from tests.support.desk import TARGET, THIRTY, Desk, price
from tests.support.reference_cases import A365

GIFT = 10.0  # a rebate so large that exercise is certain


def payer_option(swap, exercise, **terms):
    return MultiLegOption([swap.fixedLeg(), swap.floatingLeg()], [True, False], exercise, **terms)


def forward_value(desk, leg, date, model=None, **terms):
    """Today's value of what exercise on `date` delivers."""
    option = MultiLegOption([leg], [False], ql.EuropeanExercise(date), fees=-GIFT, **terms)
    return price(option, model or desk.g2, 1e-10) - GIFT * desk.discount.discount(date)


def test_equals_the_swaption_on_the_same_legs():
    desk = Desk()
    option = payer_option(desk.swap(), desk.exercise())
    assert isinstance(option, ql.Instrument)
    with pytest.raises(RuntimeError, match="null pricing engine"):
        option.NPV()
    option.setPricingEngine(FgtSwaptionEngine(desk.g2))
    for shift in (0.0, 0.002):
        desk.basis.setValue(shift)
        assert option.NPV() == pytest.approx(price(desk.swaption(), desk.g2), abs=1e-14)
    ql.Settings.instance().evaluationDate = desk.exercise().lastDate()
    assert option.isExpired()
    assert option.NPV() == 0


@pytest.mark.filterwarnings("ignore:.*days apart")
def test_notice_decides_which_coupons_are_delivered():
    desk = Desk()
    swap, early = desk.swap(), desk.exercise(notice_days=10)

    def with_notice(days):
        return price(payer_option(swap, early, notice=ql.Period(days, ql.Days), calendar=TARGET), desk.g2)

    assert with_notice(10) == pytest.approx(price(ql.Swaption(swap, early), desk.g2), abs=1e-14)
    later = [[c for c in map(ql.as_coupon, swap.leg(n)) if c.accrualStartDate() > desk.start] for n in (0, 1)]
    first = ql.EuropeanExercise(early.dates()[0])
    late = payer_option(swap, first, notice=ql.Period(11, ql.Days), calendar=TARGET)
    assert price(late, desk.g2) == price(MultiLegOption(later, [True, False], first), desk.g2)


@pytest.mark.parametrize("model", ["g2", "hull_white"])
@pytest.mark.needs_quantlib("1.37")
def test_fee_for_a_cash_flow_is_a_bond_option(model):
    desk = Desk()
    model, dates = getattr(desk, model), (desk.start, desk.start + 1000)
    option = MultiLegOption(
        [[ql.SimpleCashFlow(100.0, dates[1])]], [False], ql.EuropeanExercise(dates[0]), fees=93.0
    )
    exact = 100 * model.discountBondOption(ql.Option.Call, 0.93, *map(desk.discount.timeFromReference, dates))
    assert price(option, model, 1e-10) == pytest.approx(exact, abs=1e-8)


def test_each_date_has_its_own_fee():
    desk = Desk()
    swap, dates = desk.swap(), desk.exercise().dates()
    option = payer_option(swap, desk.exercise(), fees=[0.002, 1.0, 0.001, 1.0])
    kept = payer_option(swap, ql.BermudanExercise(dates[::2]), fees=[0.002, 0.001])
    assert price(option, desk.g2) == pytest.approx(price(kept, desk.g2), abs=2e-8)
    desk.roll_to(dates[0])
    alone = payer_option(swap, ql.EuropeanExercise(dates[2]), fees=0.001)
    assert price(option, desk.g2) == pytest.approx(price(alone, desk.g2), abs=2e-8)


def test_fee_is_paid_when_exercise_takes_effect():
    desk = Desk()
    option = MultiLegOption(
        [[ql.SimpleCashFlow(1.0, desk.start + 30)]],
        [False],
        ql.EuropeanExercise(desk.start),
        fees=-2.0,
        notice=ql.Period("1M"),
    )
    assert price(option, desk.g2) == pytest.approx(2 * desk.discount.discount(desk.start + 30), abs=1e-8)


def test_running_coupon_pro_rata():
    desk = Desk()
    leg, date = ql.FixedRateLeg(desk.schedule("1Y"), A365, [1.0], [0.04]), desk.start + 100
    assert forward_value(desk, leg, date) == pytest.approx(desk.value(leg[1:]), abs=1e-9)
    expected = desk.value(leg[1:]) + desk.value(leg[:1]) * 265 / 365
    assert forward_value(desk, leg, date, pro_rata=True) == pytest.approx(expected, abs=1e-9)


@pytest.mark.filterwarnings("ignore:exercise delivers a floating rate")
def test_running_floating_coupon_pro_rata():
    desk = Desk()
    leg = ql.IborLeg([1.0], desk.schedule("6M", 1), desk.euribor, caps=[0.04])
    date, fixing = desk.start + 61, desk.start - 2
    quiet = ql.HullWhite(desk.discount, 0.05, 1e-6)
    plain = ql.IborLeg([1.0], desk.schedule("6M", 1), desk.euribor)
    expected = desk.value(plain[1:]) + desk.value(plain[:1]) * 122 / 183
    assert forward_value(desk, leg, date, quiet, pro_rata=True) == pytest.approx(expected, abs=1e-9)
    desk.roll_to(desk.start + 30)
    desk.euribor.addFixing(fixing, 0.05)
    expected = desk.value(plain[1:]) + desk.value(plain[:1]) * 122 / 183 * 0.04 / 0.05
    assert forward_value(desk, leg, date, quiet, pro_rata=True) == pytest.approx(expected, abs=1e-9)


def test_capped_leg_against_quantlibs_analytic_cap():
    desk = Desk(basis=None)
    index = ql.IborIndex(
        "Spot", ql.Period("6M"), 0, ql.EURCurrency(), TARGET, ql.Following, False, A365, desk.discount
    )
    plain, collared = (
        ql.IborLeg([1.0], desk.schedule("6M"), index, **s) for s in ({}, {"caps": [0.03], "floors": [0.02]})
    )
    collar = ql.Collar(plain, [0.03], [0.02])
    collar.setPricingEngine(ql.AnalyticCapFloorEngine(desk.hull_white))
    assert forward_value(desk, collared, desk.start - 100, desk.hull_white) == pytest.approx(
        desk.value(plain) - collar.NPV(), abs=1e-9
    )


@pytest.mark.parametrize("has_pricer", [False, True])
def test_capped_coupons_get_their_own_pricer_back(has_pricer):
    desk = Desk()
    leg = ql.IborLeg([1.0], desk.schedule("6M", 2), desk.euribor, caps=[0.025])
    surface = ql.ConstantOptionletVolatility(desk.today, TARGET, ql.Following, 0.3, A365)
    if has_pricer:
        ql.setCouponPricer(leg, ql.BlackIborCouponPricer(ql.OptionletVolatilityStructureHandle(surface)))
        before = desk.value(leg)
    fixed = ql.FixedRateLeg(desk.schedule("1Y", 2), THIRTY, [1.0], [0.02])
    option = MultiLegOption([fixed, leg], [True, False], desk.exercise(2))
    option.setPricingEngine(FgtSwaptionEngine(desk.hull_white))
    first = option.NPV()
    if has_pricer:
        assert desk.value(leg) == before
    else:
        for flow in leg:
            with pytest.raises(RuntimeError, match="pricer not set"):
                flow.amount()
    for basis in (0.003, 0.005):
        desk.basis.setValue(basis)
        assert first < option.NPV() == price(option, desk.hull_white)


@pytest.mark.filterwarnings("ignore:.*days apart")
def test_american_with_a_fee_is_exercisable_every_business_day():
    desk = Desk()
    swap, window = desk.swap(years=1), (desk.start - 14, desk.start + 7)
    american = payer_option(swap, ql.AmericanExercise(*window), fees=-0.001, calendar=TARGET)
    result = FgtSwaptionEngine(desk.hull_white).calculate(american)
    assert result.exercise_dates == TARGET.businessDayList(*window)
    daily = payer_option(swap, ql.BermudanExercise(result.exercise_dates), fees=-0.001)
    assert result.npv == price(daily, desk.hull_white)
