"""An FGT engine behaves as QuantLib's own do, and no route gives a stale price or another engine's."""

import gc
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
import QuantLib as ql

from ql_fgt import FgtError, FgtSwaptionEngine, GaussianModel, MultiLegOption, compare
from ql_fgt._plugin.binding import engine_of
from ql_fgt._readers.models import model_reader
from ql_fgt._readers.trades.reading import read_contract
from tests.support.desk import TARGET, Desk, price, quotes
from tests.support.internals import WatchedEngine
from tests.support.reference_cases import A365
from tests.support.releases import has_release

ROOT = Path(__file__).parents[2]


@pytest.fixture
def desk():
    return Desk()


@pytest.fixture
def swaption(desk):
    swaption = desk.swaption()
    swaption.setPricingEngine(FgtSwaptionEngine(desk.hull_white))
    swaption.NPV()
    return swaption


def native_engine(desk):
    return ql.FdHullWhiteSwaptionEngine(desk.hull_white, 10, 10)


def composite_of(*parts):
    composite = ql.CompositeInstrument()
    for part in parts:
        composite.add(part)
    return composite


def run_python(*arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


CHANGES = {
    "quote": lambda desk: desk.shift.setValue(desk.shift.value() + 0.001),
    "forecast quote": lambda desk: desk.basis.setValue(desk.basis.value() + 0.001),
    "relink": lambda desk: desk.discount.linkTo(
        ql.FlatForward(desk.today, desk.discount.discount(1) / 30, A365)
    ),
    "relink forecast": lambda desk: desk.forecast.linkTo(
        ql.FlatForward(desk.today, desk.forecast.discount(1) / 30, A365)
    ),
    "parameters": lambda desk: desk.hull_white.setParams([0.05, desk.hull_white.params()[1] + 0.001]),
}


@pytest.mark.parametrize("change", CHANGES)
def test_price_follows_each_change_and_observers_hear_of_it(desk, swaption, change):
    composite, heard = composite_of(composite_of(swaption)), []
    observers = [ql.Observer(lambda name=name: heard.append(name)) for name in ("swaption", "composite")]
    observers[0].registerWith(swaption)
    observers[1].registerWith(composite)
    for _ in range(2):
        before = composite.NPV()
        heard.clear()
        CHANGES[change](desk)
        assert set(heard) == {"swaption", "composite"}
        assert composite.NPV() == swaption.NPV() == price(desk.swaption(), desk.hull_white) != before


def test_price_follows_a_bootstrapped_curve_that_moves_with_today(desk):
    swaption, rate = desk.swaption(), ql.SimpleQuote(0.03)
    model = GaussianModel(desk.discount, [0.05], [0.008])
    swaption.setPricingEngine(FgtSwaptionEngine(model))
    helpers = [ql.OISRateHelper(2, ql.Period("10Y"), ql.QuoteHandle(rate), ql.Estr())]
    desk.discount.linkTo(ql.PiecewiseLogLinearDiscount(0, TARGET, helpers, A365))
    seen = {swaption.NPV()}
    for days in (7, 14):
        ql.Settings.instance().evaluationDate = desk.today + days
        seen.add(swaption.NPV())
        rate.setValue(rate.value() + 0.01)
        seen.add(swaption.NPV())
    assert len(seen) == 5
    assert swaption.NPV() == price(desk.swaption(), model)


def test_price_follows_fixings(desk, swaption):
    desk.roll_to(desk.start - 2)
    ql.Settings.instance().includeReferenceDateEvents = True
    seen = [swaption.NPV()]
    for fixing in (0.08, 0.09):
        desk.euribor.addFixing(desk.start - 2, fixing, True)
        seen.append(swaption.NPV())
    assert seen[0] < seen[1] < seen[2] == price(desk.swaption(), desk.hull_white)


def test_only_what_changed_is_redone(desk):
    swaption, watched = desk.swaption(), WatchedEngine(engine := FgtSwaptionEngine(desk.hull_white))
    swaption.setPricingEngine(engine)
    swaption.NPV(), swaption.errorEstimate(), composite_of(swaption).NPV()
    assert (watched.readings, watched.valuations) == (1, 1)
    desk.shift.setValue(0.001)
    swaption.NPV()
    assert (watched.readings, watched.valuations) == (2, 2)
    desk.hull_white.setParams([0.1, 0.01])
    swaption.NPV()
    assert (watched.readings, watched.valuations) == (2, 3)
    swaption.recalculate()
    swaption.NPV()
    assert (watched.readings, watched.valuations) == (3, 4)


def test_a_failure_leaves_no_old_price_behind(desk, swaption):
    before = swaption.NPV()
    desk.basis.setValue(float("nan"))
    for _ in range(2):
        with pytest.raises(FgtError):
            swaption.NPV()
    desk.basis.setValue(0.0015)
    assert swaption.NPV() == before


@pytest.mark.parametrize("in_composite", [False, True])
def test_freezing(desk, swaption, in_composite):
    instrument = composite_of(swaption) if in_composite else swaption
    before = instrument.NPV()
    instrument.freeze()
    desk.shift.setValue(0.001)
    assert instrument.NPV() == before
    instrument.recalculate()
    recalculated = price(swaption, desk.hull_white)
    desk.shift.setValue(0.002)
    assert instrument.NPV() == recalculated != before
    instrument.unfreeze()
    assert instrument.NPV() == price(swaption, desk.hull_white) != recalculated


def test_changing_engine_while_frozen(desk):
    swaption = desk.swaption()
    swaption.setPricingEngine(native_engine(desk))
    theirs = swaption.NPV()
    swaption.freeze()
    swaption.setPricingEngine(FgtSwaptionEngine(desk.hull_white))
    with pytest.raises(FgtError, match="frozen"):
        swaption.NPV()
    swaption.unfreeze()
    ours = swaption.NPV()
    swaption.freeze()
    swaption.setPricingEngine(native_engine(desk))
    assert swaption.NPV() == ours != theirs
    swaption.unfreeze()
    assert swaption.NPV() == theirs


def test_switching_engines_inside_a_composite(desk):
    swaption, stock = desk.swaption(), ql.Stock(*quotes(1.0))
    composite = composite_of(stock)
    composite.subtract(swaption, 2.0)
    ours, prices = FgtSwaptionEngine(desk.hull_white), []
    for engine in (native_engine(desk), ours, FgtSwaptionEngine(desk.g2), native_engine(desk), ours):
        swaption.setPricingEngine(engine)
        assert composite.NPV() == 1 - 2 * swaption.NPV()
        assert (engine_of(swaption) is engine) == isinstance(engine, FgtSwaptionEngine)
        if has_release("1.44"):
            assert (swaption.pricingEngine() is engine) == isinstance(engine, FgtSwaptionEngine)
        prices.append(swaption.NPV())
    assert len(set(prices[:3])) == 3
    assert prices[3:] == prices[:2]
    swaption.setPricingEngine(None)
    with pytest.raises(RuntimeError, match="null pricing engine"):
        composite.NPV()


def test_composite_outlives_the_proxies_of_its_parts(desk):
    swaption = desk.swaption()
    swaption.setPricingEngine(FgtSwaptionEngine(desk.hull_white))
    composite = composite_of(swaption)
    del swaption
    gc.collect()
    desk.shift.setValue(0.001)
    assert composite.NPV() == price(desk.swaption(), desk.hull_white)
    ql.Settings.instance().evaluationDate = desk.today + 4000
    assert composite.isExpired()
    assert composite.NPV() == 0


def test_one_engine_serves_many_swaptions(desk):
    engine, swaptions = FgtSwaptionEngine(desk.g2), [desk.swaption(strike=k) for k in (0.02, 0.03, 0.04)]
    for swaption in swaptions:
        swaption.setPricingEngine(engine)
    for shift in (0.0, 0.001):
        desk.shift.setValue(shift)
        assert [swaption.NPV() for swaption in swaptions] == [price(s, desk.g2) for s in swaptions]


def test_proxies_of_one_swaption_agree(desk):
    periods, basis = [ql.Period(text) for text in ("1Y", "3Y")], ql.Actual360()
    helper = ql.SwaptionHelper(*periods, *quotes(0.2), desk.euribor, periods[0], basis, basis, desk.discount)
    one, other = helper.swaption(), helper.swaption()
    one.setPricingEngine(FgtSwaptionEngine(desk.hull_white))
    assert other.NPV() == one.NPV() == price(one, desk.hull_white)
    other.setPricingEngine(FgtSwaptionEngine(desk.g2))
    assert one.NPV() == price(one, desk.g2)
    helper.setPricingEngine(native_engine(desk))
    assert helper.modelValue() == one.NPV()  # the helper has set its engine from C++


def test_callers_that_bypass_python_fail_rather_than_get_the_previous_price(desk):
    swaption = desk.swaption()
    swaption.setPricingEngine(native_engine(desk))
    swaption.NPV()
    swaption.setPricingEngine(FgtSwaptionEngine(desk.hull_white))
    with pytest.raises(RuntimeError, match="wrong argument type"):
        ql._QuantLib.Instrument_NPV(swaption)


def test_users_objects_are_left_alone(desk):
    swap, heard = desk.swap(), []
    swap.setPricingEngine(ql.DiscountingSwapEngine(desk.discount))
    before, observer = swap.NPV(), ql.Observer(lambda: heard.append(1))
    for observable in (swap, desk.discount, desk.g2, *swap.floatingLeg()):
        observer.registerWith(observable)
    price(ql.Swaption(swap, desk.exercise()), desk.g2)
    price(MultiLegOption([swap.leg(0), swap.leg(1)], [True, False], desk.exercise()), desk.g2)
    assert not heard
    assert swap.NPV() == before


BEFORE_AND_AFTER_IMPORT = """
import QuantLib as ql
from tests.support.reference_cases import CASES

def behaviour():
    swaption, model = CASES["hull_white"]()
    composite, seen = ql.CompositeInstrument(), []
    composite.subtract(swaption, multiplier=2.0)
    engine = ql.TreeSwaptionEngine(model, 10)
    for step in (
        composite.NPV, lambda: swaption.setPricingEngine(model), lambda: swaption.setPricingEngine(engine),
        composite.NPV, swaption.errorEstimate, swaption.freeze, lambda: model.setParams([0.1, 0.01]),
        composite.NPV, swaption.unfreeze, composite.recalculate, composite.NPV, composite.isExpired,
    ):
        try:
            seen.append(step())
        except Exception as error:
            seen.append(repr(error))
    return seen

before = behaviour()
import ql_fgt
assert behaviour() == before
"""


def test_import_changes_nothing_for_native_engines():
    run_python("-c", BEFORE_AND_AFTER_IMPORT)


def test_throw_away_instruments_are_freed_without_the_collector(desk):
    gc.disable()
    try:
        model = GaussianModel(desk.discount, [0.05], [0.008])
        swap, engine = desk.swap(), FgtSwaptionEngine(model)
        instruments = [desk.swaption(), MultiLegOption([swap.leg(1)], [False], desk.exercise())]
        references = [weakref.ref(engine), weakref.ref(model)]
        for instrument in instruments:
            instrument.setPricingEngine(engine)
            composite_of(instrument).NPV()
            ours = [kept for kept in vars(instrument).values() if "ql_fgt." in repr(type(kept))]
            assert ours
            references += map(weakref.ref, (instrument, *ours))
        del model, engine, instrument, instruments, ours
        assert not any(reference() for reference in references)
    finally:
        gc.enable()


@pytest.mark.skipif(sys.platform != "linux", reason="reads the resident size from /proc")
def test_throw_away_swaptions_leak_no_memory(desk):
    def resident_after(count):
        for _ in range(count):
            swaption = ql.Swaption(desk.swap(years=1), ql.EuropeanExercise(desk.start))
            swaption.setPricingEngine(FgtSwaptionEngine(desk.hull_white))
            swaption.NPV()
        return 4096 * int(Path("/proc/self/statm").read_text().split()[1])

    warm = resident_after(300)
    assert resident_after(2500) - warm < 500_000  # one swaption takes over 5,000 bytes


def test_quote_changes_keep_the_terms_in_place(desk):
    """Risk differences the values term by term, so none may come, go or move."""
    dates, reader = desk.schedule("6M", 2), model_reader(desk.g2)
    legs = [
        ql.IborLeg([1.0], dates, desk.euribor, caps=[0.03]),
        ql.OvernightLeg([1.0], dates, desk.estr, lookbackDays=3),
        ql.OvernightLeg([1.0], dates, desk.estr, averagingMethod=ql.RateAveraging.Simple),
        ql.FixedRateLeg(dates, A365, [1.0], [0.0]),
    ]
    option = MultiLegOption(legs, [False] * 4, desk.exercise(2))
    before = read_contract(option, reader).contract
    desk.shift.setValue(-0.022)
    after = read_contract(option, reader).contract
    assert all((a == b).all() for a, b in zip(before.flows[1:], after.flows[1:], strict=True))
    for one, other in zip(before.coupons, after.coupons, strict=True):
        assert all((a == b).all() for a, b in zip(one.rate[1:], other.rate[1:], strict=True))
    assert (before.flows.value != after.flows.value).any()


@pytest.mark.parametrize("days_on", [0, 400])
def test_plain_swap_is_read_as_held_flows(desk, days_on):
    swaps = desk.swap(), ql.MakeOIS(ql.Period("3Y"), desk.estr, 0.02, effectiveDate=desk.start)
    desk.roll_to(desk.today + days_on)
    for date in TARGET.businessDayList(desk.today, desk.today + days_on):
        desk.euribor.addFixing(date, 0.05)
        desk.estr.addFixing(date, 0.04)
    for swap in (*swaps, ql.Swap(swaps[0].leg(1), swaps[1].leg(1))):
        swap.setPricingEngine(ql.DiscountingSwapEngine(desk.discount))
        contract = read_contract(swap, model_reader(desk.g2)).contract
        assert not len(contract.times)
        assert contract.held.value.sum() == pytest.approx(swap.NPV(), abs=1e-13)


def test_compare(desk, swaption):
    engine, before = engine_of(swaption), swaption.NPV()
    rows = compare(swaption, desk.hull_white)
    assert [row.engine for row in rows] == [
        "FgtSwaptionEngine",
        "FdHullWhiteSwaptionEngine",
        "TreeSwaptionEngine",
    ]
    assert (rows[0].price, rows[0].difference) == (before, 0)
    assert rows[1].difference == rows[1].price - before == pytest.approx(0, abs=1e-4)
    assert pd.DataFrame(rows).equals(pd.DataFrame(rows.to_dict()))
    assert f"{before:.10f}" in str(rows)
    assert engine_of(swaption) is engine
    assert swaption.NPV() == before


def test_compare_with_named_engines_and_refusals(desk):
    swaption = desk.swaption()
    engines = {"European": ql.JamshidianSwaptionEngine(desk.hull_white), "G2": FgtSwaptionEngine(desk.g2)}
    _, refused, other = rows = compare(swaption, desk.hull_white, engines)
    assert refused.price is None and "exotic" in refused.reason and "exotic" in str(rows)
    assert (other.engine, other.price) == ("G2", price(swaption, desk.g2))
    with pytest.raises(RuntimeError, match="null pricing engine"):
        swaption.NPV()
    swaption.freeze()
    with pytest.raises(FgtError, match="unfreeze"):
        compare(swaption, desk.g2)


def test_command_line():
    lines = [line.split() for line in run_python("-m", "ql_fgt").splitlines() if "SwaptionEngine" in line]
    assert [line[0] for line in lines] == ["FgtSwaptionEngine", "FdG2SwaptionEngine", "TreeSwaptionEngine"]
    assert [float(line[1]) for line in lines] == pytest.approx([float(lines[0][1])] * 3, rel=0.03)


@pytest.mark.parametrize("moment", ["after reading", "before valuing"])
@pytest.mark.parametrize("earlier_prices", range(3))
def test_a_quote_that_moves_during_a_price_is_not_missed(desk, moment, earlier_prices):
    swaption, engine = desk.swaption(), FgtSwaptionEngine(desk.hull_white)
    swaption.setPricingEngine(engine)
    for count in range(earlier_prices):
        swaption.NPV()
        desk.shift.setValue(0.001 * (count + 1))
    WatchedEngine(engine).actions[moment] = lambda: desk.basis.setValue(0.01)
    swaption.NPV()
    assert desk.basis.value() == 0.01
    assert swaption.NPV() == price(desk.swaption(), desk.hull_white)


def test_threads_can_share_a_swaption(desk, swaption):
    expected, interval = swaption.NPV(), sys.getswitchinterval()

    def nudged_price(count):
        desk.shift.setValue(1e-14 * count)
        return swaption.NPV()

    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            prices = list(pool.map(nudged_price, range(2000)))
    finally:
        sys.setswitchinterval(interval)
    assert prices == pytest.approx([expected] * 2000, abs=2e-8)


def test_an_old_quantlib_is_named_on_import():
    code = "import QuantLib; QuantLib.__version__ = '1.35'; import ql_fgt"
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert "ImportError: ql_fgt needs QuantLib 1.36 or later, but 1.35 is installed" in run.stderr
