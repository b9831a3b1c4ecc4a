"""CallableNote against a naive rollback, QuantLib's bonds and the other ways to write the same trade."""

import warnings
from collections import defaultdict

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import CallableNote, FgtCallableBondEngine, FgtError, compare, exposure, price_book, risk
from tests.support.callable_bonds import CALL, DATES, FACE, ISSUE, PUT, SCHEDULES, callable_bond, right
from tests.support.desk import TARGET, THIRTY, Desk
from tests.support.internals import record_tolerances
from tests.support.naive_rollback import Rollback
from tests.support.reference_cases import A365
from tests.support.releases import needing

MONTH = ql.Period("30D")
CONTINUOUS = A365, ql.Continuous, ql.NoFrequency
NAIVE = 4e-7  # the rollback's own error, per unit of nominal
pytestmark = pytest.mark.filterwarnings("error:.*gives up a floating")


def fixed(rates=(0.03,), ex_days=0):
    ex_coupon = (ql.NullCalendar(), ql.Period(ex_days, ql.Days), ql.NullCalendar()) if ex_days else ()
    return ql.FixedRateBond(2, FACE, DATES, rates, THIRTY, ql.Following, 100.0, ISSUE, *ex_coupon)


def amortising():
    return ql.AmortizingFixedRateBond(
        2, [FACE, 900, 700, 400, 300], DATES, [0.028], THIRTY, ql.Following, ISSUE
    )


def floater(desk, spread=0.001, **terms):
    dates = desk.schedule("6M", 3)
    leg = ql.IborLeg([FACE], dates, desk.euribor, spreads=[spread], **terms)
    return ql.Bond(2, TARGET, desk.today, leg), dates.dates()


def overnight(desk, **terms):
    dates = desk.schedule("6M", 2)
    leg = ql.OvernightLeg([FACE], dates, desk.estr, spreads=[-0.001], **terms)
    return ql.Bond(2, TARGET, desk.today, leg), dates.dates()


def priced(bond, rights, model, **terms):
    note = CallableNote(bond, rights, **terms)
    note.setPricingEngine(FgtCallableBondEngine(model))
    return note


def naive(desk, bond, rights, notice=None, calendar=None, **strikes):
    rollback, payoffs, flows = Rollback(desk.discount, desk.forecast), defaultdict(list), bond.cashflows()
    for entry in rights:
        day = entry.date()
        decision = (calendar or ql.NullCalendar()).advance(day, -notice, ql.Preceding) if notice else day
        if decision <= desk.today:
            continue
        cash = bond.notional(day) / 100 * entry.price().amount()
        later = [flow for flow in flows if flow.date() > day]
        payoff = -sum(rollback.flow(decision, flow, **strikes) for flow in later)
        running = ql.as_floating_rate_coupon(later[0])
        if running is None:
            cash += bond.notional(day) / 100 * bond.accruedAmount(day)
        else:
            amount = rollback.flow(decision, running, **strikes) / rollback.bond(decision, running.date())
            cash += amount * (day - running.accrualStartDate()) / 360 / running.accrualPeriod()
        payoffs[decision].append(
            (1 if entry.type() == PUT else -1, payoff + cash * rollback.bond(decision, day))
        )
    soon = desk.today + 1
    straight = sum(rollback.flow(soon, flow, **strikes) for flow in flows if flow.date() > soon)
    return rollback.today(straight, soon) + rollback.option(payoffs)


@pytest.mark.parametrize("kind", SCHEDULES)
@pytest.mark.parametrize("ex_days", [0, 20])
def test_on_a_fixed_bond_it_is_quantlibs_callable_bond(kind, ex_days):
    desk = Desk()
    if ex_days:
        desk.roll_to(DATES[1] - 18)
    rights, model = SCHEDULES[kind](), ql.HullWhite(desk.discount, 0.05, 0.008)
    note = priced(fixed(ex_days=ex_days), rights, model)
    bond = callable_bond(rights, model, ex_days=ex_days, tolerance=1e-8)
    assert (note.NPV(), note.cleanPrice()) == (bond.NPV(), bond.cleanPrice())
    assert note.OAS(97.0, desk.discount, *CONTINUOUS) == bond.OAS(97.0, desk.discount, *CONTINUOUS)


