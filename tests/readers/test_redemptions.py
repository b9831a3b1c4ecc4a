"""A bond's principal is what `ql.Bond` says it is, under each of its constructors."""

import random

import pytest
import QuantLib as ql

from ql_fgt import CallableNote, FgtCallableBondEngine, FgtError, FgtInputWarning
from tests.support.callable_bonds import CALL, PUT, right
from tests.support.desk import TARGET, THIRTY
from tests.support.reference_cases import A365, schedule, set_today

pytestmark = pytest.mark.filterwarnings("error")
TODAY = ql.Date(16, 6, 2025)
DATES = schedule(TODAY, 5, "1Y", ql.NullCalendar(), ql.Unadjusted)


@pytest.fixture
def curve():
    return ql.YieldTermStructureHandle(ql.FlatForward(set_today(16, 6, 2025), 0.03, A365))


def with_rights(bond, rights, curve):
    note = CallableNote(bond, rights)
    note.setPricingEngine(FgtCallableBondEngine(ql.HullWhite(curve, 0.03, 0.008)))
    return note


def straight(bond, curve):
    bond.setPricingEngine(ql.DiscountingBondEngine(curve))
    return bond


def coupons(nominals=(100,), dates=DATES, lag=0):
    return list(
        ql.FixedRateLeg(
            dates, THIRTY, list(nominals), [0.04], paymentLag=lag, paymentCalendar=ql.NullCalendar()
        )
    )


def plain(flows):
    return [ql.SimpleCashFlow(flow.amount(), flow.date()) for flow in flows]


def with_face(flows, maturity=DATES[5]):
    return ql.Bond(0, TARGET, 100, maturity, TODAY, flows)


END = ql.Redemption(100, DATES[5])
SAME_BOND = {
    "from coupons": lambda: ql.Bond(0, TARGET, TODAY, coupons()),
    "with a face amount": lambda: with_face([*coupons(), END]),
    "plain coupons": lambda: with_face([*plain(coupons()), END]),
    "all plain": lambda: with_face(plain([*coupons(), END])),
    "a plain coupon listed last": lambda: with_face([END, *plain(coupons())]),
    "all plain, a coupon listed last": lambda: with_face(plain([END, *coupons()])),
    "all plain, a late coupon listed last": lambda: with_face(plain([END, *coupons(lag=2)])),
    "redeemed in two parts": lambda: with_face([*coupons(), *(ql.Redemption(x, DATES[5]) for x in (60, 40))]),
    "a coupon listed last": lambda: with_face([*plain([END]), *coupons()]),
    "paid with a lag": lambda: with_face([*coupons(lag=2), END]),
    "plain and paid with a lag": lambda: with_face([*plain(coupons(lag=2)), END]),
    "followed by no nominal": lambda: ql.Bond(
        0, TARGET, TODAY, coupons([100] * 5 + [0], schedule(TODAY, 7, "1Y", ql.NullCalendar(), ql.Unadjusted))
    ),
}


@pytest.mark.parametrize("build", SAME_BOND.values(), ids=SAME_BOND)
@pytest.mark.parametrize(("kind", "price"), [(CALL, 98.0), (PUT, 103.0)])
def test_a_right_at_maturity_replaces_the_redemption_and_nothing_else(curve, build, kind, price):
    bond = build()
    expected = straight(bond, curve).NPV() + (price - 100) * curve.discount(DATES[5])
    if (last := bond.cashflows()[-2]).date() > DATES[5] and ql.as_coupon(last):  # it comes early, as accrued
        expected += last.amount() * (curve.discount(DATES[5]) - curve.discount(last.date()))
    assert with_rights(bond, [right(kind, DATES[5], price)], curve).NPV() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("kind", [CALL, PUT])
def test_a_right_on_no_principal_does_nothing(curve, kind):
    price = 10.0 if kind == CALL else 200.0
    for bond, day in (
        (ql.Bond(0, TARGET, TODAY, coupons([100, 100, 50, 0, 0])), DATES[4]),
        (ql.Bond(0, TARGET, TODAY, coupons([100, 0, 0, 100])), DATES[2]),
        (with_face([*coupons(lag=2), END]), DATES[5] + 1),
    ):
        note = with_rights(bond, [right(kind, day, price)], curve)
        assert note.NPV() == pytest.approx(straight(bond, curve).NPV(), abs=1e-9)
        assert note.notional(day) == bond.notional(day) == 0


