"""Where QuantLib's objects are not what they seem: borrowed, stale, without a curve, or failing in new words."""

import gc
import types
import warnings

import pytest
import QuantLib as ql

from ql_fgt import FgtError, FgtSwaptionEngine, MultiLegOption, price_book, risk
from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupons import strikes
from ql_fgt._readers.trades.reading import trade_of
from tests.readers.test_coupon_payoffs import APPROXIMATE, EXACT_LEGS
from tests.support.desk import TARGET, THIRTY, Desk, price
from tests.support.internals import reword_coupon_errors
from tests.support.reference_cases import A365, PAYER, schedule
from tests.support.releases import built_before_import, marked

PAST = ql.Date(5, 8, 2024)


def held(leg):
    return ql.Swap([leg], [False])


def overnight(desk, start=None, **terms):
    return ql.OvernightLeg(
        [1.0], schedule(start or desk.start, 2, "1Y", TARGET, ql.Following), desk.estr, **terms
    )


def ibor(desk, start=None, **terms):
    return ql.IborLeg(
        [1.0], schedule(start or desk.start, 2, "6M", TARGET, ql.Following), desk.euribor, **terms
    )


def ois_option(desk):
    swap = ql.OvernightIndexedSwap(PAYER, 1.0, desk.schedule("1Y"), 0.027, THIRTY, desk.estr)
    return ql.Swaption(swap, desk.exercise())


TRADES = {
    "vanilla": lambda d: d.swaption(),
    "swap": lambda d: d.swap(),
    "OIS": ois_option,
    "option on a collared leg": lambda d: MultiLegOption(
        [ibor(d, caps=[0.03], floors=[0.01])], [False], d.exercise(), fees=0.04
    ),
    "cap": lambda d: ql.Cap(ibor(d), [0.025]),
    "seasoned capped leg": lambda d: held(ibor(d, PAST, caps=[0.025])),
    "seasoned overnight": lambda d: held(overnight(d, PAST)),
    "capped overnight": lambda d: held(overnight(d, caps=[0.025])),
    "zero-coupon swap": lambda d: ql.ZeroCouponSwap(PAYER, 1.0, PAST, PAST + 1000, 0.1, d.euribor, TARGET),
    **{name: lambda d, make=make: held(make(d)) for name, make in EXACT_LEGS.items()},
    **{
        name: lambda d, terms=terms: held(overnight(d, **terms))
        for name, terms in APPROXIMATE.items()
        if "start" not in terms
    },
}


def seasoned_desk(**terms):
    desk = Desk(**terms)
    dates = TARGET.businessDayList(PAST - 10, desk.today - 1)
    for index in (desk.euribor, desk.estr):
        index.addFixings(dates, [0.03] * len(dates))
    return desk


def value(trade, desk):
    (result,) = price_book([trade], FgtSwaptionEngine(desk.hull_white))
    assert not isinstance(result, FgtError), result
    return result.npv


@pytest.mark.parametrize("kind", TRADES)
@pytest.mark.needs_quantlib("1.44")
def test_an_index_with_no_curve_forecasts_on_the_models(kind):
    desk = seasoned_desk(basis=0.0)
    linked, link = value(TRADES[kind](desk), desk), desk.forecast.currentLink()
    desk.forecast.reset()
    trade = TRADES[kind](desk)
    assert value(trade, desk) == pytest.approx(linked, abs=1e-12)
    assert not desk.forecast
    desk.shift.setValue(0.002)
    moved = value(trade, desk)
    desk.forecast.linkTo(link)
    assert moved == pytest.approx(value(TRADES[kind](desk), desk), abs=1e-12)


def test_an_index_with_no_curve_does_not_forecast_on_the_discount_curve():
    desk = Desk(basis=0.0)
    other = ql.YieldTermStructureHandle(ql.FlatForward(desk.today, 0.01, A365))
    engine = FgtSwaptionEngine(desk.hull_white, discount_curve=other)
    linked = engine.calculate(desk.swaption()).npv
    desk.forecast.reset()
    assert engine.calculate(desk.swaption()).npv == pytest.approx(linked, abs=1e-12)