BONDS = {
    "step-up": lambda desk: fixed([0.02, 0.025, 0.03, 0.035]),
    "zero": lambda desk: ql.ZeroCouponBond(2, TARGET, FACE, DATES[5], ql.Following, 112.0, ISSUE),
    "amortising": lambda desk: amortising(),
    "premium": lambda desk: ql.FixedRateBond(2, FACE, DATES, [0.02], THIRTY, ql.Following, 104.0, ISSUE),
    "floating": lambda desk: floater(desk)[0],
    "overnight": lambda desk: overnight(desk, lookbackDays=2)[0],
}


@pytest.mark.parametrize("kind", BONDS)
def test_without_rights_it_is_the_discounted_bond(kind):
    desk = Desk()
    bond = BONDS[kind](desk)
    bond.setPricingEngine(ql.DiscountingBondEngine(desk.discount))
    note = priced(bond, [], desk.g2)
    for method in ("NPV", "settlementValue", "cleanPrice", "dirtyPrice", "accruedAmount"):
        assert getattr(note, method)() == pytest.approx(getattr(bond, method)(), rel=1e-12)
    conventions = THIRTY, ql.Compounded, ql.Annual
    assert note.bondYield(*conventions) == pytest.approx(bond.bondYield(*conventions), abs=1e-8)


def test_a_sinking_payment_before_settlement_is_the_sellers():
    desk, bond = Desk(), amortising()
    desk.roll_to(DATES[2] - 1)
    bond.setPricingEngine(ql.DiscountingBondEngine(desk.discount))
    assert priced(bond, [], desk.hull_white).cleanPrice() == pytest.approx(bond.cleanPrice(), rel=1e-13)


@pytest.mark.parametrize("notice", [None, "30D", "15M"])  # the longest spans coupons, and has passed for one
@pytest.mark.parametrize("kind", ["step-up", "zero", "amortising"])
def test_known_amounts_against_the_rollback(kind, notice):
    desk = Desk()
    bond, notice = BONDS[kind](desk), notice and ql.Period(notice)
    rights = [right(CALL, DATES[k] + 100 * (k % 2), 100 + k * (kind == "zero") * 2) for k in range(1, 5)]
    rights += [right(PUT, DATES[2], 98.0), right(PUT, DATES[3], 99.0)]
    ours = priced(bond, rights, desk.hull_white, notice=notice).NPV()
    assert ours == pytest.approx(naive(desk, bond, rights, notice), abs=NAIVE * FACE)


SATURDAY = ql.Date(11, 3, 2028)  # two days before a coupon
SHARED = {
    "one price": [(CALL, 0, 100), (CALL, 1, 100), (CALL, 2, 100)],
    "the price steps down": [(CALL, 0, 101), (CALL, 1, 100), (CALL, 2, 100), (CALL, 3, 100)],
    "puts": [(PUT, 0, 100), (PUT, 1, 100.004), (PUT, 2, 100)],
    "a put before a call": [(CALL, 2, 100.5), (PUT, 0, 99.5), (CALL, 300, 100)],
    "daily": [(CALL, day, 100) for day in range(-8, 12)],
}


@pytest.mark.parametrize("kind", SHARED)
def test_dates_that_share_a_decision_day(kind):
    desk, bond, terms = Desk(), fixed(), {"notice": ql.Period("10D"), "calendar": TARGET}
    rights = [right(owner, SATURDAY + days, amount) for owner, days, amount in SHARED[kind]]
    note = priced(bond, rights, desk.hull_white, **terms)
    assert note.NPV() == pytest.approx(naive(desk, bond, rights, **terms), abs=NAIVE * FACE)
    spreaded = FgtCallableBondEngine(desk.hull_white, oas=ql.QuoteHandle(ql.SimpleQuote(0.01)))
    dirty = note.cleanPriceOAS(0.01, desk.discount, *CONTINUOUS) + note.accruedAmount()
    assert dirty / 100 == pytest.approx(spreaded.calculate(note).npv / FACE, abs=1e-9)


@pytest.mark.parametrize(("days_in", "notice"), [(0, "30D"), (70, "3M")])
def test_collared_floater_decided_before_it_fixes(days_in, notice):
    desk = Desk()
    bond, dates = floater(desk, caps=[0.03], floors=[0.02])
    rights, notice = [right(CALL, date + days_in) for date in dates[1:-1]], ql.Period(notice)
    expected = naive(desk, bond, rights, notice, cap=0.03, floor=0.02)
    assert priced(bond, rights, desk.hull_white, notice=notice).NPV() == pytest.approx(
        expected, abs=NAIVE * FACE
    )


