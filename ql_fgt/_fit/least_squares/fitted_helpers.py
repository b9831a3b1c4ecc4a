"""A model at its best fit to some helpers, and how its parameters follow a parallel shift of the curves."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.tables import some_of
from ql_fgt._fit.least_squares.fit_problem import FitProblem
from ql_fgt._fit.least_squares.helpers import Helper, joined_helpers
from ql_fgt._fit.least_squares.optimum import Optimum
from ql_fgt._fit.least_squares.space import units
from ql_fgt._fit.smiles import SmileMotion, Smiles

_SLOPE_SHIFT = 1e-6  # This is the parallel shift in the central difference that gives the parameters' slopes.


class HelperSmiles(NamedTuple):
    """The smiles of those helpers whose vols are read from a cube."""

    places: Ints  # These are those helpers' indices in the basket.
    smiles: Smiles
    motion: SmileMotion


class FittedHelpers:
    """A fit's optimum with its helpers, from which the parameters after a parallel shift follow.

    It is plain data, so that a result which computes its figures later keeps no QuantLib object alive.
    """

    def __init__(self, optimum: Optimum, helpers: Sequence[Helper], smiles: HelperSmiles | None) -> None:
        self.optimum, self._helpers, self._smiles = optimum, helpers, smiles
        up, down = (optimum.following(self._shifted(shift)) for shift in (_SLOPE_SHIFT, -_SLOPE_SHIFT))
        self._slopes = (up - down) / (2 * _SLOPE_SHIFT)
        self._refits: dict[float, Floats] = {}  # The key is the shift.

    def after_shift(self, shift: float) -> tuple[Floats, Floats]:
        """Return the parameters after a parallel shift, and their derivatives to it there.

        Away from today's market both come from the parabola through true refits at -shift, 0 and shift.
        """
        if not shift:
            return self.optimum.params, self._slopes
        near, middle, far = (self._refitted(side * shift) for side in (1, 0, -1))
        return near, (3 * near - 4 * middle + far) / (2 * shift)

    @cached_property
    def distance(self) -> Floats:
        """The parameters less those of the exact optimum, which another optimiser may not quite have reached."""
        return self.optimum.params - self._refitted(0.0)

    def _refitted(self, shift: float) -> Floats:
        """Return the parameters fitted again after a parallel shift. Each shift's result is cached."""
        if shift not in self._refits:
            self._refits[shift] = self.optimum.refitted(self._shifted(shift))
        return self._refits[shift]

    def _shifted(self, shift: float) -> FitProblem:
        """Return the fit's problem after a parallel shift of all curves. Vols from a cube move with their smiles."""
        basket, quotes = joined_helpers([helper.shifted(shift) for helper in self._helpers])
        if self._smiles is not None:
            places, smiles, motion = self._smiles
            vols = quotes.volatilities.copy()
            vols[places] = motion.shifted(smiles, shift).at(smiles.strikes)
            quotes = quotes.at(vols)
        return self.optimum.problem._replace(basket=basket, quotes=quotes)


def optimum_warnings(optimum: Optimum) -> list[str]:
    """Return the reasons why figures through this fit may not be what bumping and fitting again would give."""
    names, found = optimum.problem.layout.names, []
    if optimum.stalled:
        found.append(
            "The model's fit stalled short of an optimum, so figures through it are estimates: raise "
            "max_evaluations, fix a parameter or give a `penalty`."
        )
    if vague := [names[place] for place in optimum.undetermined]:
        found.append(
            f"The helpers leave {some_of(vague)} undetermined, so figures through the fit take the least move that "
            "refits it, which is one of many: fix some parameters, add helpers or give a `penalty`."
        )
    return found


def looseness_notes(optimum: Optimum) -> list[str]:
    """Return a note if a move of 1% in one quoted vol changes some parameter by more than its `units`."""
    problem = optimum.problem
    moves = np.abs(optimum.by_vols * problem.quotes.volatilities).max(axis=1) / 100
    loose = np.flatnonzero(moves > units(problem.layout, optimum.params))
    names = some_of([problem.layout.names[place] for place in loose])
    note = (
        f"One vol that moves by 1% of itself changes {names} wholly, so the vegas hold for small moves only."
    )
    return [f"{note} A `penalty` steadies the fit."] if names else []
