"""`calibrate` and its report."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from ql_fgt import FgtError, GaussianModel, calibrate
from tests.support.calibration_market import (
    ERROR_TYPES,
    IMPLIED,
    MATRICES,
    PRICE,
    RELATIVE,
    Market,
    quoted_by,
    with_fgt,
)
from tests.support.reference_cases import PAPER_2018, PAPER_2019

FEW = (1, 5, 10)


def repriced_errors(helpers, model):
    return np.array([helper.calibrationError() for helper in with_fgt(helpers, model)])


@pytest.mark.parametrize("error", ERROR_TYPES)
@pytest.mark.parametrize(
    "params", [PAPER_2018, PAPER_2019, (0.5, 0.02, 0.1, 0.015, -1.0), (0.8, 0.01, 1e-5, 0.006, 0.4)]
)
def test_known_parameters_come_back_from_the_default_start(params, error):
    market = Market(0.003)
    helpers = quoted_by(market.matrix(error=error), ql.G2(market.discount, *params))
    model = ql.G2(market.discount)
    report = calibrate(model, helpers)
    assert report.rmse < 1e-9
    assert np.abs(repriced_errors(helpers, model)).max() < 1e-9
    assert list(model.params()) == pytest.approx(params, rel=1e-4, abs=1e-7)
    assert report.converged and not report.undetermined


@pytest.mark.parametrize("seed", range(6))
def test_random_parameters_are_refitted(seed):
    rng, market = np.random.default_rng(seed), Market()
    a, sigma, b, eta = 10 ** rng.uniform([-0.7, -2.3, -2, -2.3], [0.3, -1.6, -0.9, -1.8])
    helpers = [market.swaption(e, t, 0.2, shift=0.03) for e in FEW for t in FEW] + [
        market.cap(3),
        market.cap(10),
    ]
    quoted_by(helpers, ql.G2(market.discount, a, sigma, b, eta, rng.uniform(-1, 0.3)))
    assert calibrate(ql.G2(market.discount), helpers).rmse < 1e-8


@pytest.mark.parametrize("index", [ql.Euribor3M, ql.Estr])
def test_the_report_is_what_the_helpers_say(index):
    market = Market(index=index)
    helpers = [
        market.swaption(1, 2, 0.007, RELATIVE),
        market.swaption(2, 3, 0.008, PRICE, strike=0.01, nominal=50.0),
        market.swaption(3, 1, 0.009, IMPLIED, strike=0.05),
        market.swaption(2, 2, 0.3, IMPLIED, shift=0.0),
        market.swaption(4, 1, 0.17, RELATIVE, strike=0.04, shift=0.02),
        market.swaption(4, 2, 0.2, PRICE, strike=0.015, shift=0.01),
    ]
    if index is ql.Euribor3M:
        helpers += [market.cap(4, 0.008, IMPLIED), market.cap(3, 0.25, PRICE, shift=0.01, first=True)]
    model = ql.HullWhite(market.discount)
    report = calibrate(model, helpers)
    errors = repriced_errors(helpers, model)
    assert report.errors == pytest.approx(errors, abs=1e-11)
    assert report.rmse == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert report.parameters.tolist() == list(model.params())
    for helper, row in zip(helpers, pd.DataFrame(report.to_dict()).itertuples(), strict=True):
        assert row.market_vol == helper.volatility().value()
        assert row.market_price == pytest.approx(helper.marketValue(), rel=1e-11)
        assert row.model_price == pytest.approx(helper.modelValue(), rel=1e-10)
        assert helper.blackPrice(row.model_vol) == pytest.approx(row.model_price, rel=1e-10)
    assert all(word in str(report) for word in ("2y x 3y", "sigma", "rmse"))


@pytest.mark.parametrize("name", MATRICES)
def test_no_worse_than_levenberg_marquardt_on_the_same_prices(name):
    market = Market()
    helpers, weights = market.matrix(name, FEW), np.linspace(1, 3, 9)
    ours, theirs = ql.G2(market.discount), ql.G2(market.discount, 0.5, 0.01, 0.05, 0.01, -0.7)
    report = calibrate(ours, helpers, weights=weights)
    end = ql.EndCriteria(500, 100, 1e-10, 1e-10, 1e-10)
    theirs.calibrate(
        with_fgt(helpers, theirs), ql.LevenbergMarquardt(), end, ql.NoConstraint(), list(weights)
    )
    assert weights @ report.errors**2 <= sum(value**2 for value in theirs.problemValues()) * (1 + 1e-6)


def coterminals(market, vols):
    return [market.swaption(e, len(vols) + 1 - e, vol) for e, vol in enumerate(vols, 1)]


def test_piecewise_vols_match_a_coterminal_basket():
    market = Market()
    helpers, steps = coterminals(market, [0.0085, 0.008, 0.0082, 0.0078, 0.0074]), market.years(1, 2, 3, 4)
    two = GaussianModel(market.discount, [0.5, 0.03], [0.004, [0.01] * 5], -0.6, step_dates=steps)
    for model, fixed in (
        (market.gsr([1, 2, 3, 4], [0.01] * 5), [True] + [False] * 5),
        (two, ["reversion", "correlation", "volatility_0"]),
    ):
        before = np.array(model.params())
        report = calibrate(model, helpers, fixed=fixed)
        assert np.abs(repriced_errors(helpers, model)).max() < 1e-9
        assert (report.parameters != before).sum() == 5
        assert report.notes == ()


def test_three_factors_keep_a_valid_correlation():
    market = Market()
    truth = GaussianModel(
        market.discount, [1.5, 0.3, 0.02], [0.01, 0.012, 0.009], [[1, -0.6, 0], [-0.6, 1, -0.8], [0, -0.8, 1]]
    )
    helpers = quoted_by(market.matrix(years=(1, 2, 5, 10)), truth)
    model = GaussianModel(market.discount, [1.5, 0.3, 0.02], [0.01] * 3)
    report = calibrate(model, helpers, fixed=["reversion"], restarts=0)
    assert report.rmse < 1e-8
    assert report.parameters == pytest.approx(np.array(truth.params()), abs=1e-5)


def test_a_bound_is_met_exactly_and_reported():
    market = Market()
    helpers = quoted_by(market.matrix(years=FEW), ql.HullWhite(market.discount, 0.02, 0.008))
    report = calibrate(ql.HullWhite(market.discount), helpers, bounds={"a": (0.05, None)})
    held = calibrate(ql.HullWhite(market.discount, 0.05), helpers, fixed=["a"])
    assert report.parameters == pytest.approx(held.parameters, rel=1e-8)
    assert (report.at_bound, report.converged) == (("a",), True)
    assert "a sits on its lower bound" in str(report)


def test_quotes_that_need_a_negative_variance_leave_a_vol_on_its_bound():
    market = Market()
    report = calibrate(
        market.gsr([1, 2], [0.01] * 3), coterminals(market, [0.01, 0.005, 0.008]), fixed="reversion"
    )
    assert (report.at_bound, report.converged) == (("volatility[1]",), True)


def test_undetermined_parameters_are_named_and_idle_ones_left_alone():
    market = Market()
    helpers = coterminals(market, [0.0075, 0.008])
    report = calibrate(market.gsr([1, 3], [0.01, 0.01, 0.0123]), helpers, fixed=["reversion"])
    assert (report.undetermined, report.parameters[-1]) == (("volatility[2]",), 0.0123)
    report = calibrate(ql.G2(market.discount), helpers)
    assert report.rmse < 1e-9 and len(report.undetermined) == 5
    assert "undetermined" in str(report)


def test_a_stall_is_reported():
    market = Market()
    report = calibrate(ql.G2(market.discount), market.matrix(years=FEW), max_evaluations=3)
    assert not report.converged and "stalled" in str(report)


def test_restarts_are_seeded_and_leave_a_local_minimum():
    market = Market()
    helpers = quoted_by(market.matrix(), ql.G2(market.discount, *PAPER_2018))

    def run(restarts):
        return calibrate(
            ql.G2(market.discount, 0.05, 0.01, 0.01, 0.01, 0.0), helpers, restarts=restarts, seed=3
        )

    assert run(0).rmse > 0.01 > 1e-9 > run(4).rmse
    assert run(4).parameters.tolist() == run(4).parameters.tolist()


def test_everything_fixed_just_reports():
    market = Market()
    model, helpers = ql.G2(market.discount), market.matrix(years=FEW)
    report = calibrate(model, helpers, fixed=[True] * 5)
    assert report.parameters.tolist() == [0.1, 0.01, 0.1, 0.01, -0.75]
    assert report.errors == pytest.approx(repriced_errors(helpers, model))


def test_helpers_are_left_as_they_were():
    market = Market()
    other = ql.G2(market.discount)
    helpers = [market.swaption(2, 5, curve=market.forecast), market.swaption(5, 2), market.swaption(1, 1)]
    helpers[0].setPricingEngine(ql.G2SwaptionEngine(other, 6, 16))
    with_fgt(helpers[1:2], other)

    def state():
        return [(h.marketValue(), h.modelValue(), h.swaption().NPV()) for h in helpers[:2]]

    before = state()
    with pytest.warns(UserWarning, match=r"another curve than the model's in helper 0 \(2y x 5y\)\."):
        calibrate(ql.HullWhite(market.discount), helpers)
    assert state() == before
    with pytest.raises(RuntimeError, match="null pricing engine"):
        helpers[2].modelValue()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"vol": 75.0}, "wrong unit"),
        ({"vol": 0.75}, "wrong unit"),
        ({"vol": 25.0, "shift": 0.0}, "wrong unit"),
        ({"vol": 0.0}, "positive"),
        ({"vol": float("nan")}, "nan"),
        ({"strike": 3.0}, "no time value"),
        ({"nominal": -1.0}, "nominal"),
        ({"nominal": 0.0}, "nominal"),
        ({"strike": -0.01, "vol": 0.2, "shift": 0.0}, "strike"),
        ({"expiry": 0}, "expire"),
        ({"expiry": 58}, "extend the curve"),
    ],
)
def test_a_bad_helper_is_named_and_the_model_kept(terms, message):
    market = Market()
    model = ql.HullWhite(market.discount, 0.07, 0.011)
    with pytest.raises(FgtError, match=f"helper 1.*{message}"):
        calibrate(model, [market.swaption(1, 5), market.swaption(**{"expiry": 2, "tenor": 5, **terms})])
    assert list(model.params()) == [0.07, 0.011]


def test_a_normal_vol_on_a_lognormal_helper_is_noted():
    market = Market()
    with pytest.warns(UserWarning, match="wrong unit"):
        report = calibrate(
            ql.HullWhite(market.discount), [market.swaption(2, 5, 0.008, shift=0.0)], fixed=["a"]
        )
    assert "helper 0 (2y x 5y)" in report.notes[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"weights": [1.0]}, "2 weights"),
        ({"weights": [1.0, -1.0]}, "negative"),
        ({"weights": [1.0, float("nan")]}, "finite"),
        ({"fixed": ["kappa"]}, "no parameter 'kappa'"),
        ({"fixed": [True]}, "each of a, sigma"),
        ({"bounds": {"a": (0.2, 0.1)}}, "no room"),
        ({"bounds": {"rho": (-2, 1)}}, "bound of rho"),
        ({"bounds": {"a": 0.1}}, "pair"),
        ({"bounds": [(0, 1)]}, "pair for each"),
        ({"restarts": -1}, "restarts"),
        ({"penalty": -0.1}, "penalty"),
        ({"helpers": []}, "helpers"),
        ({"helpers": [1.0]}, "float is not supported"),
        ({"model": ql.Vasicek()}, "not supported"),
    ],
)
def test_bad_settings(settings, message):
    market = Market()
    arguments = {"model": ql.G2(market.discount), "helpers": [market.swaption(1, 5), market.swaption(5, 1)]}
    with pytest.raises(FgtError, match=message):
        calibrate(**{**arguments, **settings})


def test_quotes_that_draw_the_reversions_together_end_on_the_gaps_bound():
    market = Market()
    helpers = market.matrix("falling")
    report = calibrate(ql.G2(market.discount), helpers)
    assert (report.converged, report.at_bound) == (True, ("a", "b"))
    assert report.parameters[0] - report.parameters[2] == pytest.approx(0.005)
    tame = calibrate(ql.G2(market.discount), helpers, bounds={"volatility": (None, 0.02)})
    assert tame.converged and tame.parameters[[1, 3]].max() == pytest.approx(0.02)
    assert report.rmse < tame.rmse


@pytest.mark.parametrize(
    "params", [(0.1, 0.01, 0.1, 0.01, -0.75), (0.03, 0.008, 0.5, 1e-9, 0.0), (9, 0.02, 0.05, 0.008, -0.5)]
)
def test_quotes_that_one_factor_all_but_explains(params):
    market = Market()
    assert (
        calibrate(ql.G2(market.discount), quoted_by(market.matrix(), ql.G2(market.discount, *params))).rmse
        < 1e-7
    )


def test_the_faster_factor_keeps_its_place():
    market = Market()
    helpers = quoted_by(market.matrix(years=FEW), ql.G2(market.discount, *PAPER_2019))
    report = calibrate(ql.G2(market.discount, 0.05, 0.01, 0.5, 0.01, -0.5), helpers)
    assert report.parameters[[2, 3, 0, 1, 4]] == pytest.approx(PAPER_2019, rel=1e-6)


@pytest.mark.parametrize("name", ["level", "falling", "inverted"])
def test_bounds_that_are_not_reached_change_nothing(name):
    market = Market()
    helpers = market.matrix(name, FEW)
    free = calibrate(ql.G2(market.discount), helpers).parameters
    for bounds in (
        {"reversion": (free[[0, 2]].min() / 2, None)},
        {"volatility": (None, 2 * free[[1, 3]].max())},
    ):
        assert calibrate(ql.G2(market.discount), helpers, bounds=bounds).parameters.tolist() == free.tolist()


def test_a_bound_wider_than_the_default_is_used():
    market = Market()
    helpers = quoted_by(market.matrix(years=(1, 2)), GaussianModel(market.discount, [-0.6], [0.002]))
    report = calibrate(
        GaussianModel(market.discount, [0.0], [0.01]), helpers, bounds={"reversion": (-1, None)}
    )
    assert report.parameters == pytest.approx([-0.6, 0.002])


@pytest.mark.parametrize("error", ERROR_TYPES)
def test_a_helper_without_time_value_is_left_out(error):
    market = Market()
    helpers, without = (
        market.matrix(years=FEW, error=error),
        calibrate(ql.G2(market.discount), market.matrix(years=FEW, error=error)),
    )
    helpers.insert(2, market.swaption(1, 2, 0.003, error, strike=0.15))
    report = calibrate(ql.G2(market.discount), helpers)
    assert report.parameters == pytest.approx(without.parameters, rel=1e-6)
    assert report.rmse == pytest.approx(without.rmse) and np.isnan(report.errors[2])
    assert {len(column) for column in report.to_dict().values()} == {10}
    assert "Left out for having next to no time value: helper 2 (1y x 2y)." in str(report)
    with pytest.raises(FgtError, match="no time value"):
        calibrate(ql.G2(market.discount), helpers[2:3])


def test_a_penalty_minimises_what_it_says():
    from scipy.optimize import least_squares

    market, start, units = Market(), np.array([0.1, 0.012]), np.array([0.1, 0.002])
    helpers, model = market.matrix(years=FEW), ql.HullWhite(market.discount, *start)
    fitted = calibrate(model, helpers, penalty=0.1).parameters

    def residuals(params):
        model.setParams(ql.Array(params.tolist()))
        errors = [helper.modelValue() / helper.marketValue() - 1 for helper in helpers]
        return [*np.divide(errors, 3), *(0.1 * (np.arcsinh(params / units) - np.arcsinh(start / units)))]

    with_fgt(helpers, model)
    expected = least_squares(residuals, start, bounds=(1e-4, 1), x_scale=units, ftol=1e-14, xtol=1e-14).x
    assert fitted == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("error", ERROR_TYPES)
def test_an_underpriced_helper_prints_a_minus_sign(error):
    market = Market()
    helpers = [market.swaption(2, 5, vol, error) for vol in (0.01, 0.005)]
    report = calibrate(ql.HullWhite(market.discount), helpers, fixed=["a"])
    assert report.signed_errors == pytest.approx(np.abs(report.errors) * [-1, 1])
    assert [line.split()[-1][0] for line in str(report).splitlines()[1:3]] == ["-", "+"]


def test_notes_stay_short_however_many_parameters_they_cover():
    market = Market()
    helpers = [market.swaption(expiry, 1, 0.01 / expiry) for expiry in range(1, 9)]
    report = calibrate(market.gsr(range(1, 50), [0.01] * 50), helpers, fixed=["reversion"])
    assert len(report.undetermined) == 42 and len(report.at_bound) == 7
    assert len(report.notes) == 2 and max(map(len, report.notes)) < 200