def test_floater_in_mid_coupon_keeps_its_running_coupon_and_needs_no_pricer():
    desk = Desk()
    bond, dates = floater(desk, caps=[0.03])
    desk.roll_to(dates[0] + 60)
    desk.euribor.addFixing(TARGET.advance(dates[0], -2, ql.Days), 0.05)
    day, model = dates[0] + 100, ql.HullWhite(desk.discount, 0.05, 0.008)
    note = priced(bond, [right(CALL, day, 50.0)], model, notice=MONTH)
    assert note.NPV() == pytest.approx(
        FACE * (0.5 + 0.03 * 100 / 360) * desk.discount.discount(day), rel=1e-9
    )
    assert note.dirtyPrice() - note.cleanPrice() == pytest.approx(
        3 * (note.settlementDate() - dates[0]) / 360
    )


@pytest.mark.parametrize(
    ("days_in", "spread", "excess"), [(0, 0, 1.1e-4), (0, 0.002, 0), (90, 0, 3.5e-4), (90, 0.002, 1.1e-6)]
)
def test_call_after_the_fixing_errs_as_documented(days_in, spread, excess):
    """The true value carries the fixing as a second state."""
    desk = Desk(basis=None)
    bond, dates = floater(desk, spread=spread)
    rollback, flows, day = Rollback(desk.discount), bond.cashflows(), dates[2] + days_in
    running = ql.as_floating_rate_coupon(flows[2])
    amounts = rollback.flow(running.fixingDate(), running) / rollback.bond(running.fixingDate(), dates[3])
    accrued = (day - running.accrualStartDate()) / 360 / running.accrualPeriod()
    rest = FACE - sum(rollback.flow(day, flow) for flow in flows[3:])
    payoffs = rest[:, None] + np.outer(accrued - rollback.bond(day, dates[3]), amounts)
    values = np.diag(rollback.step_back(np.minimum(payoffs, 0), running.fixingDate(), day))
    true = desk.value(flows) + rollback.today(values, running.fixingDate())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ours = priced(bond, [right(CALL, day)], desk.hull_white).NPV()
    assert ["gives up a floating" in str(warning.message) for warning in caught] == [True] * bool(excess)
    assert (ours - true) / FACE == pytest.approx(excess, rel=0.05, abs=1e-8)


def test_overnight_rates_that_have_passed_cancel():
    """With one curve, the rest of the note is worth its nominal plus the spread's annuity, whatever has accrued."""
    desk = Desk(basis=None)
    (bond, dates), rollback = overnight(desk), Rollback(desk.discount)
    days, payoffs = [TARGET.adjust(date + 80) for date in dates[:-1]], {}
    for day in days:
        coupons = [ql.as_coupon(flow) for flow in bond.cashflows()[:-1] if flow.date() > day]
        annuity = sum(coupon.accrualPeriod() * rollback.bond(day, coupon.date()) for coupon in coupons)
        payoffs[day] = [
            (-1, FACE * (0.001 * (annuity - (day - coupons[0].accrualStartDate()) / 360) - 0.0009))
        ]
    ours = priced(bond, [right(CALL, day, 99.91) for day in days], desk.hull_white).NPV()
    assert ours == pytest.approx(desk.value(bond.cashflows()) + rollback.option(payoffs), abs=1e-8 * FACE)


@pytest.mark.needs_quantlib("1.43")
@pytest.mark.parametrize(
    ("terms", "convexity"),
    [
        ({"lookbackDays": 2}, 5.6e-7),
        ({"lookbackDays": 5, "applyObservationShift": True}, 1.2e-6),
        ({"averagingMethod": ql.RateAveraging.Simple}, 1.7e-5),
    ],
)
@pytest.mark.filterwarnings("ignore:the straight note")
def test_a_call_that_is_certain_pays_quantlibs_accrued_amount(terms, convexity):
    """With volatility, the coupons that are given up leave their convexity."""
    desk = Desk()
    bond, dates = overnight(desk, **terms)
    day = dates[1] + 81
    cash = FACE / 2 + ql.as_coupon(bond.cashflows()[1]).accruedAmount(day)
    expected = desk.value(bond.cashflows()[:1]) + cash * desk.discount.discount(day)
    for model, excess in ((ql.HullWhite(desk.discount, 0.05, 1e-6), 0.0), (desk.g2, convexity)):
        ours = priced(bond, [right(CALL, day, 50.0)], model).NPV()
        assert (ours - expected) / FACE == pytest.approx(excess, rel=0.05, abs=1e-8)


