"""The search for the best fit: scipy's bounded least squares, from the model's parameters and seeded others."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from ql_fgt._analytics.calibration.basket import basket_prices
from ql_fgt._analytics.calibration.problem import FitProblem, Objective, Trial
from ql_fgt._analytics.calibration.space import VOLATILITY, kinds_of
from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError

_ROUGH, _FINE = 1e-3, 1e-12  # the relative fall in cost at which a descent stops
_ROUGH_EVALUATIONS, _PAIR_EVALUATIONS = 60, 150  # a descent that needs more is crawling along a valley
_NEARLY_EXACT = 1e-3  # the relative error in the vols; market quotes leave more
_BOUND_REACH = 0.02  # in the space's coordinates: how far short of a bound a descent may stop


class Descent(NamedTuple):
    objective: Objective  # in whose space it was made
    trial: Trial
    exhausted: bool  # it ended for want of evaluations


def best_fit(problem: FitProblem, restarts: int, seed: int, max_evaluations: int) -> tuple[Descent, int]:
    """The best descent, and how many evaluations were made in all.

    Two free factors are fitted in `PairSpace`, and again in their own where that is the better suited.
    That is when the pair's descent crawls, as with one very fast factor, or ends near an exact fit without
    reaching it, as with quotes that a single factor explains.
    """
    random, paired = np.random.default_rng(seed), problem.is_free_pair()
    objective = Objective(problem, paired=paired)
    limit = min(max_evaluations, _PAIR_EVALUATIONS) if paired else max_evaluations
    best = _search(objective, [_own_start(objective)], restarts, random, limit)
    if not np.isfinite(best.trial.cost):
        raise FgtError(
            f"the helpers cannot be priced at {best.trial.params.tolist()}, nor at any restart; check the "
            "fixed parameters and the bounds, which must allow a valid correlation matrix and a finite variance"
        )
    unsettled = best.exhausted or best.trial.cost < _NEARLY_EXACT**2
    if not paired or objective.is_exact(best.trial) or not unsettled:
        return best, objective.evaluations
    plain = Objective(problem, paired=False)
    other = _search(plain, [problem.params, best.trial.params], 3 * restarts, random, max_evaluations)
    is_better = other.trial.cost < best.trial.cost * (1 + 1e-9 if best.exhausted else 0.99)
    return other if is_better else best, objective.evaluations + plain.evaluations


def _search(
    objective: Objective, starts: list[Floats], restarts: int, random: np.random.Generator, limit: int
) -> Descent:
    """A later start replaces the fit so far only if clearly better, so that daily fits stay on one branch."""
    space = objective.space
    if len(space.layout.correlation) == 1 and (kinds_of(space.layout)[space.free] == VOLATILITY).all():
        restarts = min(restarts, 1)  # prices grow with every vol, which leaves little room for local minima
    others = chain(starts[1:], (_random_start(objective, turn, random) for turn in range(restarts)))
    best = _polish(objective, objective(space.coordinates(starts[0])), limit)
    while (
        len(space.free) and not objective.is_exact(best.trial) and (params := next(others, None)) is not None
    ):
        start = objective(space.coordinates(params))
        rough = _descend(objective, start, _ROUGH, min(_ROUGH_EVALUATIONS, limit)).trial
        if rough.cost < best.trial.cost * (1 - 1e-6):
            best = _polish(objective, rough, limit)
    return best


def _own_start(objective: Objective) -> Floats:
    """The model's parameters, with equal reversions parted: no gradient leads away from twin factors."""
    layout, params = objective.problem.layout, objective.problem.params.copy()
    vols = kinds_of(layout) == VOLATILITY
    params[vols] = np.maximum(np.abs(params[vols]), 1e-4)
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
    # Local minima differ mostly in the fastest reversion, so successive turns take it far apart.
    fastest = 0.05 * 60 ** ((0.618 * turn + random.uniform(0.0, 0.25)) % 1)
    params[layout.reversion] = fastest * random.uniform(0.05, 0.3) ** ranks
    params[layout.volatility] = 0.01 * 2 ** random.uniform(-1, 1, factors)
    directions = random.normal(size=(factors, factors))
    directions[0] *= -np.sign(directions[0] @ directions[-1])  # fitted factors mostly offset each other
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    pairs = layout.correlation >= 0
    params[layout.correlation[pairs]] = (directions @ directions.T)[pairs]
    params = _with_fixed(objective, params)
    level = np.median(basket_prices(problem.basket, layout.unchecked_model(params)) / problem.quotes.prices)
    params[layout.volatility] /= np.clip(np.nan_to_num(level, nan=1.0), 0.2, 5.0)
    return _with_fixed(objective, params)


def _with_fixed(objective: Objective, params: Floats) -> Floats:
    result = objective.problem.params.copy()
    result[objective.space.free] = params[objective.space.free]
    return result


def _polish(objective: Objective, start: Trial, max_evaluations: int) -> Descent:
    """Descend to the optimum. The method only ever nears a bound, so then try landing on those that are near."""
    descent = _descend(objective, start, _FINE, max_evaluations)
    trial = descent.trial
    pressed = objective.pressed_bounds(trial, _BOUND_REACH)
    if objective.is_exact(trial) or not pressed.any():
        return descent
    for held in (pressed, objective.pressed_bounds(trial)):
        point = np.choose(held + 1, [objective.space.lower, trial.point, objective.space.upper])
        landed = _descend(objective, objective(point), _FINE, max_evaluations, np.flatnonzero(held == 0))
        if landed.trial.cost <= trial.cost * (1 + 1e-10):
            return landed
    return descent


def _descend(
    objective: Objective, start: Trial, tolerance: float, max_evaluations: int, moving: Ints | None = None
) -> Descent:
    """The best point that scipy's trust-region method finds, changing only the `moving` coordinates."""
    from scipy.optimize import least_squares

    moving = np.arange(len(start.point)) if moving is None else moving
    if not len(moving) or not np.isfinite(start.cost) or objective.is_exact(start):
        return Descent(objective, start, False)
    best = latest = start
    # scipy sizes its first step by the start's distance from the origin, so put the origin one unit away.
    origin = start.point[moving] - len(moving) ** -0.5

    def residuals(offset: Floats) -> Floats:
        nonlocal best, latest
        point = start.point.copy()
        point[moving] = np.clip(origin + offset, lower, upper)
        latest = start if np.abs(point - start.point).max() < 1e-15 else objective(point)
        best = latest if latest.cost < best.cost else best
        return latest.residuals

    lower, upper = objective.space.lower[moving], objective.space.upper[moving]
    result = least_squares(
        residuals,
        start.point[moving] - origin,
        lambda _: latest.jacobian[:, moving],
        (lower - origin, upper - origin),
        ftol=tolerance,
        xtol=1e-11,
        gtol=1e-15,
        max_nfev=max_evaluations,
    )
    return Descent(objective, best, result.status == 0)
