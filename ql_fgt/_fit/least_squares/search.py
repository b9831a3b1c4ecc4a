"""The search for the best fit, from the model's parameters and seeded others.

Each descent is by scipy's bounded least squares, and the promising ones are finished by Newton's method.
"""

import math
from functools import reduce

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._fit.least_squares.newton import Descent, newton_descent
from ql_fgt._fit.least_squares.problem import FitProblem, Objective, Trial
from ql_fgt._fit.least_squares.space import REVERSION, VOLATILITY, kinds_of

_ROUGH, _FINE = 1e-3, 1e-6  # the relative fall in cost at which least squares stops
_ROUGH_EVALUATIONS, _FINE_EVALUATIONS = 60, 150  # a descent that needs more is crawling along a valley
_EVALUATIONS_PER_NEWTON_STEP = 10  # as with five parameters
_PROMISING = 1.01  # times the lowest cost; once least squares has stopped, Newton's method gains far less
_NEARLY_EXACT = 1e-3  # the relative error in the vols; market quotes leave more


def objectives(problem: FitProblem) -> list[Objective]:
    """The spaces in which the best fit may lie, in the order in which they are searched.

    The default bounds come first, so that a bound which that fit does not reach changes nothing. Two free factors are
    fitted in `PairSpace`, which knows no bound but a floor under the reversions, and then in their own.
    """
    default, own, reversions = problem.default_bounds, problem.bounds, problem.layout.reversion
    is_pair = problem.is_free_pair()
    has_own_floor = own.lower[reversions].min() != default.lower[reversions].min()
    spaces = [
        (default, True, is_pair),
        (default, False, True),
        (own, True, is_pair and has_own_floor),
        (own, False, not np.array_equal(own, default)),
    ]
    return [Objective(problem, bounds, paired=paired) for bounds, paired, applies in spaces if applies]


def best_fit(problem: FitProblem, restarts: int, seed: int, max_evaluations: int) -> tuple[Descent, int]:
    """The best descent that keeps the caller's bounds, and how many evaluations were made in all."""
    random, spaces = np.random.default_rng(seed), objectives(problem)
    found, allowed = list[Descent](), list[Descent]()
    for objective in spaces:
        follows_pair = (
            bool(found) and found[-1].objective.paired and found[-1].objective.bounds is objective.bounds
        )
        is_allowed = bool(allowed) and allowed[-1] is found[-1]
        if follows_pair and _is_settled(found[-1]) and (is_allowed or objective is not spaces[-1]):
            continue
        if is_allowed and not follows_pair and not _is_held_by_a_narrower_bound(found[-1]):
            break
        own_start = problem.start if follows_pair else _own_start(objective)
        starts = [own_start, *(old.trial.params for old in found)]
        turns = restarts * (3 if follows_pair else 1)
        found.append(_search(objective, starts, turns, random, max_evaluations))
        if keeps_bounds(objective, found[-1].trial):
            allowed.append(found[-1])
    if not allowed:
        raise FgtError(
            f"the helpers cannot be priced at {found[-1].trial.params.tolist()}, nor at any restart; check the "
            "fixed parameters and the bounds, which must allow a valid correlation matrix and a finite variance"
        )
    return reduce(_better, allowed), sum(objective.evaluations for objective in spaces)


def keeps_bounds(objective: Objective, trial: Trial) -> bool:
    """Whether a trial has prices, and is within the caller's bounds and those of the reversions."""
    problem, free = objective.problem, objective.space.free
    lower, upper = np.where(kinds_of(problem.layout) == REVERSION, problem.bounds, problem.own_bounds)
    outside = np.abs(trial.params - np.clip(trial.params, lower, upper))[free]
    return bool(np.isfinite(trial.cost) and (outside <= 1e-14 * np.abs(trial.params[free])).all())


def _is_settled(pair: Descent) -> bool:
    """`PairSpace` suits neither one very fast factor, nor the last stretch to an exact fit that one factor gives."""
    objective, trial, converged = pair
    reversions = objective.problem.layout.reversion
    if (trial.params[reversions] > objective.bounds.upper[reversions]).any():
        return False
    return objective.is_exact(trial) or (converged and trial.cost > _NEARLY_EXACT**2)


def _is_held_by_a_narrower_bound(descent: Descent) -> bool:
    """Whether a bound holds it back, while the caller allows more room somewhere than it was given."""
    (lower, upper), given = descent.objective.problem.bounds, descent.objective.bounds
    has_more_room = (lower < given.lower).any() or (upper > given.upper).any()
    return bool(has_more_room and descent.objective.pressed_bounds(descent.trial).any())


def _better(first: Descent, later: Descent) -> Descent:
    """A later one must be clearly better than one that converged, so that daily fits stay on one branch."""
    return (
        later if later.trial.cost < first.trial.cost * (1 - _FINE if first.converged else 1 + 1e-9) else first
    )