@pytest.mark.parametrize(
    ("terms", "quoted"), [({}, ql.BondPrice.Dirty), needing("1.41", {"floors": [0.02]}, 1)]
)
def test_overnight_rates_that_do_not_cancel_warn(terms, quoted):
    desk = Desk()
    bond, dates = overnight(desk, **terms)
    with pytest.warns(UserWarning, match="gives up a floating"):
        priced(bond, [right(CALL, dates[1] + 80, 100.0, quoted)], desk.hull_white).NPV()


def collared_note(desk):
    bond, dates = floater(desk, caps=[0.035], floors=[0.02])
    return priced(bond, [right(CALL, date) for date in dates[1:-1]], desk.hull_white, notice=MONTH)


def test_a_spread_discounts_caplets_and_leaves_forecasts():
    desk = Desk()
    note, spread = collared_note(desk), ql.QuoteHandle(ql.SimpleQuote(0.004))
    clean = note.cleanPriceOAS(0.004, desk.discount, *CONTINUOUS)
    curve = ql.YieldTermStructureHandle(ql.ZeroSpreadedTermStructure(desk.discount, spread))
    for terms in ({"oas": spread}, {"discount_curve": curve}):
        npv = FgtCallableBondEngine(desk.hull_white, **terms).calculate(note).npv
        assert clean == pytest.approx(100 * npv / FACE, abs=1e-7)
    assert note.OAS(clean, desk.discount, *CONTINUOUS) == pytest.approx(0.004, abs=1e-8)


@pytest.mark.parametrize("spread", [-0.2, -0.01, 0.0, 0.003, 0.05, 2.0])
def test_the_spread_takes_few_full_prices(spread, monkeypatch):
    desk = Desk()
    note = priced(fixed(), SCHEDULES["calls"](), desk.g2, notice=MONTH)
    clean = note.cleanPriceOAS(spread, desk.discount, *CONTINUOUS)
    tolerances = record_tolerances(monkeypatch)
    assert note.OAS(clean, desk.discount, *CONTINUOUS) == pytest.approx(spread, abs=2e-8)
    assert 1 <= tolerances.count(1e-8) <= 2


@pytest.mark.parametrize("fitted", [False, True])
@pytest.mark.parametrize("kind", ["collared", "amortising", "shared"])
def test_risk_books_exposure_and_compare(kind, fitted):
    desk, vol = Desk(), ql.SimpleQuote(0.009)
    note = {
        "collared": lambda: collared_note(desk),
        "amortising": lambda: CallableNote(amortising(), SCHEDULES["both"](), notice=MONTH),
        "shared": lambda: CallableNote(
            fixed(), [right(CALL, SATURDAY + day) for day in range(3)], notice=MONTH, calendar=TARGET
        ),
    }[kind]()
    vols = ql.ConstantSwaptionVolatility(0, TARGET, ql.Following, ql.QuoteHandle(vol), A365, ql.Normal)
    engine = FgtCallableBondEngine(desk.hull_white, vols=vols if fitted else None)
    note.setPricingEngine(engine)
    npv, quotes = note.NPV(), [desk.shift, vol][: 1 + fitted]
    for quote, delta in zip(quotes, risk(note, engine, quotes).quote_deltas, strict=True):
        level, prices = quote.value(), []
        for step in (1e-5, -1e-5, 0.0):
            quote.setValue(level + step)
            prices.append(note.NPV())
        assert delta == pytest.approx((prices[0] - prices[1]) / 2e-5, rel=1e-3)
    assert price_book([note], engine).npvs[0] == compare(note, desk.hull_white)[0].price == pytest.approx(npv)
    clean = note.cleanPriceOAS(0.002, desk.discount, *CONTINUOUS)
    assert note.OAS(clean, desk.discount, *CONTINUOUS) == pytest.approx(0.002, abs=2e-8)
    paths = exposure(note, engine, [desk.today + 900, DATES[5] + 1], 4000, keep_paths=True).paths
    totals = paths.values * paths.discounts + paths.cash_paid
    assert (abs(totals.mean(axis=1) - npv) < 4 * totals.std(axis=1) / np.sqrt(4000)).all()


def shared(bond, desk, *rights):
    return priced(bond, list(rights), desk.hull_white, notice=MONTH, calendar=TARGET).NPV()


