"""FgtCallableBondEngine against QuantLib's tree, the matching options and closed forms."""

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import FgtCallableBondEngine, FgtError, MultiLegOption, compare
from tests.support.callable_bonds import CALL, DATES, FACE, ISSUE, PUT, SCHEDULES, callable_bond, calls, right
from tests.support.desk import TARGET, THIRTY, Desk, price
from tests.support.reference_cases import A365, schedule
from tests.support.releases import has_release


@pytest.mark.parametrize("kind", SCHEDULES)
def test_tree_converges_to_our_price(kind):
    desk = Desk()
    trees = [ql.TreeCallableFixedRateBondEngine(desk.hull_white, steps) for steps in (10, 600)]
    _, coarse, fine = compare(callable_bond(SCHEDULES[kind]()), desk.hull_white, trees)
    assert abs(fine.difference) < min(2e-5 * FACE, abs(coarse.difference) / 3)


def test_g2_tree():
    desk = Desk()
    _, tree = compare(callable_bond(SCHEDULES["both"]()), desk.g2)
    assert abs(tree.difference) < 1e-4 * FACE


@pytest.mark.filterwarnings("ignore:a right that is decided today")
def test_without_rights_it_is_the_straight_bond():
    desk = Desk()
    straight = ql.FixedRateBond(2, FACE, DATES, [0.03], THIRTY, ql.Following, 100.0, ISSUE)
    straight.setPricingEngine(ql.DiscountingBondEngine(desk.discount))
    bond = callable_bond([right(CALL, desk.today + 1, 50.0)], desk.g2)  # before settlement, so it has passed
    for method in ("NPV", "settlementValue", "cleanPrice", "dirtyPrice"):
        assert getattr(bond, method)() == pytest.approx(getattr(straight, method)(), rel=1e-13)
    conventions = THIRTY, ql.Compounded, ql.Annual
    assert bond.bondYield(*conventions) == pytest.approx(straight.bondYield(*conventions), abs=1e-10)
    assert bond.cleanPrice(0.05, *conventions) == straight.cleanPrice(0.05, *conventions)
    assert bond.settlementValue(99.0) == straight.settlementValue(99.0)


def test_equals_the_straight_bond_less_the_matching_swaption():
    """With one curve a par floating leg is worth the face amount, which is the call price."""
    desk = Desk(basis=None)
    index = ql.IborIndex(
        "Spot", ql.Period("1Y"), 0, ql.EURCurrency(), TARGET, ql.Following, False, A365, desk.discount
    )
    swap = ql.VanillaSwap(ql.Swap.Receiver, FACE, DATES, 0.03, THIRTY, DATES, index, 0.0, A365)
    exercise, bond = ql.BermudanExercise(DATES.dates()[2:-1]), callable_bond(calls(), desk.g2)
    for option in (
        ql.Swaption(swap, exercise),
        MultiLegOption([bond.cashflows()], [False], exercise, fees=FACE),
    ):
        expected = desk.value(bond.cashflows()) - price(option, desk.g2, 1e-9)
        assert bond.NPV() == pytest.approx(expected, abs=2e-9 * FACE)


@pytest.mark.needs_quantlib("1.37")
def test_zero_coupon_bond_against_the_closed_form():
    desk = Desk()
    rights = [right(CALL, DATES[2], 92.0)]
    bond = ql.CallableZeroCouponBond(2, FACE, TARGET, DATES[5], A365, ql.Following, 100.0, ISSUE, rights)
    result = FgtCallableBondEngine(desk.g2, tolerance=1e-10).calculate(bond)
    times = [desk.discount.timeFromReference(DATES[k]) for k in (2, 5)]

    def call(strike):
        return desk.g2.discountBondOption(ql.Option.Call, strike, *times)

    assert result.npv / FACE == pytest.approx(desk.discount.discount(DATES[5]) - call(0.92), abs=1e-10)
    assert result.european_values / FACE == pytest.approx([-call(0.92)], abs=1e-10)
    digital = (call(0.92 - 1e-6) - call(0.92 + 1e-6)) / 2e-6 / desk.discount.discount(DATES[2])
    assert result.call_probabilities == pytest.approx([digital], abs=1e-6)


def test_call_probabilities_leave_out_puts():
    desk = Desk()
    result = FgtCallableBondEngine(desk.g2).calculate(callable_bond(SCHEDULES["both on a day"]()))
    assert result.to_dict()["owner"] == ["issuer", "holder"] * 2
    assert (result.exercise_probabilities > 0).all()
    assert result.call_probabilities.tolist() == (result.exercise_probabilities * [1, 0, 1, 0]).tolist()


@pytest.mark.parametrize(("ex_days", "bought_ex_coupon"), [(0, False), (7, False), (20, True)])
def test_price_is_smooth_in_the_call_date(ex_days, bought_ex_coupon):
    desk = Desk()
    if bought_ex_coupon:
        desk.roll_to(DATES[1] - 18)
    model = ql.HullWhite(desk.discount, 0.05, 0.008)
    prices = [
        callable_bond([right(CALL, DATES[1] + day)], model, coupon=0.06, ex_days=ex_days).cleanPrice()
        for day in range(-10, 6)
    ]
    steps = np.diff(prices)
    assert (steps > 0).all() and steps.max() < 6 / 360  # under one day's interest


