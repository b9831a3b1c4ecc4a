"""Where a figure can be further off than it seems, a warning says so, and the size that it gives holds."""

import warnings

import pytest
import QuantLib as ql

from ql_fgt import (
    CallableNote,
    FgtCallableBondEngine,
    FgtSwaptionEngine,
    cva,
    exposure,
    price_asset_option,
    price_book,
    risk,
)
from tests.support.callable_bonds import CALL, FACE, right
from tests.support.desk import TARGET, Desk
from tests.support.exposure_cases import every, hazard
from tests.support.reference_cases import A365
from tests.support.vol_desk import VolDesk

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("terms", "warns"),
    [
        ({}, False),
        ({"lookbackDays": 2}, False),
        ({"paymentLag": 10}, True),
        ({"averagingMethod": ql.RateAveraging.Simple}, True),
    ],
)
def test_a_notes_error_counts_what_a_certain_call_leaves_of_its_coupons(terms, warns):
    """Called at a dirty 50, the note is its first two coupons and that price."""
    desk = Desk()
    dates = desk.schedule("6M", 5)
    bond = ql.Bond(2, TARGET, desk.today, ql.OvernightLeg([FACE], dates, desk.estr, **terms))
    day = bond.cashflows()[1].date()
    note = CallableNote(bond, [right(CALL, day, 50.0, ql.BondPrice.Dirty)], notice=ql.Period("30D"))
    expected = desk.value(bond.cashflows()[:2]) + FACE / 2 * desk.discount.discount(day)
    engine = FgtCallableBondEngine(desk.hull_white)
    note.setPricingEngine(engine)
    for price in (note.NPV, lambda: price_book([note], engine).npvs[0], lambda: risk(note, engine).npv):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            gap = abs(price() - expected)
        assert sum("convexity" in str(warning.message) for warning in caught) == warns
        assert (gap > 1e-5 * FACE) == warns
    with warnings.catch_warnings(action="ignore"):
        assert note.errorEstimate() == pytest.approx(gap, abs=1e-8 * FACE)


def test_effective_measures_hold_under_a_loose_tolerance_and_a_small_bump():
    desk = VolDesk()
    bond, terms = desk.bond(20), (0.003, desk.discount, A365, ql.Continuous, ql.Annual)
    bond.setPricingEngine(FgtCallableBondEngine(desk.g2, tolerance=1e-4))
    convexity, duration = bond.effectiveConvexity(*terms, 1e-5), bond.effectiveDuration(*terms, 1e-5)
    with pytest.warns(UserWarning, match="`bump` of 1e-07 is so small"):
        bond.effectiveConvexity(*terms, 1e-7)

    bond.setPricingEngine(FgtCallableBondEngine(desk.g2, tolerance=1e-11))
    down, middle, up = ((desk.shift.setValue(shift), bond.NPV())[1] for shift in (0.0029, 0.003, 0.0031))
    assert duration == pytest.approx((down - up) / 2e-4 / middle, abs=0.005)
    assert convexity == pytest.approx((down + up - 2 * middle) / 1e-8 / middle, abs=1.0)


def test_a_lockout_on_telescopic_dates():
    desk = Desk()

    def swap(**terms):
        return ql.Swap([ql.OvernightLeg([1.0], desk.schedule("1Y"), desk.estr, **terms)], [False])

    engine = FgtSwaptionEngine(desk.hull_white)
    contractual = price_book([swap(lockoutDays=2), swap(telescopicValueDates=True)], engine).npvs[0]
    with pytest.warns(UserWarning, match="locks the rate of a day early"):
        (telescopic,) = price_book([swap(lockoutDays=2, telescopicValueDates=True)], engine).npvs
    assert abs(telescopic - contractual) > 1e-7


def test_a_charge_on_dates_that_miss_the_exposure():
    desk = Desk()
    swap, engine = desk.swap(), FgtSwaptionEngine(desk.hull_white)
    fine = cva(exposure(swap, engine, [*every(desk, 30), desk.today + 9000], 1000), hazard(desk), 0.4)
    with pytest.warns(UserWarning, match="linear from 2025-06-16 to 2030-08-29"):
        assert cva(exposure(swap, engine, [desk.today + 1900], 1000), hazard(desk), 0.4) < fine / 2


def test_a_local_volatility_of_its_own():
    desk = Desk()
    black = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(desk.today, TARGET, 0.2, A365))

    def call(local):
        own = ql.LocalVolTermStructureHandle(ql.LocalConstantVol(desk.today, local, A365))
        process = ql.GeneralizedBlackScholesProcess(
            ql.makeQuoteHandle(100.0), desk.discount, desk.discount, black, own
        )
        return price_asset_option(lambda spot: spot - 100, process, ql.EuropeanExercise(desk.today + 365)).npv

    expected = ql.blackFormula(ql.Option.Call, 100, 100, 0.2, desk.discount.discount(desk.today + 365))
    assert call(0.2) == pytest.approx(expected, abs=1e-3)
    with pytest.warns(UserWarning, match="local volatility"):
        assert call(0.3) == pytest.approx(expected, abs=1e-3)
