"""The backward induction: its accuracy on random and awkward input, its parts, and its limits."""

import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, optimize, stats

from ql_fgt import FgtError, FgtSwaptionEngine, GaussianModel
from ql_fgt._induction.backward import roll_back, values_in_order
from ql_fgt._induction.exercise.intervals import add_on_intervals, gaining_intervals, line_spans
from ql_fgt._induction.grid.grids import grid_shape
from ql_fgt._induction.grid.layout import plan_grids
from ql_fgt._induction.grid.resolution import choose_resolution
from ql_fgt._induction.grid.sums import grid_sum
from ql_fgt._plugin.result import valuation_of
from tests.support.calibrated_cases import CALIBRATED, CALIBRATED_VALUES
from tests.support.desk import Desk
from tests.support.internals import forbid_general_passes, lower_limit
from tests.support.random_trades import random_case, tighter_value
from tests.support.reference_cases import CASES, PAYER, euro


def valuation(swaption, model, tolerance=1e-8, **settings):
    return valuation_of(FgtSwaptionEngine(model, tolerance=tolerance, **settings).calculate(swaption))


@pytest.mark.parametrize("seed", range(150))
def test_random_trades_meet_their_tolerance(seed):
    case = random_case(seed, most_dates=12)
    result = case.calculate()
    error = abs(result.npv - tighter_value(result))
    assert error <= case.tolerance
    assert error <= result.error_estimate + 1e-13


def line_integral(gain, spacing, offset):
    """The integral of max(gain, 0) times the normal density, on one line."""
    x = spacing * np.arange(-round(12 / spacing), round(12 / spacing)) + offset
    gains, values, spans = gain(x).reshape(1, 1, -1), np.zeros((1, 1, len(x))), np.array([[0, len(x)]])
    add_on_intervals(values, gains, gaining_intervals(gains, values, 1, spans), spans)
    return spacing * values.ravel() @ stats.norm.pdf(x)


@pytest.mark.parametrize("offset", np.linspace(0, 0.5, 6))
def test_the_kink_is_integrated_at_high_order(offset):
    for gain, low, high in (
        (lambda x: np.exp(0.3 * x) - 1.1, np.log(1.1) / 0.3, 12),
        (lambda x: 2 - x * x, -(2**0.5), 2**0.5),
    ):
        exact = integrate.quad(lambda x, gain=gain: gain(x) * stats.norm.pdf(x), low, high, epsabs=1e-13)[0]
        assert line_integral(gain, 0.7, offset) == pytest.approx(exact, abs=1e-4)
        assert line_integral(gain, 0.35, offset) == pytest.approx(exact, abs=1e-11)


def test_an_overflow_does_not_take_the_kernels_out_of_bounds():
    with np.errstate(invalid="ignore"):
        assert not np.isfinite(line_integral(lambda x: np.where(x > 0, np.inf, np.nan), 0.5, 0.1))


@pytest.mark.parametrize("rate", np.linspace(0.0294, 0.0308, 8))
def test_first_date_a_day_away_and_near_the_boundary(rate):
    """With equal reversions G2 is Hull-White, whose single line has no direction to get wrong."""
    desk = Desk(basis=None)
    swaption = desk.swaption()
    desk.roll_to(swaption.exercise().dates()[0] - 1, rate)
    two = valuation(swaption, ql.G2(desk.discount, 0.1, 0.006, 0.1, 0.008, 0.0)).npv
    assert two == pytest.approx(
        valuation(swaption, ql.HullWhite(desk.discount, 0.1, 0.01), 1e-11).npv, abs=1e-8
    )


def test_lines_along_the_boundary_are_noticed():
    desk = Desk(basis=None)
    swaption = desk.swaption()
    desk.roll_to(swaption.exercise().dates()[0] - 1, 0.03)
    exact = valuation(swaption, desk.g2, 1e-11)
    problem, errors = exact.problem(), []
    resolution = choose_resolution(1e-8, problem.geometry.amplitude, 4, 2)
    for angle in np.linspace(0, np.pi, 180, endpoint=False):
        problem.geometry.normals[0] = np.cos(angle), np.sin(angle)
        scheme = problem.scheme(plan_grids(problem.chain, problem.geometry, resolution))
        errors.append(abs(roll_back(scheme, 4) - exact.npv))
        assert errors[-1] < max(scheme.grids["error"].sum(), 1e-8)
    assert max(errors) > 3e-8  # so the estimate was needed


@pytest.mark.parametrize(("name", "tolerance"), [("annual_10y", 1e-8), ("annual_30y", 1e-10)])
def test_interpolated_grids_give_the_price_of_those_that_resolve_the_kernel(name, tolerance):
    priced = valuation(*CALIBRATED[name](), tolerance)
    problem, grids = priced.problem(), priced.solution.grids
    assert (grids["source"].diagonal(axis1=1, axis2=2) > grids["coarsest"]).any()
    resolution = choose_resolution(1e-11, problem.geometry.amplitude, len(grids), 2)
    resolved = plan_grids(problem.chain, problem.geometry, resolution._replace(pointwise=True))
    assert (resolved["source"].diagonal(axis1=1, axis2=2) <= resolved["coarsest"]).all()
    assert priced.npv == pytest.approx(problem.run(resolved).value, abs=tolerance)


