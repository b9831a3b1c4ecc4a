"""`FgtSwaptionEngine` on calibration helpers, inside QuantLib's own calibration."""

import gc
import math
import signal
import weakref

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

from ql_fgt import FgtCallableBondEngine, FgtError, FgtSwaptionEngine, GaussianModel
from ql_fgt._model.delivered import Payoffs
from ql_fgt._model.factors import covariance
from ql_fgt._readers.models import model_reader
from ql_fgt._readers.trades.reading import read_contract
from tests.support.calibration_market import ERROR_TYPES, IMPLIED, PRICE, Market, quoted_by, with_fgt
from tests.support.reference_cases import PAPER_2018, PAPER_2019

END = ql.EndCriteria(2000, 100, 1e-12, 1e-12, 1e-12)


def direct(helper, model):
    """The price of the helper's swaption as an instrument."""
    return FgtSwaptionEngine(model, tolerance=1e-11).calculate(helper.swaption()).npv


@pytest.mark.parametrize("strike", [None, 0.0, 0.02, 0.045, 0.09])
@pytest.mark.parametrize("index", [ql.Euribor6M, ql.Estr])
def test_model_value_is_the_swaptions_price(index, strike):
    market = Market(index=index)
    models = [
        ql.G2(market.discount, *PAPER_2018),
        ql.HullWhite(market.discount, 0.05, 0.01),
        market.gsr([1], [0.006, 0.009]),
        GaussianModel(market.discount, [1.0, 0.2, 0.01], [0.005, 0.006, 0.007]),
    ]
    helper = market.swaption(2, 3, strike=strike, nominal=1e6)
    for model in models:
        with_fgt([helper], model)
        assert helper.modelValue() == pytest.approx(direct(helper, model), rel=1e-8, abs=1e-8)


def test_model_value_against_a_plain_sum_over_the_state():
    market = Market()
    model, helper = ql.G2(market.discount, *PAPER_2019), market.swaption(2, 5)
    reader = model_reader(model)
    contract, factors = read_contract(helper.swaption(), reader).contract, reader.factor_model()
    axis = np.linspace(-7, 7, 701)
    nodes = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    states = nodes @ np.linalg.cholesky(covariance(factors, 0.0, contract.times[0])).T
    payoffs = Payoffs(contract, factors, contract.times[0]).values(0, states)
    expected = np.maximum(payoffs, 0) @ norm.pdf(nodes).prod(1) * 0.02**2
    assert with_fgt([helper], model)[0].modelValue() == pytest.approx(expected, abs=2e-8)


def test_a_helper_may_discount_on_another_curve_than_the_model():
    market = Market()
    model = ql.G2(market.discount)
    (helper,) = with_fgt([market.swaption(5, 5, strike=0.031, curve=market.forecast)], model)
    assert helper.modelValue() == pytest.approx(direct(helper, model), abs=1e-11)


def test_caps_agree_with_quantlibs_formula_where_that_is_exact():
    def index(handle):
        terms = ql.EURCurrency(), ql.TARGET(), ql.ModifiedFollowing, False, ql.Actual360()
        return ql.IborIndex("SameDay", ql.Period("6M"), 0, *terms, handle)

    market = Market(0.0, index)
    one = ql.HullWhite(market.discount, 0.1, 0.01)
    for model in (one, ql.G2(market.discount, 0.1, 0.006, 0.1, 0.008, 0.0)):
        for helper in (market.cap(5), market.cap(3, 0.2, shift=0.01, first=True)):
            helper.setPricingEngine(ql.AnalyticCapFloorEngine(one))
            expected = helper.modelValue()
            assert with_fgt([helper], model)[0].modelValue() == pytest.approx(expected, abs=1e-13)


