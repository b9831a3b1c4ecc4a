"""`calibrate` on plain swaptions and a vol structure."""

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import FgtError, FgtSwaptionEngine, calibrate
from tests.support.calibration_market import ERROR_TYPES
from tests.support.dollar_desk import DollarDesk
from tests.support.quoted_matrix import QuotedMatrix
from tests.support.releases import is_normal


def quoted_prices(swaptions, curve, vols):
    kind = ql.BachelierSwaptionEngine if is_normal(vols) else ql.BlackSwaptionEngine
    for swaption in swaptions:
        swaption.setPricingEngine(kind(curve, ql.SwaptionVolatilityStructureHandle(vols)))
    return [swaption.NPV() for swaption in swaptions]


@pytest.mark.parametrize("kind", ["normal", "shifted", "cube"])
def test_prices_are_those_of_quantlibs_engines_and_of_ours(kind):
    market = QuotedMatrix(shift=0.02 if kind == "shifted" else None)
    vols = market.cube() if kind == "cube" else market.vols
    swaptions = [
        market.european(1, 3),
        market.european(3, 8, 0.04, nominal=1e7),
        market.european(4, 2, 0.035, receiveFixed=True),
        market.european(12, 12, 0.03, floatingLegSpread=0.004),
    ]
    model = ql.HullWhite(market.discount)
    report = calibrate(model, swaptions, vols=vols)
    assert report.labels == ("1y x 3y", "3y x 8y", "4y x 2y", "12y x 12y") and report.notes == ()
    engine = FgtSwaptionEngine(model, tolerance=1e-11)
    assert report.model_prices == pytest.approx([engine.calculate(each).npv for each in swaptions], rel=1e-8)
    assert report.market_prices == pytest.approx(quoted_prices(swaptions, market.discount, vols), rel=1e-12)


def test_overnight_swaptions_with_a_payment_lag():
    desk = DollarDesk()
    swaptions = desk.europeans((1, 5), (2, 10))
    report = calibrate(desk.model, swaptions, vols=desk.vols, fixed=["reversion"])
    expected = quoted_prices(swaptions, desk.curve, desk.vols.currentLink())
    assert report.market_prices == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("error", ERROR_TYPES)
def test_the_fit_is_that_to_helpers_on_the_same_swaptions(error):
    market = QuotedMatrix()
    helpers = [market.helper(e, t, 0.025, error) for e in (1, 5, 10) for t in (1, 5, 10)]
    swaptions = [helper.swaption() for helper in helpers]
    theirs = calibrate(ql.G2(market.discount), helpers)
    ours = calibrate(ql.G2(market.discount), swaptions, vols=market.vols, error_type=error)
    assert ours.parameters == pytest.approx(theirs.parameters, rel=1e-6)
    assert ours.errors == pytest.approx(theirs.errors, abs=1e-10)


def test_a_discount_curve_stands_in_for_the_models():
    market = QuotedMatrix()
    swaptions = [*market.europeans((1, 5)), market.cap(4)]
    on_its_own = calibrate(ql.HullWhite(market.discount), swaptions, vols=market.vols)
    given = calibrate(
        ql.HullWhite(market.forecast), swaptions, vols=market.vols, discount_curve=market.discount
    )
    assert (
        given.parameters == pytest.approx(on_its_own.parameters, rel=1e-8) and given.notes == on_its_own.notes
    )


def test_the_swaps_keep_their_engines():
    market = QuotedMatrix()
    swap = market.swap(2, 5, 0.04, discountingTermStructure=market.forecast)
    swaption, before = ql.Swaption(swap, ql.EuropeanExercise(swap.startDate() - 2)), swap.NPV()
    calibrate(ql.HullWhite(market.discount), [swaption], vols=market.vols, fixed=["a"])
    swap.recalculate()
    assert swap.NPV() == before
    with pytest.raises(RuntimeError, match="null pricing engine"):
        swaption.NPV()


def test_one_deep_in_the_money_has_no_time_value_either():
    market = QuotedMatrix()
    swaptions = [*market.europeans((1, 5)), market.european(1, 1, -0.06)]
    report = calibrate(ql.HullWhite(market.discount), swaptions, vols=market.vols)
    assert np.isnan(report.errors).tolist() == [False] * 4 + [True]
    assert report.model_prices[-1] == pytest.approx(report.market_prices[-1], rel=1e-10)


def test_what_cannot_be_quoted_is_named():
    market = QuotedMatrix(shift=0.01)
    swap, good = market.swap(2, 5, 0.03), market.european(1, 5)
    for helpers, settings, message in [
        ([good], {"vols": None}, "helper 0.*give the market's as `vols=`"),
        ([market.helper(1, 5)], {}, "none is given"),
        ([market.helper(1, 5)], {"vols": None, "error_type": 1}, "has its own"),
        ([good], {"error_type": 3}, "error_type"),
        ([good], {"vols": 0.01}, "SwaptionVolatilityStructure"),
        ([good, market.bermudan()], {}, "helper 1.*not a European"),
        ([ql.Swaption(swap, ql.AmericanExercise(market.today, swap.startDate()))], {}, "not a European"),
        ([ql.Swaption(swap, ql.EuropeanExercise(swap.startDate() + 30))], {}, "before it expires"),
        ([ql.Swaption(swap, ql.EuropeanExercise(market.today))], {}, "expires today"),
        ([good, market.european(2, 2, -0.02)], {}, "helper 1.*larger shift"),
        ([good, market.european(2, 2, 3000.0)], {}, "helper 1.*3% is 0.03"),
        ([good, market.european(2, 2, 3.0)], {}, "helper 1.*3% is 0.03"),
    ]:
        with pytest.raises(FgtError, match=message):
            calibrate(ql.HullWhite(market.discount), helpers, **{"vols": market.vols, **settings})
