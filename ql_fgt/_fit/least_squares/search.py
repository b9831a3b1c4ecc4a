"""The search for the best fit, from the model's parameters and seeded others.

Each descent is by scipy's bounded least squares, and the promising ones are finished by Newton's method.
"""

import math
from functools import reduce

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._fit.least_squares.fit_problem import FitProblem, Objective, Trial
from ql_fgt._fit.least_squares.newton import Descent, newton_descent
from ql_fgt._fit.least_squares.space import REVERSION, VOLATILITY, kinds_of

_ROUGH, _FINE = 1e-3, 1e-6  # Least squares stops once the relative fall in cost is under these.
# A descent that needs more evaluations than these is crawling along a valley.
_ROUGH_EVALUATIONS, _FINE_EVALUATIONS = 60, 150
_EVALUATIONS_PER_NEWTON_STEP = 10  # A Newton step on five parameters takes about this many.
# A descent that ends within this factor of the lowest cost is finished by Newton's method, which gains far less than
# that once least squares has stopped.
_PROMISING = 1.01
# A search that repeats one in `PairSpace` has this many times the restarts, as the quotes have proved hard to fit.
_TURNS_AFTER_A_PAIR = 3
_NEARLY_EXACT = 1e-3  # Market quotes leave a larger relative error in the vols than this.


def objectives(problem: FitProblem) -> list[Objective]:
    """Return the objectives in whose spaces the best fit may lie, in the order in which they are searched.

    The default bounds come first, so that a bound which that fit does not reach changes nothing. Two free factors are
    fitted in `PairSpace`, which knows no bound but a floor under the reversions, and then in the model's own
    parameters.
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
    """Return the best descent that keeps the caller's bounds, and the number of evaluations made in all.

    The spaces of `objectives` are searched in turn, each from the results so far. A space is skipped if it would repeat
    a settled search, and the search ends once a wider space cannot help.
    """
    random, spaces = np.random.default_rng(seed), objectives(problem)
    found, allowed = list[Descent](), list[Descent]()
    for objective in spaces:
        last = found[-1] if found else None
        last_is_allowed = bool(allowed) and allowed[-1] is last
        if last is not None and _repeats_a_pair_search(objective, last):
            is_last_chance = objective is spaces[-1] and not last_is_allowed
            if _is_settled(last) and not is_last_chance:
                continue
            own_start, turns = problem.start, _TURNS_AFTER_A_PAIR * restarts
        elif last is not None and last_is_allowed and not _is_held_by_a_narrower_bound(last):
            break  # The caller's bounds cannot improve on a fit that already keeps them.
        else:
            own_start, turns = _own_start(objective), restarts
        starts = [own_start, *(old.trial.params for old in found)]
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
    """Return whether a trial has prices, and is within the caller's bounds and the reversions' default bounds."""
    problem, free = objective.problem, objective.space.free
    lower, upper = np.where(kinds_of(problem.layout) == REVERSION, problem.bounds, problem.own_bounds)
    outside = np.abs(trial.params - np.clip(trial.params, lower, upper))[free]
    return bool(np.isfinite(trial.cost) and (outside <= 1e-14 * np.abs(trial.params[free])).all())


def _repeats_a_pair_search(objective: Objective, last: Descent) -> bool:
    """Return whether this space has the same bounds as the last, which was searched in `PairSpace`."""
    return last.objective.paired and last.objective.bounds is objective.bounds


def _is_settled(pair: Descent) -> bool:
    """Return whether a descent in `PairSpace` needs no second search in the model's own parameters.

    That space is badly scaled for one very fast factor, and for the last stretch to an exact fit by one factor.
    """
    objective, trial, converged = pair
    reversions = objective.problem.layout.reversion
    if (trial.params[reversions] > objective.bounds.upper[reversions]).any():
        return False
    return objective.is_exact(trial) or (converged and trial.cost > _NEARLY_EXACT**2)


def _is_held_by_a_narrower_bound(descent: Descent) -> bool:
    """Return whether a bound holds the descent back, while the caller's bounds are wider than those it had."""
    (lower, upper), given = descent.objective.problem.bounds, descent.objective.bounds
    has_more_room = (lower < given.lower).any() or (upper > given.upper).any()
    return bool(has_more_room and descent.objective.pressed_bounds(descent.trial).any())