@pytest.mark.parametrize(
    ("cause", "call"),
    [
        ("must be a ql.Bond", lambda d: CallableNote(d.swap(), [])),
        ("rights of its own", lambda d: CallableNote(callable_bond([]), [])),
        ("no cash flows", lambda d: CallableNote(ql.Bond(2, TARGET), [])),
        ("several nominals", lambda d: CallableNote(ql.Bond(2, TARGET, FACE, DATES[5], ISSUE, sunk()), [])),
        ("must be a list", lambda d: CallableNote(fixed(), right(CALL, DATES[2]))),
        ("must hold ql.Callability", lambda d: CallableNote(fixed(), DATES.dates())),
        ("after the bond's last", lambda d: CallableNote(fixed(), [right(CALL, DATES[5] + 1)])),
        ("price of nan", lambda d: CallableNote(fixed(), [right(CALL, DATES[2], float("nan"))])),
        ("price of -1", lambda d: CallableNote(fixed(), [right(PUT, DATES[2], -1.0)])),
        (
            "put price is above",
            lambda d: CallableNote(fixed(), [right(CALL, ISSUE), right(PUT, ISSUE, 101.0)]),
        ),
        ("`notice`", lambda d: CallableNote(fixed(), [], notice=30)),
        ("`calendar`", lambda d: CallableNote(fixed(), [], notice=MONTH, calendar="TARGET")),
        (
            "not clearly the higher",
            lambda d: shared(fixed(), d, right(CALL, SATURDAY), right(PUT, SATURDAY + 1)),
        ),
        (
            "coupon is fixed",
            lambda d: shared(floater(d)[0], d, right(CALL, SATURDAY), right(CALL, SATURDAY + 1)),
        ),
        ("needs an engine", lambda d: CallableNote(fixed(), []).OAS(99.0, d.discount, *CONTINUOUS)),
        (
            "use FgtCallableBondEngine",
            lambda d: CallableNote(fixed(), []).setPricingEngine(ql.DiscountingBondEngine(d.discount)),
        ),
    ],
)
def test_bad_terms(cause, call):
    with pytest.raises(FgtError, match=cause):
        call(Desk())


def sunk():
    return amortising().cashflows()


def test_a_floater_bought_ex_coupon_leaves_that_coupon_to_the_seller():
    desk = Desk()
    ex_coupon = {"exCouponPeriod": ql.Period("20D"), "exCouponCalendar": ql.NullCalendar()}
    bond, dates = floater(desk, **ex_coupon)
    desk.roll_to(dates[1] - 17)
    desk.euribor.addFixing(TARGET.advance(dates[0], -2, ql.Days), 0.05)
    day, model = dates[1] - 4, ql.HullWhite(desk.discount, 0.05, 0.008)
    expected = FACE * (0.5 - 0.051 * 4 / 360) * desk.discount.discount(day)
    assert priced(bond, [right(CALL, day, 50.0)], model).NPV() == pytest.approx(expected, rel=1e-9)


@pytest.mark.needs_quantlib("1.43")
def test_a_running_floored_overnight_coupon_accrues_at_its_floor():
    desk = Desk()
    bond, dates = overnight(desk, lookbackDays=2, floors=[0.02])
    desk.roll_to(dates[0] + 40)
    for date in TARGET.businessDayList(dates[0] - 9, dates[0] + 40):
        desk.estr.addFixing(date, 0.01)
    day, model = dates[0] + 46, ql.HullWhite(desk.discount, 0.05, 0.008)
    note = priced(bond, [right(CALL, day, 50.0)], model)
    expected = FACE * (0.5 + 0.02 * 46 / 360) * desk.discount.discount(day)
    assert note.NPV() == pytest.approx(expected, abs=2e-6 * FACE)  # the documented bound of the later floors
    assert note.accruedAmount() == pytest.approx(2 * (note.settlementDate() - dates[0]) / 360)


@pytest.mark.needs_quantlib("1.44")
def test_an_overnight_index_with_no_curve_accrues_on_the_models():
    desk, prices = Desk(basis=None), []
    for index in (desk.estr, ql.Estr()):
        desk.estr = index
        bond, dates = overnight(desk)
        prices.append(priced(bond, [right(CALL, dates[1] + 81, 99.9)], desk.hull_white).NPV())
    assert prices[0] == pytest.approx(prices[1], rel=1e-12)
