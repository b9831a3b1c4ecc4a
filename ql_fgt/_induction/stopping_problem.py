"""A contract under a model, as a stopping problem on a Gaussian chain."""

import itertools
import math
import threading
import time
from collections.abc import Iterator
from functools import cached_property, partial
from multiprocessing import parent_process

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._base.progress import progress_bar
from ql_fgt._induction.backward import GridScheme, Piece, roll_back
from ql_fgt._induction.coupons.coupon_geometry import coupon_geometry
from ql_fgt._induction.coupons.on_grid import add_entries
from ql_fgt._induction.coupons.ridges import ridges_of
from ql_fgt._induction.coupons.schedule import CouponSchedule
from ql_fgt._induction.grid.chain import model_chain
from ql_fgt._induction.grid.grids import Grids, Levels
from ql_fgt._induction.grid.payoff_geometry import linear_geometry
from ql_fgt._induction.grid.sums import grid_sum
from ql_fgt._induction.limits import (
    MAX_DELIVERIES,
    MAX_RIGHTS,
)
from ql_fgt._induction.pass_setup import set_up_pass
from ql_fgt._induction.planner import Planner
from ql_fgt._induction.refinement import AGREEING_PASSES, Pass, Solution, refine
from ql_fgt._induction.steering import steer
from ql_fgt._model.contract import HOLDER, Contract
from ql_fgt._model.coupons.today import value_today
from ql_fgt._model.delivered import Payoffs
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.payoffs import Exponentials