def _better(first: Descent, later: Descent) -> Descent:
    """Return the descent with the lower cost. A converged first one wins near ties, so daily fits keep one branch."""
    return (
        later if later.trial.cost < first.trial.cost * (1 - _FINE if first.converged else 1 + 1e-9) else first
    )


def _search(
    objective: Objective, starts: list[Floats], restarts: int, random: np.random.Generator, limit: int
) -> Descent:
    """Return the best descent from the `starts`, and from those random starts that soon beat the best so far."""
    space, lowest = objective.space, math.inf
    if not len(space.free):
        return Descent(objective, objective(np.empty(0)), True)
    if len(space.layout.correlation) == 1 and (kinds_of(space.layout)[space.free] == VOLATILITY).all():
        restarts = min(restarts, 1)  # Prices grow with every vol, which leaves little room for local minima.
    ends: list[tuple[Trial, int]] = []  # This holds each descent's end, and the evaluations that it took.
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
    """Return the descent after Newton's method has used up the remaining evaluations, or has converged."""
    # Three steps are enough at a regular optimum.
    steps = max(evaluations // _EVALUATIONS_PER_NEWTON_STEP, 3)
    return newton_descent(objective, trial, steps if evaluations > 0 else 0)


def _own_start(objective: Objective) -> Floats:
    """Return the model's parameters with equal reversions moved apart, as the gradient cannot separate them."""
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
    """Return random parameters, with reversions far apart and ranked as the model's, and vols at market level."""
    problem = objective.problem
    layout, factors = problem.layout, len(problem.layout.correlation)
    params = np.empty(len(problem.params))
    ranks = np.argsort(np.argsort(-problem.params[layout.reversion].mean(0), kind="stable"))
    # Local minima differ mostly in the fastest reversion, so turns spread it from 0.05 to 3 by the golden ratio.
    fastest = 0.05 * 60 ** ((0.618 * turn + random.uniform(0.0, 0.25)) % 1)
    params[layout.reversion] = fastest * random.uniform(0.05, 0.3) ** ranks
    params[layout.volatility] = 0.01 * 2 ** random.uniform(-1, 1, factors)
    directions = random.normal(size=(factors, factors))
    directions[0] *= -np.sign(directions[0] @ directions[-1])  # Fitted factors mostly offset each other.
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    pairs = layout.correlation >= 0
    params[layout.correlation[pairs]] = (directions @ directions.T)[pairs]
    params = _with_fixed(objective, params)
    prices, counted = objective.prices_and_gradients(layout.unchecked_model(params))[0], problem.weights > 0
    level = np.median(prices[counted] / problem.quotes.prices[counted])
    params[layout.volatility] /= np.clip(np.nan_to_num(level, nan=1.0), 0.2, 5.0)
    return _with_fixed(objective, params)


def _with_fixed(objective: Objective, params: Floats) -> Floats:
    """Return these parameters with the fixed ones put back to the model's values."""
    result = objective.problem.params.copy()
    result[objective.space.free] = params[objective.space.free]
    return result


def _least_squares(objective: Objective, start: Trial, tolerance: float, limit: int) -> Trial:
    """Return the best trial that scipy's trust-region method finds. It nears a bound, but never lands on one."""
    from scipy.optimize import least_squares

    if not np.isfinite(start.cost) or objective.is_exact(start):
        return start
    best = latest = start
    # scipy sizes its first step by the start's distance from the origin, so put the origin one unit away.
    origin = start.point - len(start.point) ** -0.5
    lower, upper = objective.space.lower, objective.space.upper

    def residuals(offset: Floats) -> Floats:
        """Return the residuals at `origin + offset`, and keep the latest and the best trial."""
        nonlocal best, latest
        point = np.clip(origin + offset, lower, upper)
        latest = start if np.abs(point - start.point).max() < 1e-15 else objective(point)
        best = latest if latest.cost < best.cost else best
        return latest.residuals

    box, stops = (lower - origin, upper - origin), {"ftol": tolerance, "xtol": 1e-11, "gtol": 1e-15}
    least_squares(residuals, start.point - origin, lambda _: latest.jacobian, box, max_nfev=limit, **stops)
    return best