def test_the_value_follows_every_change():
    market = Market()
    own_curve = ql.RelinkableYieldTermStructureHandle(market.shifted(0.0))
    model = ql.G2(market.discount)
    helpers = with_fgt(
        [market.swaption(2, 5, curve=own_curve), market.swaption(1, 2, curve=own_curve)], model
    )
    changes = [
        lambda: model.setParams(ql.Array(PAPER_2019)),
        lambda: model.setParams(ql.Array(PAPER_2018)),
        lambda: market.forecast.linkTo(market.shifted(0.01)),
        lambda: market.discount.linkTo(market.shifted(0.004)),
        lambda: own_curve.linkTo(market.shifted(0.02)),
        lambda: helpers[0].quote.setValue(0.01),
        lambda: own_curve.linkTo(market.shifted(-0.01)),
        lambda: setattr(ql.Settings.instance(), "evaluationDate", market.today + 30),
    ]
    for change in changes:
        change()
        values = [helper.modelValue() for helper in helpers]
        assert values == pytest.approx([direct(helper, model) for helper in helpers], abs=1e-11)


def test_the_value_follows_the_quotes_of_a_gsr():
    market, vol = Market(), ql.SimpleQuote(0.01)
    model = ql.Gsr(market.discount, [], [ql.QuoteHandle(vol)], [ql.makeQuoteHandle(0.02)])
    (helper,) = with_fgt([market.swaption(2, 5)], model)
    for level in (0.01, 0.005, 0.007):
        vol.setValue(level)
        expected = direct(helper, ql.HullWhite(market.discount, 0.02, level))
        assert helper.modelValue() == pytest.approx(expected, abs=1e-11)


def test_a_swaption_kept_from_before_a_move_has_its_own_price():
    market = Market()
    model = ql.G2(market.discount)
    (helper,) = with_fgt([market.swaption(2, 5)], model)
    kept = helper.swaption()
    market.forecast.linkTo(market.shifted(0.02))
    helper.modelValue()
    assert kept.NPV() == pytest.approx(FgtSwaptionEngine(model).calculate(kept).npv, abs=1e-12)


def test_the_market_may_be_linked_after_the_engine_is_set():
    market = Market()
    market.forecast.reset()
    model = ql.G2(market.discount)
    (helper,) = with_fgt([market.swaption(2, 5)], model)
    for shift in (0.001, 0.01):
        market.forecast.linkTo(market.shifted(shift))
        assert helper.modelValue() == pytest.approx(direct(helper, model), abs=1e-11)


@pytest.mark.parametrize("error", ERROR_TYPES)
@pytest.mark.parametrize("shift", [None, 0.02])
def test_quantlib_recovers_g2(error, shift):
    market = Market()
    helpers = [
        market.swaption(e, t, 0.01, error, strike, shift, 100.0)
        for e, t, strike in (
            (1, 1, None),
            (1, 9, 0.025),
            (2, 3, None),
            (3, 1, 0.035),
            (5, 5, None),
            (9, 1, 0.02),
        )
    ]
    quoted_by(helpers, ql.G2(market.discount, *PAPER_2019))
    model = ql.G2(market.discount, 1.0, 0.01, 0.1, 0.01, -0.8)
    # A relative error has a kink at zero, which the default step of QuantLib's differences would straddle.
    model.calibrate(with_fgt(helpers, model), ql.LevenbergMarquardt(1e-16), END)
    assert list(model.params()) == pytest.approx(PAPER_2019, rel=1e-5)
    assert ql.EndCriteria.succeeded(model.endCriteria())
    assert list(model.problemValues()) == pytest.approx([h.calibrationError() for h in helpers], abs=1e-14)


@pytest.mark.parametrize("method", [ql.LevenbergMarquardt, lambda: ql.Simplex(0.002)])
def test_weights_constraints_fixed_parameters_and_native_caps(method):
    market = Market(0.0)
    model = ql.HullWhite(market.discount, 0.04, 0.01)
    helpers = [*with_fgt([market.swaption(2, 5, 0.007), market.swaption(5, 2, 0.009)], model), market.cap(5)]
    helpers[2].setPricingEngine(ql.AnalyticCapFloorEngine(model))
    weights = [1.0, 4.0, 0.5]
    model.calibrate(helpers, method(), END, ql.BoundaryConstraint(0.001, 0.1), weights, [True, False])
    reversion, sigma = model.params()

    def cost(sigma):
        model.setParams(ql.Array([0.04, sigma]))
        values = [direct(helpers[0], model), direct(helpers[1], model), helpers[2].modelValue()]
        return sum(
            w * (v / h.marketValue() - 1) ** 2 for w, v, h in zip(weights, values, helpers, strict=True)
        )

    assert reversion == 0.04
    assert sum(value**2 for value in model.problemValues()) == pytest.approx(cost(sigma))
    assert cost(sigma) < min(cost(sigma * 0.9999), cost(sigma * 1.0001))


