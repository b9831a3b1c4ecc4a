"""Exact risk-neutral paths of the factors and the discount factor, a block of paths and one time at a time.

The paths step from one requested date to the next. Any other time is reached by halving that step with the
bridge until less than a day is left. Each step and each halving has a random stream of its own, so the state
at a time does not depend on which other times are visited, and so not on the trades or the collateral.
"""

import bisect
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._exposure.bridge import cut_at, step_between
from ql_fgt._model.factors import FactorModel, bond_loadings, joint_covariance

# A block has enough paths to hide Python's cost per date, and few enough to stay in cache. A seed's numbers depend on
# it.
BLOCK_PATHS = 2**15
# This span is shorter than a day on any clock, so it holds at most one date. Two times in it would still have the exact
# law.
_UNDER_A_DAY = 1 / 370


class Snapshot(NamedTuple):
    """All paths at one time. Today's curve is left out: bonds and discounts are relative to its own."""

    model: FactorModel
    time: float
    factors: Floats  # (paths, factors) These are the model's own factors.
    centred: Floats  # These are the factors less their mean under the `time`-forward measure.
    covariance: Floats  # This is the factors' covariance.
    log_discount: Floats  # (paths,) the log of exp(-integral of r) / P(0, time)

    def loading(self, maturity: float) -> Floats:
        """Return B(time, maturity) for every factor, shape (factors,)."""
        return bond_loadings(self.model, self.time, maturity)

    def log_bond(self, maturity: float) -> Floats:
        """Return the log of P(time, maturity) over its forward price, shape (paths,)."""
        loading = self.loading(maturity)
        return np.asarray(self.centred @ -loading - loading @ self.covariance @ loading / 2)

    def states(self, paths: Ints, horizon: float) -> Floats:
        """Return some paths' factors less their mean under the `horizon`-forward measure, as a contiguous array."""
        shifts = self.covariance @ self.loading(horizon)
        return np.column_stack([self.centred[:, i][paths] + shift for i, shift in enumerate(shifts)])


class _Span(NamedTuple):
    """A step between requested dates, or a part of one. Arrays have shape (factors + 1, paths)."""

    start: float
    end: float
    state: Floats  # This is the state at the start.
    normals: Floats  # These lead from that state to the end.
    # The key is the block, the step, and then 1 or 2 for each half taken. With a 0 appended, it seeds the span's own
    # cut.
    key: tuple[int, ...]


class Simulation:
    """The paths of a model and a seed through the increasing times of the requested dates."""

    def __init__(self, model: FactorModel, requested: Sequence[float], paths: int, seed: int) -> None:
        self.block_sizes = [min(BLOCK_PATHS, paths - first) for first in range(0, paths, BLOCK_PATHS)]
        self._model, self._seed = model, seed
        self._ends = sorted({time for time in requested if time > 0})
        # These are the same for every block.
        self._step, self._cut = cache(partial(step_between, model)), cache(partial(cut_at, model))

    def __reduce__(self) -> tuple[object, ...]:
        return Simulation, (self._model, self._ends, sum(self.block_sizes), self._seed)

    def snapshots(self, block: int, times: Sequence[float]) -> Iterator[Snapshot]:
        """Yield a block's paths at each of these increasing times, none of which is after the last requested date."""
        start, state = 0.0, np.zeros((self._model.factors + 1, self.block_sizes[block]))
        for time in times[: bisect.bisect_right(times, start)]:
            yield self._snapshot(time, state)
        for number, end in enumerate(self._ends):
            span = _Span(start, end, state, self._normals((block, number), state.shape), (block, number))
            state = self._step(start, end).take(state, span.normals)
            yield from self._within(span, state, times)
            start = end

    def _within(self, span: _Span, end_state: Floats, times: Sequence[float]) -> Iterator[Snapshot]:
        """Yield snapshots at those of the times that lie in (span.start, span.end]."""
        following = bisect.bisect_right(times, span.start)
        if following == len(times) or times[following] > span.end:
            return
        if times[following] == span.end:
            yield self._snapshot(span.end, end_state)
            return
        middle = (span.start + span.end) / 2 if span.end - span.start > _UNDER_A_DAY else times[following]
        cut = self._cut(span.start, middle, span.end)
        fresh = self._normals((*span.key, 0), span.state.shape)
        early, late = np.split(cut.rotation @ np.vstack([span.normals, fresh]), 2)
        state = cut.first.take(span.state, early)
        yield from self._within(_Span(span.start, middle, span.state, early, (*span.key, 1)), state, times)
        yield from self._within(_Span(middle, span.end, state, late, (*span.key, 2)), end_state, times)

    def _normals(self, key: tuple[int, ...], shape: tuple[int, ...]) -> Floats:
        """Return standard normals from the random stream that the seed and this key determine."""
        stream = np.random.SFC64(np.random.SeedSequence(self._seed, spawn_key=key))
        return np.random.Generator(stream).standard_normal(shape)

    def _snapshot(self, time: float, state: Floats) -> Snapshot:
        """Return the snapshot of a state whose rows are the factors and then the time integral of their sum."""
        law, factors = joint_covariance(self._model, 0.0, time), state[:-1]
        log_discount = -law[-1, -1] / 2 - state[-1]
        return Snapshot(
            self._model, time, factors.T, (factors + law[:-1, -1:]).T, law[:-1, :-1], log_discount
        )
