"""The basket's gradients, and how a fit follows its quotes."""

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import FgtError, GaussianModel, calibrate
from ql_fgt._fit.europeans import EuropeanPrices, merged_europeans
from ql_fgt._fit.least_squares.fit_problem import Objective
from ql_fgt._fit.least_squares.newton import newton_descent
from ql_fgt._fit.least_squares.optimum import Optimum
from ql_fgt._fit.least_squares.pair_space import PairSpace
from ql_fgt._fit.least_squares.price_gradients import coefficient_gradients
from ql_fgt._fit.least_squares.space import Space, incidence, kinds_of
from ql_fgt._induction.european.value import european_value
from ql_fgt._model.contract import Contract, Flows
from ql_fgt._model.delivered import Payoffs
from ql_fgt._model.factors import covariance
from ql_fgt._model.parameterisation import parameterisation
from ql_fgt._readers.helpers.settings import FitSettings, last_fit
from ql_fgt._readers.models import model_reader
from tests.support.calibration_market import ERROR_TYPES, Market, quoted_by, with_fgt
from tests.support.reference_cases import PAPER_2019

FEW = (1, 5, 10)


@pytest.mark.parametrize("factors", [1, 2, 3])
@pytest.mark.parametrize("reversion", [1e-9, 0.3])
def test_prices_and_gradients_of_a_piecewise_model(factors, reversion):
    rng = np.random.default_rng(factors)
    layout = parameterisation(((3, 3),) * factors)._replace(breaks=np.array([1.0, 3.5]))
    params = rng.uniform(-0.4, 0.4, len(layout.names))
    params[layout.reversion] = reversion * rng.uniform(-0.2, 3, (3, factors))
    params[layout.volatility] = rng.uniform(0.005, 0.03, (3, factors))
    starts, zeros = np.array([2.0, 3.0, 4.0, 2.5, 5.0]), np.zeros(5, np.int64)
    values, powers = np.array([1.0, 0.4, -0.5, 0.1, -1.0]), np.array([1.0, 0.7, 0.0, -2.0, 0.0])
    flows = Flows(values, starts + 1.5, starts, starts + 1, powers, starts, zeros, zeros)
    basket, _ = merged_europeans(np.array([2.0]), flows, zeros, np.arange(5), values)
    model = layout.model(params)

    def priced(params):
        return EuropeanPrices.under(layout.model(params), basket, np.array([1e-14]), derivatives=True)

    prices, gradients = priced(params).prices, coefficient_gradients(priced(params), model)
    terms = Payoffs(Contract(np.array([2.0]), zeros[:1] + 1, flows, 1.0), model, 7.0).linear
    assert prices[0] == pytest.approx(european_value(terms, 0, covariance(model, 0.0, 2.0), 1e-13), abs=1e-13)
    differences = [
        priced(params + step).prices[0] - priced(params - step).prices[0]
        for step in 1e-6 * np.eye(len(params))
    ]
    assert gradients[0] @ incidence(layout) == pytest.approx(np.array(differences) / 2e-6, rel=1e-6, abs=2e-9)


def calibration_jacobian(model, helpers, weights=None, fixed=None, bounds=None):
    settings = FitSettings.checked(None, None, weights, fixed, bounds, 0.0)
    reader, params = model_reader(model), np.array(model.params())
    problem = settings.problem(reader, settings.read_basket(helpers, reader), params)
    return Optimum(problem, params, last_fit(reader)).by_vols


def assert_matches_recalibration(model, helpers, **settings):
    calibrate(model, helpers, **settings)
    fitted, jacobian = list(model.params()), calibration_jacobian(model, helpers, **settings)
    assert list(model.params()) == fitted
    bumped = np.zeros_like(jacobian)
    for column, helper in zip(bumped.T, helpers, strict=True):
        vol = helper.quote.value()
        for sign in (1, -1):
            helper.quote.setValue(vol * (1 + sign * 2e-4))
            column += sign * calibrate(model, helpers, restarts=0, **settings).parameters / (4e-4 * vol)
            model.setParams(ql.Array(fitted))
        helper.quote.setValue(vol)
    assert (np.abs(jacobian - bumped).max(1) <= 2e-3 * np.abs(bumped).max(1) + 1e-9).all()
    return jacobian


@pytest.mark.parametrize("error", ERROR_TYPES)
def test_a_fit_with_large_residuals(error):
    market = Market()
    helpers = [
        market.swaption(1, 2, 0.009, error),
        market.swaption(5, 5, 0.2, error, strike=0.045, shift=0.01),
        market.swaption(10, 5, 0.005, error, strike=0.01),
        market.cap(5, 0.006, error),
    ]
    assert_matches_recalibration(ql.HullWhite(market.discount), helpers, weights=[1.0, 2.0, 0.5, 1.0])


