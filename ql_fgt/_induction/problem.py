"""A contract under a model, as a stopping problem on a Gaussian chain."""

import itertools
import math
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from multiprocessing import parent_process

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._base.progress import progress_bar
from ql_fgt._induction.backward import GridScheme, Piece, roll_back
from ql_fgt._induction.caplets import option_outline, option_pieces
from ql_fgt._induction.grid.chain import model_chain
from ql_fgt._induction.grid.grids import Grids, Levels, node_counts
from ql_fgt._induction.grid.outline import linear_outline
from ql_fgt._induction.grid.sums import grid_sum
from ql_fgt._induction.limits import (
    MAX_DELIVERIES,
    MAX_RIGHTS,
)
from ql_fgt._induction.parallel import ThreadedScheme
from ql_fgt._induction.pass_setup import set_up_pass
from ql_fgt._induction.planner import Planner
from ql_fgt._induction.refinement import AGREEING_PASSES, Pass, Solution, refine
from ql_fgt._induction.steering import steer
from ql_fgt._model.contract import HOLDER, Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.payoffs import Exponentials, deflated_payoffs

_THREADED_NODES = 50_000  # the average grid from which more threads pay


class Problem:
    """The rights that can matter, grouped by date, with their payoffs. There must be at least one: see `useful_rights`.

    Values are deflated as in `deflated_payoffs`, up to the time of the full contract's last right.
    """

    def __init__(self, contract: Contract, model: FactorModel, rights: Ints) -> None:
        self.model, self.rights, self.horizon = model, rights, float(contract.times[-1])
        self.contract = contract.with_rights(rights)
        # Date k has the rights offsets[k]:offsets[k + 1].
        self.date_offsets = _date_offsets(self.contract.times)
        self.times = self.contract.times[self.date_offsets[:-1]]
        self.payoffs = deflated_payoffs(self.contract, model, self.horizon)
        self.chain = model_chain(model, self.times)
        self.is_linear = len(self.payoffs.weight) == 0
        if self.is_linear:
            self.outline = linear_outline(
                self.payoffs.linear, self.contract.owners, self.date_offsets, self.chain
            )
        else:
            self.outline = option_outline(self.payoffs, self.contract.owners, self.date_offsets, self.chain)
        self._planner = Planner(self.chain, self.outline, self.contract.nominal)
        self._begun = time.monotonic()  # many short passes make a long wait too

    def widen(self, deviations: float) -> None:
        """Make the grids that are planned from now on reach this many standard deviations further."""
        self.outline = self.outline._replace(growth=self.outline.growth + deviations)
        self._planner = Planner(self.chain, self.outline, self.contract.nominal)

    def pieces(self, linear: Exponentials, grids: Grids, date: int, spans: Ints) -> Iterator[Piece]:
        """The payoffs on a date's grid. Without caplets they are the sums of these terms."""
        for right in range(self.date_offsets[date], self.date_offsets[date + 1]):
            owner = int(self.contract.owners[right])
            if self.is_linear:
                first, stop = linear.offsets[right : right + 2]
                yield Piece(right, owner, grid_sum(linear, first, stop, grids[date], spans))
            else:
                yield from option_pieces(self.payoffs, right, owner, grids[date], spans)

    def scheme(self, grids: Grids, *, keep_regions: bool = True) -> GridScheme:
        return GridScheme(grids, partial(self.pieces, self.payoffs.linear, grids), keep_regions=keep_regions)

    def solve(self, accuracy: float, *, threads: int = 1, first: Pass | None = None) -> Solution:
        """The option's value today, to an absolute `accuracy`. `first` is the first pass, if it has been made."""
        plan, run = partial(self.grids, accuracy), partial(self.run, threads=threads)
        if self._has_corners:
            plan(AGREEING_PASSES - 1)  # what is sure to be refused is refused before any pass
            return refine(plan, run, accuracy, plan(0))
        if not self.is_linear:
            # A caplet that is soon to fix is nearly a kink. It bends the boundary too sharply for the estimate to see.
            grids = self._planner.hopeful_grids(accuracy)
            if confirm := self.model.factors > 1:
                plan(grids["level"] + 1)
            return refine(plan, run, accuracy, grids, confirm=confirm)
        if first is None:
            grids = self._planner.hopeful_grids(accuracy)
            first = run(grids, steered_to=accuracy)
        return refine(plan, run, accuracy, first)

    def grids(self, accuracy: float, levels: Levels, tighter: float = 1.0) -> Grids:
        return self._planner.grids(accuracy, levels, tighter)

    def run(self, grids: Grids, threads: int = 1, steered_to: float | None = None) -> Pass:
        """One pass, which fills in the grids' errors. Given an accuracy to steer to, it may lay them out anew."""
        threaded = threads > 1 and node_counts(grids).mean() > _THREADED_NODES
        scheme, first_payoff = self.scheme(grids, keep_regions=False), 0.0
        if self.is_linear:
            accuracy = steered_to or self.contract.nominal
            layout = self._planner.layout(accuracy)
            terms, scheme.less_payoff, first_payoff, steering = set_up_pass(
                self.payoffs.linear, self.date_offsets, grids, layout, accuracy
            )
            scheme.pieces = partial(self.pieces, terms, grids)
            if steered_to and len(steering.left):
                scheme.steer = lambda date: steer(grids, date, steering, layout)
        # A book shows its own progress, and its workers none.
        is_alone = threading.current_thread() is threading.main_thread() and parent_process() is None
        with (
            ThreadPoolExecutor(threads) as pool,
            progress_bar(
                len(grids), None if is_alone else False, "date", time.monotonic() - self._begun
            ) as advance,
        ):
            if threaded:
                scheme = ThreadedScheme(scheme, pool, threads)
            value = first_payoff + roll_back(scheme, len(grids), advance)
        if self._has_corners:
            grids["error"] = math.inf
        return Pass(value, grids)

    @property
    def _has_corners(self) -> bool:
        """Where a payoff's own kink meets the boundary, the sum across lines has a corner."""
        return self.model.factors > 1 and bool((self.payoffs.deviation == 0).any())


def useful_rights(contract: Contract) -> Ints:
    """The indices of the rights that can add value, after checking the contract against the limits."""
    owners = contract.owners.tolist()
    if len(owners) > MAX_RIGHTS:
        raise FgtError(f"{len(owners)} exercise dates are past the limit of {MAX_RIGHTS}; use fewer dates")
    changes, deliveries = [False] * (len(owners) + 1), 0  # between each right and the one before it
    for terms in contract.flows, contract.caplets:
        for first, last in zip(terms.first.tolist(), terms.last.tolist(), strict=True):
            if first <= last:
                changes[first] = changes[last + 1] = True
                deliveries += last - first + 1
    if deliveries > MAX_DELIVERIES:
        raise FgtError(
            f"the exercise dates deliver {deliveries} cash flows between them, past the limit of "
            f"{MAX_DELIVERIES}; use fewer dates or coupons"
        )
    # A holder's right adds nothing if the holder's next one, or never exercising, delivers the same terms.
    pairs = enumerate(itertools.pairwise([*owners, HOLDER]))
    return np.array(
        [right for right, pair in pairs if changes[right + 1] or pair != (HOLDER, HOLDER)], np.int64
    )


def _date_offsets(times: Floats) -> Ints:
    listed = times.tolist()
    firsts = (right for right, (before, own) in enumerate(itertools.pairwise(listed), 1) if own != before)
    return np.array([0, *firsts, len(listed)])