@pytest.mark.parametrize("name", CALIBRATED)
def test_calibrated_parameters_take_one_pass(name, monkeypatch):
    forbid_general_passes(monkeypatch)
    priced = valuation(*CALIBRATED[name]())
    assert priced.npv == pytest.approx(CALIBRATED_VALUES[name]["npv"], abs=1e-8)


@pytest.mark.parametrize("rho", [-1.0, 1.0])
def test_monthly_steps_at_perfect_correlation_are_the_limit_of_nearby_models(rho):
    def price(correlation):
        return valuation(*euro(2, "1M", ql.Euribor1M, PAYER, 0.023, (0.5, 0.005, 0.1, 0.006, correlation)))

    assert price(rho).solution.grids["source"][:, [0, 1], [0, 1]].max() > 3  # the kernel is not resolved
    gaps = np.array([0.002, 0.004, 0.006, 0.008])
    nearby = np.polynomial.Polynomial.fit(gaps, [price(rho * (1 - gap)).npv for gap in gaps], 3)
    assert price(rho).npv == pytest.approx(nearby(0), abs=1e-6 if rho < 0 else 1e-8)


def test_a_piece_without_volatility_merges_two_dates():
    """With no noise between two dates the holder knows both payoffs: a European on the larger of them."""
    desk = Desk(basis=None)
    swaption = desk.swaption(years=2)
    first = swaption.exercise().dates()[0]
    model = GaussianModel(desk.discount, [0.05], [[0.01, 0.0]], step_dates=[first])
    result = valuation(swaption, model, 1e-10)
    problem = result.problem()
    deviation, linear = problem.chain.state[0, 0, 0] ** 0.5, problem.payoffs.linear

    def payoff(right, z):
        rows, x = (
            slice(*linear.offsets[right : right + 2]),
            z * deviation * (problem.chain.decay[1, 0] if right else 1),
        )
        return linear.amount[rows] @ np.exp(linear.shift[rows] - linear.loading[rows, 0] * x)

    kinks = [
        optimize.brentq(f, -8, 8)
        for f in (lambda z: payoff(1, z), lambda z: payoff(0, z) - payoff(1, z), lambda z: payoff(0, z))
    ]
    exact = integrate.quad(
        lambda z: max(payoff(0, z), payoff(1, z), 0) * stats.norm.pdf(z), -10, 10, points=kinks, epsabs=1e-13
    )
    assert result.npv == pytest.approx(exact[0], abs=1e-10)


@pytest.mark.parametrize("name", ["monthly_10y", "long_30y", "hull_white"])
def test_sums_on_a_grid_equal_those_node_by_node(name):
    priced = valuation(*CASES[name](), 1e-11)
    payoffs = priced.problem().payoffs
    for date in range(0, len(priced.rights), 4):
        grid, (first, stop) = priced.solution.grids[date], payoffs.linear.offsets[date : date + 2]
        spans, states = line_spans(grid), node_states(grid)[0]
        inside = (spans[:, :1] <= np.arange(states.shape[1])) & (np.arange(states.shape[1]) < spans[:, 1:])
        sums = grid_sum(payoffs.linear, first, stop, grid, spans)[0]
        assert np.abs(sums[inside] - payoffs.values(date, states[inside])).max() < 1e-12


def test_the_compiled_pass_equals_the_general_one():
    for name in ("paper_2018", "textbook", "hull_white"):
        priced = valuation(*CASES[name]())
        assert priced.npv == pytest.approx(priced.problem().solve(priced.accuracy).value, abs=1e-15)


def test_the_threads_keyword_is_accepted_and_changes_no_price():
    swaption, model = CASES["paper_2018"]()
    one, three = (FgtSwaptionEngine(model, threads=threads).calculate(swaption).npv for threads in (1, 3))
    assert one == three


def test_checkpoints_give_the_same_values(monkeypatch):
    scheme = valuation(*CASES["paper_2019"]()).scheme
    kept = list(values_in_order(scheme))
    lower_limit(monkeypatch, "nodes kept without checkpoints", 0)
    assert len(kept) == 19
    assert all(np.array_equal(*pair) for pair in zip(kept, values_in_order(scheme), strict=True))


def test_too_many_nodes_are_refused_before_any_pass():
    desk = Desk()
    swaption = desk.swaption()
    problem = valuation(swaption, desk.g2).problem()
    with pytest.raises(FgtError, match="looser tolerance"):
        problem.grids(1e-8, levels=40)


def node_states(grid):
    """Return the state at every node of a grid's box, shape (n2, n1, n0, factors)."""
    axes = np.meshgrid(*(np.arange(n) - (n - 1) / 2 for n in grid_shape(grid)), indexing="ij")
    return np.asarray(np.stack(axes[::-1], axis=-1) @ grid["basis"][: grid["factors"]].T)