def test_a_put_between_the_maturity_and_a_late_redemption_pays_the_principal_once(curve):
    bond = with_face([*coupons(), ql.Redemption(100, DATES[5] + 5)])
    gain = 101 * curve.discount(DATES[5] + 2) - 100 * curve.discount(DATES[5] + 5)
    note = with_rights(bond, [right(PUT, DATES[5] + 2, 101.0)], curve)
    assert note.NPV() == pytest.approx(straight(bond, curve).NPV() + gain, abs=1e-6)


def random_bond(rng):
    years, settlement = rng.randint(2, 6), rng.choice([0, 0, 2])
    start = TODAY - rng.choice([0, 365, 363, rng.randint(1, 400)])
    dates = schedule(
        start, years, rng.choice(["6M", "1Y"]), TARGET, rng.choice([ql.Unadjusted, ql.Following])
    )
    end, periods = dates[len(dates) - 1], len(dates) - 1
    sinking = sorted((rng.choice([100, 100, 60, 25, 0]) for _ in range(periods - 1)), reverse=True)
    leg = coupons(dates=dates, lag=rng.choice([0, 0, 2]))
    paid = TARGET.advance(end, rng.choice([0, 0, 3]), ql.Days)
    redemption = rng.choice([ql.Redemption, ql.SimpleCashFlow])(rng.choice([100, 102]), paid)
    convention = rng.choice([ql.Following, ql.Preceding])
    builders = [
        lambda: ql.FixedRateBond(settlement, 100, dates, [0.04], THIRTY, convention, 101.0),
        lambda: ql.ZeroCouponBond(settlement, TARGET, 100, end, convention),
        lambda: ql.AmortizingFixedRateBond(settlement, [100, *sinking], dates, [0.04], THIRTY),
        lambda: ql.Bond(settlement, TARGET, start, coupons([100, *sinking], dates, rng.choice([0, 2]))),
        lambda: ql.Bond(settlement, TARGET, start, [*leg, ql.SimpleCashFlow(1.5, leg[-1].date())]),
        lambda: ql.Bond(settlement, TARGET, 100, end, start, [*leg, redemption]),
        lambda: ql.Bond(settlement, TARGET, 100, end, start, [*plain(leg), redemption]),
    ]
    return rng.choice(builders)(), end