def test_gsr_calibrates_iteratively_on_quantlibs_own_basket():
    market = Market()
    model = market.gsr([1, 2], [0.01] * 3)
    typed = [market.swaption(e, 4 - e, 0.006 + 0.001 * e, PRICE) for e in (1, 2, 3)]
    helpers = with_fgt([ql.as_black_helper(helper) for helper in typed], model)
    model.calibrateVolatilitiesIterative(helpers, ql.LevenbergMarquardt(), END)
    for helper in typed:
        assert direct(helper, model) == pytest.approx(helper.marketValue(), rel=1e-4)


def test_errors_reach_the_caller_with_their_cause():
    market = Market()
    model = ql.G2(market.discount)
    helpers = with_fgt([market.swaption(2, 5, error=IMPLIED)], model)
    model.setParams(ql.Array([0.1, 0.01, 0.1, 0.01, -1.5]))
    for call in (
        helpers[0].modelValue,
        helpers[0].calibrationError,
        lambda: model.value(model.params(), helpers),
    ):
        with pytest.raises(FgtError, match="correlation"):
            call()
    model.setParams(ql.Array(PAPER_2019))
    assert helpers[0].modelValue() == pytest.approx(direct(helpers[0], model), abs=1e-11)


def test_an_interrupt_passes_through_quantlib(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores SIGINT.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    market, presses = Market(), [signal.SIGINT]
    model = ql.HullWhite(market.discount)
    helpers = with_fgt([market.swaption(2, 5), market.swaption(5, 2)], model)
    observer = ql.Observer(lambda: presses and signal.raise_signal(presses.pop()))
    observer.registerWith(model)  # It is called when the optimiser first sets the parameters.
    with pytest.raises(KeyboardInterrupt):
        model.calibrate(helpers, ql.LevenbergMarquardt(), END)


def test_switching_engines_and_refusals():
    market = Market(0.0)
    model, helper = ql.G2(market.discount), market.swaption(2, 5)
    with pytest.raises(RuntimeError, match="null pricing engine"):
        helper.modelValue()
    helper.setPricingEngine(ql.G2SwaptionEngine(model, 6, 16))
    native = helper.modelValue()
    assert with_fgt([helper], model)[0].modelValue() != native
    helper.setPricingEngine(ql.G2SwaptionEngine(model, 6, 16))
    assert helper.modelValue() == helper.swaption().NPV() == native
    with pytest.raises(FgtError, match="use FgtSwaptionEngine"):
        helper.setPricingEngine(FgtCallableBondEngine(model))
    heston = ql.HestonModelHelper(
        ql.Period("1Y"), ql.TARGET(), 1.0, 1.0, ql.makeQuoteHandle(0.2), market.discount, market.discount
    )
    with pytest.raises(FgtError, match="HestonModelHelper is not supported"):
        with_fgt([heston], model)


def test_helpers_and_models_are_freed():
    market = Market()
    model = ql.G2(market.discount)
    (helper,) = with_fgt([market.swaption(2, 5)], model)
    assert math.isfinite(helper.modelValue())
    references = weakref.ref(helper), weakref.ref(model)
    del helper, model
    gc.collect()
    assert [reference() for reference in references] == [None, None]


def test_a_helper_that_only_cpp_holds_follows_the_market():
    market = Market()
    model = ql.G2(market.discount)
    held = ql.BlackCalibrationHelperVector(with_fgt([market.swaption(2, 5)], model))
    model.setParams(ql.Array(PAPER_2019))
    assert held[0].modelValue() == pytest.approx(direct(market.swaption(2, 5), model), abs=1e-11)
    market.forecast.linkTo(market.shifted(0.01))
    assert held[0].modelValue() == pytest.approx(direct(market.swaption(2, 5), model), abs=1e-11)
