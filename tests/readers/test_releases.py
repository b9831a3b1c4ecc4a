"""What old bindings hide is priced as on the newest, or else named with the release that shows it.

Raw calls stand for those made before the import, or by C++: no wrapper sees them.
"""

import warnings
from contextlib import contextmanager

import pytest
import QuantLib as ql

from ql_fgt import FgtError, FgtSwaptionEngine, compare
from ql_fgt._readers.bindings import native
from ql_fgt._readers.helpers.swaption_helper import probed_error_type
from ql_fgt._readers.models import model_reader
from tests.plugin.test_porting import amortiser
from tests.readers.test_coupon_payoffs import black_pricer, dates
from tests.readers.test_seams import TRADES, held, ibor, seasoned_desk, value
from tests.support.desk import THIRTY, Desk, price, quotes
from tests.support.internals import check_foreign_layout, forget_pricer, use_foreign_handles
from tests.support.reference_cases import A365
from tests.support.releases import built_before_import, has_release, marked


@contextmanager
def refused_before(release, cure):
    if has_release(release):
        yield
    else:
        with pytest.raises((FgtError, AssertionError), match=f"{cure}.*QuantLib {release} or later"):
            yield


@contextmanager
def warned_of_before(release):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    assert any(f"QuantLib {release} or later" in str(each.message) for each in caught) != has_release(release)


def helper_of(desk, error_type=ql.BlackCalibrationHelper.RelativePriceError, curve=None):
    terms = ql.makeQuoteHandle(0.3), desk.euribor, ql.Period("1Y"), THIRTY, ql.Actual360()
    return ql.SwaptionHelper(ql.Period("1Y"), ql.Period("2Y"), *terms, curve or desk.discount, error_type)


def test_an_engine_that_is_replaced_unseen_gives_way():
    desk = Desk(basis=None)
    helper, theirs = helper_of(desk), ql.JamshidianSwaptionEngine(desk.hull_white)
    helper.setPricingEngine(theirs)
    swaption, expected = helper.swaption(), helper.modelValue()
    for replace in (helper.modelValue, lambda: native.Instrument_setPricingEngine(swaption, theirs)):
        swaption.setPricingEngine(FgtSwaptionEngine(desk.g2))
        assert swaption.NPV() == price(swaption, desk.g2) != expected
        replace()
        assert swaption.NPV() == expected


def test_compare_gives_a_native_engine_back_or_touches_nothing():
    desk = Desk()
    theirs = ql.TreeSwaptionEngine(desk.hull_white, 10)
    seen, unseen = desk.swaption(2), desk.swaption(2)
    seen.setPricingEngine(theirs)
    native.Instrument_setPricingEngine(unseen, theirs)
    expected = seen.NPV()
    compare(seen, desk.g2, [])
    with refused_before("1.44", "set it again"):
        compare(unseen, desk.g2, [])
    assert seen.NPV() == unseen.NPV() == expected


@pytest.mark.parametrize("engine", ["none", "seen", "unseen"])
@pytest.mark.parametrize("error_type", range(3))
def test_a_helpers_error_type_is_found_and_its_engine_kept(error_type, engine):
    desk = Desk(basis=None)
    helper, theirs = helper_of(desk, error_type), ql.JamshidianSwaptionEngine(desk.hull_white)
    if engine != "none":
        (ql.as_black_helper(helper) if engine == "unseen" else helper).setPricingEngine(theirs)
    assert probed_error_type(helper, model_reader(desk.g2)) == error_type
    if engine == "none":
        with pytest.raises(RuntimeError, match="null pricing engine"):
            helper.modelValue()
    else:
        assert helper.modelValue() == pytest.approx(price(helper.swaption(), desk.hull_white), abs=1e-5)


def test_a_helper_follows_a_curve_that_only_it_has():
    desk = Desk()
    rate = ql.SimpleQuote(0.02)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(desk.today, ql.QuoteHandle(rate), A365))
    helper, engine = helper_of(desk, curve=curve), FgtSwaptionEngine(desk.hull_white)
    helper.setPricingEngine(engine)
    values = [helper.modelValue()]
    for level in (0.1, 0.2):
        rate.setValue(level)
        values.append(helper.modelValue())
        assert values[-1] == pytest.approx(helper.swaption().NPV(), abs=1e-10)
        assert abs(values[-1] - values[-2]) > 1e-7


def test_a_nonstandard_swaption_that_was_built_unseen():
    desk = Desk()
    seen = amortiser(desk)
    unseen = built_before_import(ql.NonstandardSwaption, seen.underlyingSwap(), desk.exercise(3))
    with refused_before("1.44", "build it after"):
        assert price(unseen, desk.g2) == price(seen, desk.g2)


