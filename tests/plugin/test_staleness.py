"""Lost and unordered notifications, calibrations that quotes undo, and objects built before the import."""

from contextlib import suppress

import pytest
import QuantLib as ql

from ql_fgt import FgtError, FgtSwaptionEngine, GaussianModel, price_book, risk
from tests.plugin.test_callable_bonds import callable_bond, calls
from tests.readers.test_seams import borrowed_in
from tests.support.calibration_market import Market, with_fgt
from tests.support.desk import TARGET, THIRTY, Desk, price, quotes
from tests.support.reference_cases import A365
from tests.support.releases import UPDATES


def before_import(kind, *arguments):
    """An object whose constructor we never saw."""
    proxy = kind.__new__(kind)
    kind.__init__.__wrapped__(proxy, *arguments)
    return proxy


def composite_of(*parts):
    composite = ql.CompositeInstrument()
    for part in parts:
        composite.add(part)
    return composite


def priced_swaption(desk):
    swaption = desk.swaption(2)
    swaption.setPricingEngine(FgtSwaptionEngine(desk.hull_white))
    return swaption


@pytest.mark.parametrize("in_composite", [False, True])
@pytest.mark.needs_quantlib("1.44")
def test_deep_update_after_a_change_that_notified_nobody(in_composite):
    desk = Desk()
    bond = callable_bond(calls(), desk.hull_white)
    instrument = composite_of(composite_of(bond)) if in_composite else bond
    before = instrument.NPV()
    ql._QuantLib.ObservableSettings_disableUpdates(UPDATES)  # as C++ would, unseen
    desk.discount.linkTo(ql.FlatForward(desk.today, 0.04, A365))
    UPDATES.enableUpdates()
    instrument.deepUpdate()
    assert instrument.NPV() == callable_bond(calls(), desk.hull_white).NPV() != before


@pytest.mark.parametrize("change", ["parameters", "today"])
def test_the_last_callback_sees_the_new_price_in_any_order(change):
    desk, kept = Desk(), []
    for trial in range(20):  # observers are ordered by address, which keeping them varies
        curve = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.03, A365))
        model, seen = ql.HullWhite(curve, 0.05, 0.01), []
        bond = callable_bond(calls(), model)
        observer = ql.Observer(lambda seen=seen, bond=bond: seen.append(bond.NPV()))
        kept.append(observer)
        before = bond.NPV()
        observer.registerWith(bond)
        if change == "today":
            ql.Settings.instance().evaluationDate = desk.today + trial + 1
        else:
            model.setParams([0.05, 0.02])
        observer.unregisterWith(bond)
        assert seen[-1] == callable_bond(calls(), model).NPV() != before


def test_no_price_is_left_stale_by_a_notification_that_fails():
    desk, kept = Desk(), []
    for trial in range(10):
        kept.append(ql.Observer(lambda: 1 / 0))
        bond = callable_bond(calls(), model := ql.HullWhite(desk.discount, 0.05, 0.01))
        before = bond.NPV()
        kept[-1].registerWith(desk.shift)
        with pytest.raises((RuntimeError, ZeroDivisionError, SystemError)):
            desk.shift.setValue(0.001 * (trial + 1))
        kept[-1].unregisterWith(desk.shift)
        assert bond.NPV() == callable_bond(calls(), model).NPV() != before
    with suppress(RuntimeError):  # the model may fail on this curve before it passes the change on
        desk.discount.linkTo(None)
    with pytest.raises(FgtError, match="empty"):
        bond.NPV()


@pytest.mark.needs_quantlib("1.44")
def test_pricing_in_a_callback_of_deferred_updates():
    desk, seen = Desk(), []
    swaption = priced_swaption(desk)
    desk.euribor = ql.Euribor6M()
    without_a_curve = priced_swaption(desk)
    before = swaption.NPV(), without_a_curve.NPV()

    def callback():
        seen.append(swaption.NPV())
        with pytest.raises(FgtError, match="give it a curve"):
            without_a_curve.NPV()

    observer = ql.Observer(callback)
    observer.registerWith(desk.shift)  # so it may run before the coupons have heard
    UPDATES.disableUpdates(True)
    desk.shift.setValue(0.001)
    UPDATES.enableUpdates()
    assert seen == [price(swaption, desk.hull_white)]
    assert seen[0] > before[0] and without_a_curve.NPV() > before[1]


@pytest.mark.parametrize("still_disabled", [False, True])
@pytest.mark.needs_quantlib("1.44")
def test_helpers_follow_changes_made_while_updates_were_disabled(still_disabled):
    market = Market()
    model = ql.HullWhite(market.discount, 0.05, 0.01)

    def basket():
        return with_fgt([market.cap(3), market.swaption(2, 3)], model)

    helpers = basket()
    before = [helper.modelValue() for helper in helpers]
    UPDATES.disableUpdates()
    try:
        model.setParams([0.05, 0.02])
        if not still_disabled:
            UPDATES.enableUpdates()
        after = [helper.modelValue() for helper in helpers]
    finally:
        UPDATES.enableUpdates()
    assert after == pytest.approx([helper.modelValue() for helper in basket()], abs=1e-12)
    assert all(new > 1.5 * old for new, old in zip(after, before, strict=True))


