"""The paper's scheme against its formulas written out, and against the reference prices."""

import math
import pickle

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import multivariate_normal

from ql_fgt import FgtError, FgtSwaptionEngine, GaussianModel, MultiLegOption, PaperScheme
from ql_fgt._model.delivered import Payoffs
from ql_fgt._model.factors import covariance
from ql_fgt._plugin.engines import pricer_of
from tests.support.desk import Desk, price
from tests.support.reference_cases import CASES, REFERENCE, textbook

coarse = pytest.mark.filterwarnings("ignore:.*too coarse")


def calculate(swaption, model, **settings):
    return FgtSwaptionEngine(model, scheme=PaperScheme(**settings)).calculate(swaption)


def written_out(swaption, g2, intervals, rotate):
    """Section 3 of the paper: its angle, nodes and weights, and the full matrix of transition densities."""
    engine = FgtSwaptionEngine(g2)
    contract, model = pricer_of(engine).read(swaption).contract, pricer_of(engine).model.factor_model()
    payoffs, times = Payoffs(contract, model, contract.times[-1]), [0.0, *contract.times]

    def nodes_and_weight(time):
        s = covariance(model, 0.0, time)
        angle = math.atan(-2 * s[1, 0] / (s[0, 0] - s[1, 1])) / 2 if rotate else 0.0
        turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
        deviations = np.sqrt(np.diag(turn @ s @ turn.T))
        line = np.linspace(-8, 8, intervals + 1)
        square = np.array([(y0, y1) for y0 in line for y1 in line]) * deviations
        return square @ turn, (16 / intervals) ** 2 * deviations.prod()

    hold = 0.0
    for right in reversed(range(len(contract.times))):
        start, end = times[right : right + 2]
        nodes, weight = nodes_and_weight(end)
        earlier = nodes_and_weight(start)[0] if right else np.zeros((1, 2))
        means = earlier * np.exp(-model.reversion[0] * (end - start))
        densities = multivariate_normal(cov=covariance(model, start, end)).pdf(nodes - means[:, None])
        hold = weight * densities @ np.maximum(payoffs.values(right, nodes), hold)
    return hold


@coarse
@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("intervals", [21, 24])
def test_both_sums_give_the_papers_formulas(rotate, intervals):
    swaption, model = textbook()
    expected = written_out(swaption, model, intervals, rotate)
    for fast in (False, True):
        result = calculate(swaption, model, intervals=intervals, rotate=rotate, fast=fast)
        assert result.npv == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("case", ["textbook", "paper_2018", "hull_white", "amortising"])
def test_the_error_is_small_and_the_estimate_covers_it_closely(case):
    swaption, model = CASES[case]()
    swaption.setPricingEngine(FgtSwaptionEngine(model, scheme=PaperScheme()))
    error = abs(swaption.NPV() - REFERENCE[case]["npv"])
    assert error < 5e-6
    assert error <= swaption.errorEstimate() < error + 2e-8


def test_convergence_is_of_second_order():
    swaption, model = CASES["hull_white"]()
    grids = np.geomspace(50, 5000, 40).astype(int)
    errors = [calculate(swaption, model, intervals=n).npv - REFERENCE["hull_white"]["npv"] for n in grids]
    assert np.polyfit(np.log(grids), np.log(np.abs(errors)), 1)[0] == pytest.approx(-2, abs=0.3)


def test_rotation_rescues_a_grid_that_otherwise_draws_a_warning():
    swaption, model = CASES["paper_2018"]()
    exact, rotated = REFERENCE["paper_2018"]["npv"], calculate(swaption, model, intervals=70)
    with pytest.warns(RuntimeWarning, match="too coarse.*rotate=True"):
        plain = calculate(swaption, model, intervals=70, rotate=False)
    assert abs(plain.npv - exact) > 30 * abs(rotated.npv - exact)
    assert plain.error_estimate >= abs(plain.npv - exact)


def test_capped_coupons_and_a_right_today():
    desk = Desk()
    ql.Settings.instance().includeReferenceDateEvents = True
    floating = ql.IborLeg([1.0], desk.schedule("6M"), desk.euribor, caps=[0.03])
    fixed = ql.FixedRateLeg(desk.schedule("1Y"), ql.Actual360(), [1.0], [0.024])
    dates = ql.BermudanExercise([desk.today, *desk.exercise().dates()])
    option = MultiLegOption([fixed, floating], [True, False], dates)
    result = calculate(option, desk.g2)
    assert result.npv == pytest.approx(price(option, desk.g2), abs=1e-6)
    assert result.grid_sizes == ((), *[(201, 201)] * 4)
    assert 0 < result.exercise_probabilities.sum() < 1
    assert pickle.loads(pickle.dumps(result)).npv == result.npv


def test_models_that_the_paper_does_not_cover_are_refused():
    swaption, model = textbook((0.1, 0.01, 0.1, 0.013, -1.0))
    with pytest.raises(FgtError, match="needs a transition density"):
        calculate(swaption, model)
    three = GaussianModel(model.termStructure(), [0.1, 0.2, 0.3], [0.01] * 3, np.eye(3))
    with pytest.raises(FgtError, match="one or two factors"):
        calculate(swaption, three)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"intervals": 1}, "intervals must be an integer from 2 to 6,400"),
        ({"intervals": 200.0}, "intervals must be an integer"),
        ({"intervals": 601, "fast": False}, "with fast=False, intervals must be"),
        ({"rotate": "no"}, "rotate must be True or False"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(FgtError, match=message):
        PaperScheme(**settings)