def test_a_capped_coupon_whose_pricer_was_set_unseen_keeps_it():
    desk = Desk()
    leg, pricer = ibor(desk, caps=[0.025]), black_pricer(desk, 0.3)
    for flow in leg:
        coupon = ql.as_floating_rate_coupon(flow)
        native.FloatingRateCoupon_setPricer(coupon, pricer)
        forget_pricer(coupon)
    theirs, expected = desk.value(leg), value(held(ibor(desk, caps=[0.025])), desk)
    with refused_before("1.44", "setCouponPricer"):
        assert value(held(leg), desk) == pytest.approx(expected, abs=1e-13)
    assert desk.value(leg) == theirs
    ql.setCouponPricer(leg, pricer)
    no_vols = ql.YoYOptionletVolatilitySurfaceHandle()
    ql.setCouponPricer(leg, ql.BlackYoYInflationCouponPricer(no_vols, desk.discount))  # sets nothing
    assert value(held(leg), desk) == pytest.approx(expected, abs=1e-13)
    assert desk.value(leg) == theirs


@pytest.mark.filterwarnings("ignore:an overnight coupon")
@pytest.mark.parametrize("kind", marked(TRADES))
def test_a_callback_never_sees_a_coupons_stale_rate(kind):
    desk, seen = seasoned_desk(), []
    trade = TRADES[kind](desk)

    def callback():
        try:
            seen.append((value(trade, desk), value(TRADES[kind](desk), desk)))
        except AssertionError as refusal:
            seen.append(refusal)

    value(trade, desk)
    (observer := ql.Observer(callback)).registerWith(desk.shift)  # beside the curve, so perhaps before it
    desk.shift.setValue(0.01)
    observer.unregisterWith(desk.shift)
    if isinstance(seen[0], AssertionError):
        assert kind == "zero-coupon swap" and "QuantLib 1.44 or later" in str(seen[0])
    else:
        assert seen[0][0] == pytest.approx(seen[0][1], abs=1e-13)


@pytest.mark.filterwarnings("ignore:.*par or indexed")
@pytest.mark.parametrize("kind", ["vanilla", "cap", "OIS", "option on a collared leg"])
def test_an_index_with_no_curve(kind):
    desk = seasoned_desk(basis=0.0)
    linked = value(TRADES[kind](desk), desk)
    desk.forecast.reset()
    with refused_before("1.36" if kind in ("vanilla", "cap") else "1.44", "give it one"):
        assert value(TRADES[kind](desk), desk) == pytest.approx(linked, abs=1e-12)


@pytest.mark.filterwarnings("ignore:.*par or indexed")
def test_a_composite_hears_that_an_index_has_got_a_curve():
    desk = Desk()
    desk.forecast.reset()
    swaption, composite = desk.swaption(2), ql.CompositeInstrument()
    swaption.setPricingEngine(FgtSwaptionEngine(desk.hull_white))
    composite.add(swaption)
    before = composite.NPV()
    desk.forecast.linkTo(ql.FlatForward(desk.today, 0.04, A365))
    assert composite.NPV() == price(swaption, desk.hull_white) > 2 * before


@pytest.mark.parametrize("bare", [False, True])
def test_a_hidden_par_or_indexed_convention_is_warned_of(bare):
    desk = Desk(basis=0.0, zeros=[0.0] * 6)
    if bare:
        desk.forecast.reset()
    with warned_of_before("1.44"):
        value(held(ql.IborLeg([1.0], dates("3M"), desk.euribor)), desk)


@pytest.mark.parametrize(
    "terms",
    [
        (dates("3M"), {"lookbackDays": 3, "applyObservationShift": True}),
        (dates("3M"), {"paymentDayCounter": A365}),
        (dates("1M", ql.Unadjusted, 1), {}),
    ],
    ids=["shift", "day counter", "holidays"],
)
def test_an_overnight_formula_that_has_since_changed_is_warned_of(terms):
    desk = Desk()
    leg = ql.OvernightLeg([1.0], terms[0], desk.estr, **terms[1])
    with warned_of_before("1.43"):
        assert value(held(leg), desk) == pytest.approx(desk.value(leg), abs=1e-12)


def test_the_release_whose_gsr_crashes_is_named(monkeypatch):
    desk = Desk()
    monkeypatch.setattr(ql, "__version__", "1.42")
    with pytest.warns(UserWarning, match=r"QuantLib 1\.42\.1 or later"):
        FgtSwaptionEngine(ql.Gsr(desk.discount, [], quotes(0.01), quotes(0.05)))


@pytest.mark.parametrize("wrong", ["class", "address"])
def test_an_unknown_layout_of_objects_is_refused(wrong, monkeypatch):
    with pytest.raises(ImportError, match="lays out"):
        check_foreign_layout(monkeypatch, wrong)


def test_a_handle_of_unknown_layout_is_not_written_to(monkeypatch, request):
    desk = Desk()
    desk.forecast.reset()
    use_foreign_handles(monkeypatch, request)
    with pytest.raises(FgtError, match="no forecast curve: give it one"):
        price(TRADES["OIS"](desk), desk.hull_white)