def test_g2_with_and_without_residuals():
    market = Market()
    helpers = market.matrix("level", FEW)
    assert_matches_recalibration(ql.G2(market.discount), helpers)
    quoted_by(helpers, ql.G2(market.discount, *PAPER_2019))
    assert not assert_matches_recalibration(ql.G2(market.discount), helpers, fixed=["rho"])[4].any()


def test_a_parameter_on_its_bound_is_held():
    market = Market()
    jacobian = assert_matches_recalibration(
        ql.G2(market.discount), market.matrix("level", FEW), bounds={"a": (0, 0.6)}
    )
    assert not jacobian[0].any() and jacobian[1].any()


def test_an_optimum_a_hair_inside_a_bound_is_not_held_by_it():
    market = Market()
    helpers, model = market.matrix("inverted", FEW), ql.HullWhite(market.discount)
    a, sigma = calibrate(model, helpers).parameters
    for side in (-1, 1):
        bounds = {"a": (a - 5e-8, None) if side < 0 else (None, a + 5e-8)}
        settings = FitSettings.checked(None, None, None, None, bounds, 0.0)
        reader = model_reader(model)
        problem = settings.problem(reader, settings.read_basket(helpers, reader), np.array([a, sigma]))
        objective = Objective(problem, problem.bounds, paired=False)
        start = objective(objective.space.coordinates(np.array([a - side * 1e-9, sigma])))
        assert not objective.pressed_bounds(start).any()
        assert newton_descent(objective, start, 5).trial.params == pytest.approx([a, sigma], abs=1e-9)


def test_piecewise_vols_follow_their_own_and_earlier_quotes():
    market = Market()
    helpers = [market.swaption(e, 4 - e, 0.008) for e in (1, 2, 3)]
    for model in (
        market.gsr([1, 2, 4], [0.01] * 4),
        GaussianModel(market.discount, [0.03], [[0.01] * 4], step_dates=market.years(1, 2, 4)),
    ):
        jacobian = assert_matches_recalibration(model, helpers, fixed=["reversion"])
        assert not jacobian[[0, 4]].any() and (np.diag(jacobian[1:]) > 0).all()


def test_a_fit_by_quantlib_is_accepted():
    market = Market()
    helpers, model = market.matrix("inverted", FEW), ql.HullWhite(market.discount)
    model.calibrate(
        with_fgt(helpers, model), ql.LevenbergMarquardt(), ql.EndCriteria(500, 50, 1e-8, 1e-8, 1e-8)
    )
    jacobian = calibration_jacobian(model, helpers)
    calibrate(model, helpers)
    assert jacobian == pytest.approx(calibration_jacobian(model, helpers), rel=1e-2, abs=1e-3)


def test_no_answer_away_from_an_optimum():
    market = Market()
    helpers, model = market.matrix("level", FEW), ql.G2(market.discount)
    with pytest.raises(FgtError, match="not at the best fit"):
        calibration_jacobian(model, helpers)
    calibrate(model, helpers)
    with pytest.raises(FgtError, match="not at the best fit"):
        calibration_jacobian(model, helpers, weights=np.linspace(1, 3, 9))


@pytest.mark.parametrize("name", ["falling", "humped"])
def test_the_bounds_of_a_free_pair_are_held(name):
    market = Market()
    a, _, b, _, rho = assert_matches_recalibration(ql.G2(market.discount), market.matrix(name))
    assert np.abs(a - b if name == "falling" else rho).max() < 1e-8


@pytest.mark.parametrize("factors", [1, 2, 3, "pair"])
def test_a_spaces_coordinates_and_jacobian(factors):
    layout = parameterisation(((1, 1),) * (2 if factors == "pair" else factors))
    kinds, rng = kinds_of(layout), np.random.default_rng(0)
    params = np.array([0.5, 0.01, -0.3])[kinds] * rng.uniform(0.2, 1.5, len(kinds))
    if factors == "pair":
        space = PairSpace(layout, params, -0.1)
    else:
        space = Space(
            layout, params, np.arange(len(kinds)), np.where(kinds == 1, 1e-7, -1.0), np.ones(len(kinds))
        )
    point = space.coordinates(params)
    differences = [
        space.params(point + step)[0] - space.params(point - step)[0] for step in 1e-6 * np.eye(len(point))
    ]
    assert space.params(point)[0] == pytest.approx(params, rel=1e-12)
    assert space.params(point)[1] == pytest.approx(np.transpose(differences) / 2e-6, rel=1e-6, abs=1e-9)