def test_scenarios_and_risk_leave_every_gsr_calibrated():
    desk, vol = Desk(), ql.SimpleQuote(0.01)
    models = [ql.Gsr(desk.discount, [], [ql.QuoteHandle(vol)], quotes(0.05)) for _ in range(2)]
    for model in models:
        model.setParams(ql.Array([0.05, 0.006]))
    swaption, engine = desk.swaption(2), FgtSwaptionEngine(models[0])
    book = price_book([swaption], engine, scenarios=[{vol: 0.008}, {desk.basis: desk.basis.value()}])
    risk(swaption, engine, [vol])
    assert [list(model.params()) for model in models] == [[0.05, 0.006]] * 2
    assert book.scenario_npvs[:, 0] == pytest.approx(
        [price(swaption, desk.hull_white), book.npvs[0]], abs=1e-9
    )


@pytest.mark.parametrize("build", [ql.Gsr, lambda *arguments: before_import(ql.Gsr, *arguments)])
@pytest.mark.parametrize("volatilities", [(0.015, 0.005, 0.01), (0.015, 0.005, 0.005)])
def test_a_gsr_step_on_a_day_that_shares_its_time(build, volatilities):
    desk, steps = Desk(), [ql.Date(31, 3, 2026), ql.Date(31, 8, 2026)]
    ql.Settings.instance().evaluationDate = ql.Date(30, 6, 2025)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(0, TARGET, 0.03, THIRTY))
    swaption = desk.swaption(2)
    swaption.setPricingEngine(FgtSwaptionEngine(build(curve, steps, quotes(*volatilities), quotes(0.05))))
    swaption.NPV()
    ql.Settings.instance().evaluationDate = ql.Date(1, 7, 2025)
    assert swaption.NPV() == price(swaption, GaussianModel(curve, [0.05], [volatilities], step_dates=steps))


def test_a_composite_filled_before_the_import_is_refused():
    desk, add = Desk(), ql.CompositeInstrument.add.__wrapped__
    swaption = priced_swaption(desk)
    hides_a_stock, hides_ours, empty = (before_import(ql.CompositeInstrument) for _ in range(3))
    add(hides_a_stock, ql.Stock(*quotes(0.05)))
    add(hides_ours, swaption)
    hides_a_stock.add(ql.Stock(*quotes(0.25)))
    assert hides_a_stock.NPV() == 0.3
    hides_a_stock.add(swaption)
    for composite in (
        hides_a_stock,
        hides_ours,
        composite_of(hides_a_stock),
        composite_of(hides_ours, swaption),
    ):
        with pytest.raises(FgtError, match="after `import ql_fgt`"):
            composite.NPV()
    empty.add(swaption)
    assert empty.NPV() == swaption.NPV()


def test_composites_nest_deeper_than_the_stack_and_share_parts():
    desk = Desk()
    deep = shared = swaption = desk.swaption(2)
    for _ in range(3000):
        deep = composite_of(deep)
    swaption.setPricingEngine(FgtSwaptionEngine(desk.hull_white))
    for _ in range(10):
        shared = composite_of(shared, shared)
    for shift in (0.0, 0.001):
        desk.shift.setValue(shift)
        assert deep.NPV() == shared.NPV() / 2**10 == price(swaption, desk.hull_white)
    if UPDATES:
        deep.deepUpdate()
    assert not deep.isExpired()


def test_a_cached_composite_asks_none_of_its_parts():
    class Counted(ql.Stock):
        asked = 0

        def NPV(self):
            Counted.asked += 1
            return super().NPV()

    composite = composite_of(Counted(*quotes(1.0)))
    assert (composite.NPV(), Counted.asked) == (1, 0)  # C++ takes the sum
    composite.add(priced_swaption(Desk()))
    assert (composite.NPV(), Counted.asked) == (composite.NPV(), 1)
    assert Counted.asked == 1


def test_a_cap_helper_outlives_the_owners_of_its_arguments():
    market = Market()
    model = ql.HullWhite(market.discount, 0.05, 0.01)

    def helper(length, day_counter, curve):
        vol = quotes(0.3)[0]
        built = ql.CapHelper(length, vol, market.index, ql.Annual, day_counter, False, curve)
        assert not borrowed_in(built)
        return with_fgt([built], model)[0]

    owners = (
        ql.MakeSchedule(market.today, market.today + 4000, ql.Period("3Y")),
        Desk().swap(),
        ql.G2(market.discount),
    )
    borrowing = helper(owners[0].tenor(), owners[1].fixedDayCount(), owners[2].termStructure())
    del owners
    market.forecast.linkTo(market.shifted(0.01))
    assert borrowing.modelValue() == helper(ql.Period("3Y"), THIRTY, market.discount).modelValue()