@pytest.mark.needs_quantlib("1.44")
def test_a_lent_curve_leaves_no_trace():
    desk = Desk(basis=0.0)
    deltas = risk(desk.swaption(), FgtSwaptionEngine(desk.g2), [desk.shift]).quote_deltas
    desk.forecast.reset()
    swaption, heard = desk.swaption(), []
    swaption.setPricingEngine(engine := FgtSwaptionEngine(desk.g2))
    observer = ql.Observer(lambda: heard.append(True))
    observer.registerWith(desk.euribor)
    observer.registerWith(swaption)
    swaption.NPV()
    assert not heard
    assert ql.ObservableSettings.instance().updatesEnabled()
    with pytest.raises(RuntimeError, match="null term structure"):
        swaption.underlying().floatingLeg()[-1].amount()
    assert risk(swaption, engine, [desk.shift]).quote_deltas == pytest.approx(deltas, rel=1e-6)
    desk.forecast.linkTo(ql.FlatForward(desk.today, 0.04, A365))
    assert swaption.NPV() == price(desk.swaption(), desk.g2)


@pytest.mark.parametrize("kind", TRADES)
@pytest.mark.needs_quantlib("1.44")
def test_coupons_with_stale_rates_are_read_afresh(kind):
    desk = seasoned_desk()
    trade = TRADES[kind](desk)
    value(trade, desk)
    ql.ObservableSettings.instance().disableUpdates()
    try:
        desk.forecast.linkTo(ql.FlatForward(desk.today, 0.04, A365))
        for index in (desk.euribor, desk.estr):
            dates = index.timeSeries().dates()
            index.addFixings(dates, [0.02] * len(dates), True)
    finally:
        ql.ObservableSettings.instance().enableUpdates()
    assert value(trade, desk) == pytest.approx(value(TRADES[kind](desk), desk), abs=1e-13)


def borrowed_in(root):
    """The pointers among all that `root` keeps which do not own their objects."""
    seen, stack, borrowed = set(), [root], []
    while stack:
        item = stack.pop()
        if id(item) in seen or isinstance(item, type | types.ModuleType | types.FunctionType):
            continue
        seen.add(id(item))
        if type(item).__name__ == "SwigPyObject" and not item.own():
            borrowed.append(item)
        stack += gc.get_referents(item)
    return borrowed


def callable_bond(desk):
    calls = [ql.Callability(ql.BondPrice(100, ql.BondPrice.Clean), ql.Callability.Call, desk.start + 500)]
    dates = desk.schedule("1Y")
    return ql.CallableFixedRateBond(2, 100, dates, [0.03], THIRTY, ql.Following, 100, desk.today, calls)


@pytest.mark.parametrize("kind", marked([*TRADES, "callable bond"]))
def test_trades_keep_no_borrowed_pointer(kind):
    make = TRADES.get(kind, callable_bond)
    desk = seasoned_desk()
    value(trade := make(desk), desk)
    assert not borrowed_in(trade_of(trade))


def test_a_multi_leg_option_copies_what_it_borrows():
    desk = Desk()
    swap, dates = desk.swap(), schedule(desk.start, 1, "1W", TARGET, ql.Following)
    legs = [swap.leg(0), swap.leg(1)], [True, False], desk.exercise(notice_days=10)
    assert borrowed_in([dates.calendar(), dates.tenor()])
    option = MultiLegOption(*legs, notice=dates.tenor(), calendar=dates.calendar())
    assert not borrowed_in(option)
    del dates
    expected = MultiLegOption(*legs, notice=ql.Period("1W"), calendar=TARGET)
    assert price(option, desk.hull_white) == price(expected, desk.hull_white)


@pytest.mark.parametrize("has_pricer", [False, True])
@pytest.mark.parametrize("terms", [{}, {"caps": [0.025]}], ids=["plain", "capped"])
def test_strikes_are_found_whatever_the_errors_say(terms, has_pricer, monkeypatch):
    desk = Desk()
    expected, leg = value(held(ibor(desk, **terms)), desk), ibor(desk, **terms)
    if has_pricer:
        ql.setCouponPricer(leg, ql.BlackIborCouponPricer())
    reword_coupon_errors(monkeypatch)
    assert value(held(leg), desk) == pytest.approx(expected, abs=1e-13)


def fail(*args):
    raise RuntimeError("new words")