def _search(
    objective: Objective, starts: list[Floats], restarts: int, random: np.random.Generator, limit: int
) -> Descent:
    """Descend from each start, and from each random one that soon does better than those before it."""
    space, lowest = objective.space, math.inf
    if not len(space.free):
        return Descent(objective, objective(np.empty(0)), True)
    if len(space.layout.correlation) == 1 and (kinds_of(space.layout)[space.free] == VOLATILITY).all():
        restarts = min(restarts, 1)  # prices grow with every vol, which leaves little room for local minima
    ends: list[tuple[Trial, int]] = []  # each with the evaluations that it took
    for turn in range(-len(starts), restarts):
        trial = objective(
            space.coordinates(starts[turn] if turn < 0 else _random_start(objective, turn, random))
        )
        if turn >= 0:
            trial = _least_squares(objective, trial, _ROUGH, min(_ROUGH_EVALUATIONS, limit))
            if not trial.cost < lowest * (1 - _FINE):
                continue
        before = objective.evaluations
        trial = _least_squares(objective, trial, _FINE, min(_FINE_EVALUATIONS, limit))
        ends.append((trial, objective.evaluations - before + 1))
        if objective.is_exact(trial):
            return Descent(objective, trial, True)
        lowest = min(lowest, trial.cost)
    finished = [
        _finished(objective, trial, limit - used)
        for trial, used in ends
        if trial.cost <= lowest * _PROMISING or used >= _FINE_EVALUATIONS
    ]
    return reduce(_better, finished)


def _finished(objective: Objective, trial: Trial, evaluations: int) -> Descent:
    steps = max(evaluations // _EVALUATIONS_PER_NEWTON_STEP, 3)  # three finish a regular optimum
    return newton_descent(objective, trial, steps if evaluations > 0 else 0)


def _own_start(objective: Objective) -> Floats:
    """The model's parameters, with equal reversions parted: no gradient leads away from twin factors."""
    layout, params = objective.problem.layout, objective.problem.start
    vols = kinds_of(layout) == VOLATILITY
    params[vols] = np.maximum(params[vols], 1e-4)
    for factor in range(1, len(layout.correlation)):
        for other in range(factor):
            mine, theirs = layout.reversion[:, factor], layout.reversion[:, other]
            if np.allclose(params[mine], params[theirs], rtol=1e-3, atol=1e-6):
                params[theirs] = 3 * np.abs(params[theirs]) + 0.05
                params[mine] /= 3
    return _with_fixed(objective, params)


def _random_start(objective: Objective, turn: int, random: np.random.Generator) -> Floats:
    """Reversions far apart and ranked as the model's are, and vols at the market's level."""
    problem = objective.problem
    layout, factors = problem.layout, len(problem.layout.correlation)
    params = np.empty(len(problem.params))
    ranks = np.argsort(np.argsort(-problem.params[layout.reversion].mean(0), kind="stable"))
    # Local minima differ mostly in the fastest reversion, so turns spread it from 0.05 to 3 by the golden ratio.
    fastest = 0.05 * 60 ** ((0.618 * turn + random.uniform(0.0, 0.25)) % 1)
    params[layout.reversion] = fastest * random.uniform(0.05, 0.3) ** ranks
    params[layout.volatility] = 0.01 * 2 ** random.uniform(-1, 1, factors)
    directions = random.normal(size=(factors, factors))
    directions[0] *= -np.sign(directions[0] @ directions[-1])  # fitted factors mostly offset each other
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    pairs = layout.correlation >= 0
    params[layout.correlation[pairs]] = (directions @ directions.T)[pairs]
    params = _with_fixed(objective, params)
    prices, counted = objective.prices_and_gradients(layout.unchecked_model(params))[0], problem.weights > 0
    level = np.median(prices[counted] / problem.quotes.prices[counted])
    params[layout.volatility] /= np.clip(np.nan_to_num(level, nan=1.0), 0.2, 5.0)
    return _with_fixed(objective, params)


def _with_fixed(objective: Objective, params: Floats) -> Floats:
    result = objective.problem.params.copy()
    result[objective.space.free] = params[objective.space.free]
    return result


def _least_squares(objective: Objective, start: Trial, tolerance: float, limit: int) -> Trial:
    """The best point that scipy's trust-region method finds. It only ever nears a bound."""
    from scipy.optimize import least_squares

    if not np.isfinite(start.cost) or objective.is_exact(start):
        return start
    best = latest = start
    # scipy sizes its first step by the start's distance from the origin, so put the origin one unit away.
    origin = start.point - len(start.point) ** -0.5
    lower, upper = objective.space.lower, objective.space.upper

    def residuals(offset: Floats) -> Floats:
        nonlocal best, latest
        point = np.clip(origin + offset, lower, upper)
        latest = start if np.abs(point - start.point).max() < 1e-15 else objective(point)
        best = latest if latest.cost < best.cost else best
        return latest.residuals

    box, stops = (lower - origin, upper - origin), {"ftol": tolerance, "xtol": 1e-11, "gtol": 1e-15}
    least_squares(residuals, start.point - origin, lambda _: latest.jacobian, box, max_nfev=limit, **stops)
    return best