def test_daily_calls_on_a_clock_where_days_coincide():
    desk = Desk()
    days, prices = [ql.Date(25, 3, 2027) + day for day in range(10)], []
    desk.discount.linkTo(ql.FlatForward(desk.today, 0.03, ql.Thirty360(ql.Thirty360.European)))
    for kept in (days, [day for day in days if day.dayOfMonth() != 31]):
        prices.append(callable_bond([right(CALL, day) for day in kept], desk.hull_white).NPV())
    assert prices[0] == pytest.approx(prices[1], abs=2e-9 * FACE)


def test_spread_measures_against_the_tree():
    desk = Desk()
    ours, theirs = callable_bond(calls(), desk.hull_white), callable_bond(calls())
    theirs.setPricingEngine(ql.TreeCallableFixedRateBondEngine(desk.hull_white, 300))
    conventions = desk.discount, THIRTY, ql.Compounded, ql.Semiannual
    for method, arguments, slack in [
        ("OAS", (97.0, *conventions), 1e-5),
        ("OAS", (97.0, *conventions, desk.today + 30, 1e-8, 50, 0.01), 1e-5),
        ("cleanPriceOAS", (0.01, *conventions), 3e-3),
        ("effectiveDuration", (0.005, *conventions, 5e-3), 5e-3),
        ("effectiveConvexity", (0.005, *conventions, 5e-3), 2.0),
    ]:
        if method.startswith("effective") and not has_release("1.44"):
            continue  # QuantLib's own divided by the clean price
        assert getattr(ours, method)(*arguments) == pytest.approx(
            getattr(theirs, method)(*arguments), abs=slack
        )


def test_spread_under_g2_is_a_parallel_shift_of_the_curve():
    desk = Desk()
    bond, conventions = callable_bond(calls(), desk.g2), (desk.discount, A365, ql.Continuous, ql.NoFrequency)
    clean, duration = (
        bond.cleanPriceOAS(0.01, *conventions),
        bond.effectiveDuration(0.01, *conventions, bump=2e-4),
    )
    convexity = bond.effectiveConvexity(0.01, *conventions)
    assert bond.OAS(clean, *conventions) == pytest.approx(0.01, abs=1e-9)
    bond.setPricingEngine(FgtCallableBondEngine(desk.g2, tolerance=1e-11))

    def shifted(shift):
        desk.shift.setValue(shift)
        return bond.NPV()

    down, middle, up = map(shifted, (0.0098, 0.01, 0.0102))
    assert clean == pytest.approx(100 * middle / FACE - bond.accruedAmount(), abs=2e-7)
    assert duration == pytest.approx((down - up) / 4e-4 / middle, abs=1e-5)
    assert convexity == pytest.approx((down + up - 2 * middle) / 4e-8 / middle, abs=0.1)


def test_prices_follow_the_market_and_expire():
    desk = Desk()
    bond = callable_bond(calls(), desk.hull_white)
    before = bond.cleanPrice()
    desk.shift.setValue(0.001)
    assert bond.cleanPrice() == callable_bond(calls(), desk.hull_white).cleanPrice() < before
    desk.roll_to(DATES[5] - 1)  # settlement is past maturity
    _, tree = compare(bond, desk.hull_white)
    assert (tree.difference, bond.dirtyPrice()) == pytest.approx((0, 0), abs=1e-9)
    desk.roll_to(DATES[5] + 1)
    assert (bond.NPV(), bond.settlementValue(), bond.dirtyPrice()) == (0, 0, 0)


@pytest.mark.parametrize(
    ("cause", "call"),
    [
        ("put price is above", lambda d: callable_bond([*calls(), right(PUT, DATES[2], 101.0)], d.g2).NPV()),
        ("NaN", lambda d: callable_bond(calls(float("nan")), d.g2).NPV()),
        (
            "no spread",
            lambda d: callable_bond(calls(), d.g2).OAS(-5.0, d.discount, A365, ql.Simple, ql.Annual),
        ),
        ("cannot price CallableFixedRateBond", lambda d: price(callable_bond(calls()), d.g2)),
    ],
)
def test_bad_input(cause, call):
    with pytest.raises(FgtError, match=cause):
        call(Desk())


def test_very_negative_spreads_are_right_or_refused():
    """A long bond that is sure to be called in ten days is a ten-day zero-coupon bond."""
    desk = Desk()
    dates = schedule(desk.today - 355, 30, "1Y", TARGET, ql.Following)
    rights = [right(CALL, date) for date in dates.dates()[1:-1]]
    bond = ql.CallableFixedRateBond(0, 100.0, dates, [0.06], THIRTY, ql.Following, 100.0, dates[0], rights)
    bond.setPricingEngine(FgtCallableBondEngine(desk.hull_white))
    conventions = (desk.discount, A365, ql.Continuous, ql.Annual)
    time = desk.discount.timeFromReference(dates[1])
    redemption = (100 + bond.cashflows()[0].amount()) * desk.discount.discount(time)
    expected = redemption * np.exp(0.4 * time) - bond.accruedAmount()
    assert bond.cleanPriceOAS(-0.4, *conventions) == pytest.approx(expected, abs=1e-6)
    with pytest.raises(FgtError, match="rounding"):
        bond.cleanPriceOAS(-1.0, *conventions)
    with pytest.raises(FgtError, match="rounding"):
        bond.OAS(102.0, *conventions)