def test_a_coupon_that_fails_in_unknown_words_is_refused(monkeypatch):
    desk = Desk()
    leg = ibor(desk, caps=[0.025])
    with monkeypatch.context() as patched:
        patched.setattr(ql, "ConstantOptionletVolatility", fail)
        with pytest.raises(FgtError, match=r"not a plain, capped or floored Ibor coupon.*new words"):
            price(MultiLegOption([leg], [False], desk.exercise()), desk.g2)
    theirs = ql.as_floating_rate_coupon(leg[0])
    theirs.rate = fail
    with pytest.raises(FgtError, match="new words"):
        strikes.find_strikes(theirs, desk.euribor, FgtError)


def unnoted_swaption(desk, *settlement):
    """As if it had been built before the import."""
    legs = [1.0] * 4, [1.0] * 8, desk.schedule("1Y"), [0.027] * 4, THIRTY, desk.schedule("6M"), desk.euribor
    swap = ql.NonstandardSwap(PAYER, *legs, [1.0] * 8, [0.0] * 8, ql.Actual360())
    return built_before_import(ql.NonstandardSwaption, swap, desk.exercise(), *settlement)


@pytest.mark.needs_quantlib("1.44")
def test_a_hidden_settlement_is_refused_unless_quantlib_takes_it(monkeypatch):
    desk = Desk()
    assert price(unnoted_swaption(desk), desk.g2) == pytest.approx(price(desk.swaption(), desk.g2), abs=1e-12)
    par_yield = unnoted_swaption(desk, ql.Settlement.Cash, ql.Settlement.ParYieldCurve)
    for today in (desk.today, desk.today + 3000):  # an expired one may come back to life
        ql.Settings.instance().evaluationDate = today
        with pytest.raises(FgtError, match="ParYieldCurve"):
            trade_of(par_yield)
        assert ql.Settings.instance().evaluationDate == today
    monkeypatch.setattr(native, "Instrument_NPV", fail)
    with pytest.raises(FgtError, match="new words"):
        trade_of(unnoted_swaption(desk))


def test_legs_that_start_weeks_apart_draw_a_warning():
    desk = Desk()
    swap, window = desk.swap(), ql.AmericanExercise(desk.start, desk.start + 1000)
    halves = ql.BermudanExercise(list(desk.schedule("6M"))[:-1])
    options = [
        ql.Swaption(swap, window),
        ql.Swaption(swap, halves),
        ql.Swaption(swap, ql.EuropeanExercise(desk.start + 1)),
        ql.Swaption(swap, ql.EuropeanExercise(desk.schedule("6M")[-2])),  # no fixed coupon is left
        MultiLegOption([swap.leg(0), swap.leg(1)], [True, False], desk.exercise(), notice=ql.Period("1M")),
    ]
    for option in options:
        with pytest.warns(UserWarning, match=r"start 18\d days apart.*BermudanExercise.*pro_rata"):
            price(option, desk.hull_white)


def test_usual_contracts_draw_no_warning():
    desk = Desk()
    swap, start = desk.swap(), ql.Date(20, 6, 2026)  # a Saturday
    unadjusted = schedule(start, 4, "1Y", TARGET, ql.Unadjusted)
    adjusted = schedule(start, 4, "3M", TARGET, ql.ModifiedFollowing)
    mixed = ql.VanillaSwap(PAYER, 1.0, unadjusted, 0.03, THIRTY, adjusted, desk.euribor, 0.0, A365)
    window, payer = ql.AmericanExercise(desk.start, desk.start + 1000), [True, False]
    options = [
        *(ql.Swaption(swap, desk.exercise(notice_days=days)) for days in (0, 2, 40)),
        ql.Swaption(mixed, ql.BermudanExercise(list(unadjusted)[:-1])),
        ql.Swaption(swap, ql.BermudanExercise(list(desk.schedule("1Y")))),  # the last delivers nothing
        ql.Swaption(swap, ql.BermudanExercise([desk.today - 100, desk.start])),
        ql.Swaption(ois_option(desk).underlying(), window),
        MultiLegOption(
            [swap.leg(0), swap.leg(1)[1:]], payer, ql.EuropeanExercise(desk.start)
        ),  # apart by design
        MultiLegOption(
            [swap.leg(0), swap.leg(1)], payer, ql.EuropeanExercise(desk.schedule("6M")[1]), pro_rata=True
        ),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert all(price(option, desk.hull_white) > 0 for option in options)