class Problem:
    """The rights that can matter, grouped by date, with their payoffs. There must be at least one: see `useful_rights`.

    Values are deflated as in `Payoffs`, up to the time of the full contract's last right. Those that are rolled back
    leave out most coupons, as `coupons.schedule` explains.
    """

    def __init__(self, contract: Contract, model: FactorModel, rights: Ints) -> None:
        self.model, self.rights, self.horizon = model, rights, float(contract.times[-1])
        self.contract = contract.with_rights(rights)
        # Date k has the rights offsets[k]:offsets[k + 1].
        self.date_offsets = _date_offsets(self.contract.times)
        self.times = self.contract.times[self.date_offsets[:-1]]
        self.payoffs = Payoffs(self.contract, model, self.horizon)
        self.chain = model_chain(model, self.times)
        self.is_linear = not any(coupon.first <= coupon.last for coupon in self.contract.coupons)
        self.coupons = CouponSchedule(self.contract, model, self.horizon, self.date_offsets)
        parts = self.payoffs.linear, self.contract.owners, self.date_offsets, self.chain
        self._ridges = None if self.is_linear else ridges_of(self.coupons, self.date_offsets)
        self.geometry = coupon_geometry(self._ridges, *parts) if self._ridges else linear_geometry(*parts)
        self._planner = Planner(self.chain, self.geometry, self.contract.nominal, self._ridges)
        # The progress bar counts from here, because many short passes make a long wait too.
        self._begun = time.monotonic()

    def widen(self, deviations: float) -> None:
        """Make the grids that are planned from now on reach this many standard deviations further."""
        self.geometry = self.geometry._replace(growth=self.geometry.growth + deviations)
        self._planner = Planner(self.chain, self.geometry, self.contract.nominal, self._ridges)

    def sharpness(self, accuracy: float) -> Floats:
        """Return the `PayoffGeometry.sharpness` that the coupons require of grids for this accuracy."""
        return self.geometry.sharpness if self.is_linear else self._planner.resolving(accuracy).sharpness

    def pieces(self, linear: Exponentials, grids: Grids, date: int, spans: Ints) -> Iterator[Piece]:
        """Yield each right's payoff on a date's grid: its terms in `linear`, plus its `in_payoff` coupons."""
        for right in range(self.date_offsets[date], self.date_offsets[date + 1]):
            first, stop = linear.offsets[right : right + 2]
            payoff = grid_sum(linear, first, stop, grids[date], spans)
            if entries := self.coupons.in_payoff[right]:
                add_entries(payoff, entries, grids[date], spans)
            yield Piece(right, int(self.contract.owners[right]), payoff)

    def scheme(self, grids: Grids, *, keep_regions: bool = True) -> GridScheme:
        """Return the scheme that rolls this problem back on these grids."""
        scheme = GridScheme(
            grids, partial(self.pieces, self.payoffs.linear, grids), keep_regions=keep_regions
        )
        if any(in_hold := self.coupons.in_hold):
            scheme.accrue = lambda hold, date, spans: add_entries(hold, in_hold[date], grids[date], spans)
        return scheme

    def solve(self, accuracy: float, *, first: Pass | None = None) -> Solution:
        """Return the option's value today to an absolute `accuracy`, with its grids.

        `first` is the first pass, if one has already been made.
        """
        plan, run = partial(self.grids, accuracy), self.run
        if not self.is_linear:
            grids = self._planner.hopeful_grids(accuracy)
            # Corners need several passes. Planning the last of them now refuses an oversize problem before any pass is
            # made.
            if self._has_corners(grids).any():
                plan(grids["level"] + AGREEING_PASSES - 1)
            return refine(plan, run, accuracy, grids)
        if first is None:
            grids = self._planner.hopeful_grids(accuracy)
            first = run(grids, steered_to=accuracy)
        return refine(plan, run, accuracy, first)

    def grids(self, accuracy: float, levels: Levels, tighter: float = 1.0) -> Grids:
        """Return the grids for one pass, as `Planner.grids` does."""
        return self._planner.grids(accuracy, levels, tighter)

    def run(self, grids: Grids, steered_to: float | None = None) -> Pass:
        """Return the result of one pass, and fill in the grids' errors.

        If `steered_to` gives an accuracy, the pass may lay the grids out again as it goes, as `steering` explains.
        """
        scheme, first_payoff = self.scheme(grids, keep_regions=False), self._coupons_today
        if self.is_linear:
            accuracy = steered_to or self.contract.nominal
            layout = self._planner.layout(accuracy)
            terms, scheme.less_payoff, first_payoff, steering = set_up_pass(
                self.payoffs.linear, self.date_offsets, grids, layout, accuracy
            )
            scheme.pieces = partial(self.pieces, terms, grids)
            if steered_to and len(steering.left):
                scheme.steer = lambda date: steer(grids, date, steering, layout)
        # A book shows its own progress, so its worker threads and processes show none.
        is_alone = threading.current_thread() is threading.main_thread() and parent_process() is None
        waited = time.monotonic() - self._begun
        with progress_bar(len(grids), None if is_alone else False, "date", waited) as advance:
            value = first_payoff + roll_back(scheme, len(grids), advance)
        if not self.is_linear:
            grids["error"][self._has_corners(grids)] = math.inf
        return Pass(value, grids)

    def _has_corners(self, grids: Grids) -> NDArray[np.bool_]:
        """Return for each date whether a boundary may cross a smoothed kink, where the error has no estimate."""
        return np.asarray((grids["smoothing"] > 0) & (self.model.factors > 1))

    @cached_property
    def _coupons_today(self) -> float:
        """Today's value of the coupons that the induction leaves out, which is Q[0] of `coupons.schedule`."""
        return math.fsum(value_today(entry.coupon, entry.state_law) for entry in self.coupons.today)


def useful_rights(contract: Contract) -> Ints:
    """Return the indices of the rights that can add value, after checking the contract against the limits."""
    owners = contract.owners.tolist()
    if len(owners) > MAX_RIGHTS:
        raise FgtError(f"{len(owners)} exercise dates are past the limit of {MAX_RIGHTS}; use fewer dates")
    # changes[k] says whether right k delivers something different from the right before it.
    changes, deliveries = [False] * (len(owners) + 1), 0
    for first, last in zip(contract.flows.first.tolist(), contract.flows.last.tolist(), strict=True):
        if first <= last:
            changes[first] = changes[last + 1] = True
            deliveries += last - first + 1
    for coupon in contract.coupons:
        if coupon.first <= coupon.last:
            changes[coupon.first] = changes[coupon.last + 1] = True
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
    """Return the index of each distinct time's first right, followed by the number of rights."""
    listed = times.tolist()
    firsts = (right for right, (before, own) in enumerate(itertools.pairwise(listed), 1) if own != before)
    return np.array([0, *firsts, len(listed)])