@pytest.mark.parametrize("seed", range(8))
def test_rights_on_random_bonds_move_the_price_their_owners_way_and_no_further_than_they_can(curve, seed):
    rng = random.Random(seed)
    for _ in range(20):
        ql.Settings.instance().includeTodaysCashFlows = rng.choice([None, True, False])
        bond, end = random_bond(rng)
        if not bond.notional():  # it is repaid before a buyer would settle
            continue
        paydays = [flow.date() for flow in bond.cashflows()]
        near = [day + rng.choice([0, 0, -1, 1, -40]) for day in paydays]
        days = [
            day
            for day in {end, paydays[-1], *rng.sample(near, 1 + len(near) // 2)}
            if TODAY + 9 < day <= max(paydays)
        ]

        def price(kind, amount, bond=bond, days=days):
            return with_rights(bond, [right(kind, day, amount) for day in days], curve).settlementValue()

        plain_price = straight(bond, curve).settlementValue()
        assert price(CALL, 1e4) == pytest.approx(plain_price, abs=2e-6)
        assert price(PUT, 1e-3) == pytest.approx(plain_price, abs=2e-6)
        # Principal that is paid twice, or for a bond that has been repaid, would add 25 or more.
        assert plain_price - 2e-6 <= price(PUT, 100.0) < plain_price + 20
        assert plain_price + 2e-6 >= price(CALL, 100.0) > plain_price - 20
        note = with_rights(bond, [], curve)
        assert note.cleanPrice() == pytest.approx(bond.cleanPrice(), abs=1e-9)
        assert [note.notional(day) for day in days] == [bond.notional(day) for day in days]


@pytest.mark.parametrize("events", [False, True])
@pytest.mark.parametrize("flows", [None, False, True])
@pytest.mark.parametrize("settlement_days", [0, 2])
def test_a_coupon_that_is_paid_today_counts_as_in_the_tree(curve, events, flows, settlement_days):
    settings = ql.Settings.instance()
    settings.includeReferenceDateEvents, settings.includeTodaysCashFlows = events, flows
    dates, model = schedule(TODAY - 365, 6, "1Y", TARGET, ql.Unadjusted), ql.HullWhite(curve, 0.03, 0.008)
    terms = settlement_days, 100, dates, [0.04], THIRTY, ql.Unadjusted, 100, dates[0]
    bond, figures = ql.CallableFixedRateBond(*terms, [right(CALL, dates[4])]), []
    for engine in FgtCallableBondEngine(model), ql.TreeCallableFixedRateBondEngine(model, 300):
        bond.setPricingEngine(engine)
        figures.append(
            [bond.NPV(), bond.cleanPrice(), 100 * bond.OAS(101.0, curve, A365, ql.Continuous, ql.Annual)]
        )
    assert figures[0] == pytest.approx(figures[1], abs=0.01)


def test_a_capped_coupon_that_is_paid_today_has_accrued_in_full(curve):
    ql.Settings.instance().includeTodaysCashFlows = True
    index, dates = ql.Euribor6M(curve), schedule(TODAY - 182, 2, "6M", TARGET, ql.Unadjusted)
    for day in dates[0], dates[1]:
        index.addFixing(index.fixingDate(day), 0.05)
    note = with_rights(ql.FloatingRateBond(0, 100, dates, index, A365, caps=[0.04]), [], curve)
    assert note.accruedAmount() == pytest.approx(4 * 182 / 365)


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        (right(CALL, DATES[2], 1.0), "call of 2027-06-16 has a price of 1, .* give 100"),
        (right(PUT, DATES[2], 1.02), "put of 2027-06-16 .* give 102"),
        (right(CALL, TODAY - 10), "call of 2025-06-06 is before the bond's issue date"),
    ],
)
def test_slips_in_a_right_are_warned_of(curve, listed, message):
    terms = 0, 100, DATES, [0.04], THIRTY, ql.Unadjusted, 100, TODAY
    engine = FgtCallableBondEngine(ql.HullWhite(curve, 0.03, 0.008))
    for bond in ql.CallableFixedRateBond(*terms, [listed]), CallableNote(ql.FixedRateBond(*terms), [listed]):
        with pytest.warns(FgtInputWarning, match=message):
            engine.calculate(bond)


def test_a_long_zeros_low_call_price_is_told_from_one_per_unit(curve):
    bond, accreted = ql.ZeroCouponBond(0, TARGET, 100, TODAY + 60 * 365), 1.07**-55
    assert with_rights(bond, [right(CALL, DATES[5], 100 * accreted)], curve).NPV() > 0
    with pytest.warns(FgtInputWarning, match="per unit"):
        with_rights(bond, [right(CALL, DATES[5], accreted)], curve).NPV()


def test_a_repayment_that_the_face_amount_does_not_follow_is_warned_of(curve):
    bond = with_face([*plain(coupons()), ql.AmortizingPayment(60, DATES[2]), ql.Redemption(40, DATES[5])])
    with pytest.warns(FgtInputWarning, match="repays principal on 2027-06-16"):
        with_rights(bond, [right(PUT, DATES[3])], curve).NPV()


@pytest.mark.parametrize("repaid", [[], [(50, 2), (50, 5)]], ids=["no principal", "sinking by plain flows"])
def test_a_redemption_that_is_not_the_face_amount_is_warned_of(curve, repaid):
    bond = with_face([*coupons(), *(ql.SimpleCashFlow(amount, DATES[year]) for amount, year in repaid)])
    assert with_rights(bond, [], curve).NPV() == pytest.approx(straight(bond, curve).NPV())
    with pytest.warns(
        FgtInputWarning, match="2030-06-1[67], which does not look like the face amount of 100"
    ):
        with_rights(bond, [right(PUT, DATES[3])], curve).NPV()


def test_a_right_on_a_negative_nominal_is_refused():
    with pytest.raises(FgtError, match="nominal is negative on 2028-06-16"):
        CallableNote(ql.Bond(0, TARGET, TODAY, coupons([-100])), [right(CALL, DATES[3])])
