"""The paper's expected exposure: leap from the next exercise date to each day's grid, and interpolate."""

from functools import cache

import numpy as np

from ql_fgt import FgtSwaptionEngine, PaperScheme, exposure, gauss_transform
from ql_fgt._baselines.paper_scheme import MidpointScheme
from ql_fgt._exposure.paths import Simulation
from ql_fgt._model.payoffs import state_offset
from ql_fgt._plugin.engines import pricer_of

CUTOFF = 8.0  # the paper's sigma_max
CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


class LivingOption:
    """One variant's option along the paths. Values are deflated, as the scheme's are."""

    def __init__(self, contract, model, settings, paths):
        self.scheme = MidpointScheme(contract, model, settings)
        self.values, hold = {}, None
        for date in reversed(range(len(self.scheme.times))):
            self.values[date] = self.scheme.exercise(date, hold)
            hold = self.scheme.step_back(date, self.values[date])
        self.exercised = np.full(paths, -1)  # the right that each path has used

    def advance(self, time, states):
        """Exercise if a right falls at this time. Returns the hold value on the paths that still have it."""
        date = int(np.searchsorted(self.scheme.times, time, side="right"))
        alive, hold = np.flatnonzero(self.exercised < 0), np.zeros(len(states))
        if date < len(self.scheme.times):
            hold[alive] = self._interpolated(date, time, states[alive])
        if time in self.scheme.times:
            used = alive[self.scheme.payoffs.values(date - 1, states[alive]) > hold[alive]]
            self.exercised[used], hold[used] = date - 1, 0.0
        return hold

    def _interpolated(self, date, time, states):
        """Bilinear, between the nodes of this day's grid. Only the nodes next to a path are worked out."""
        grid = self.scheme.grid(time)
        size = len(grid.indices)
        places = states @ np.linalg.inv(grid.basis).T - grid.indices[0]
        cells = np.clip(np.floor(places), 0, size - 2).astype(int)
        needed, which = np.unique((cells[:, None] + CORNERS) @ [size, 1], return_inverse=True)
        sources, targets = self.scheme.whitened_grids(time, self.scheme.times[date])
        points = grid.indices[np.column_stack(np.divmod(needed, size))] @ targets.basis.T
        nodes, masses = sources.states(), sources.weight() * self.values[date]
        near = np.ones(len(nodes), dtype=bool)
        for node, point in zip(nodes.T, points.T, strict=True):
            near &= (node > point.min() - CUTOFF) & (node < point.max() + CUTOFF)
        # The paper's sum. A step of days leaves a few nodes in each block, where direct sums are far faster.
        sums = gauss_transform(nodes.compress(near, axis=0), masses[near], points, 2.0)
        weights = np.abs(1 - CORNERS - (places - cells)[:, None]).prod(axis=2)
        return (sums[which.reshape(weights.shape)] * weights).sum(axis=1)


def swap_values(flows, snapshot, growths, rights):
    """Row r has each path's value of what right r delivered. `growths` keeps the rates that have fixed."""
    bond = cache(lambda maturity: np.exp(snapshot.log_bond(maturity)))
    live = np.flatnonzero(flows.payment > snapshot.time)
    terms = np.empty((len(live), len(snapshot.factors)))
    for row, term in enumerate(live):
        terms[row] = bond(flows.payment[term])
        if flows.power[term]:
            if snapshot.time <= flows.fixing[term]:
                growths[term] = (bond(flows.start[term]) / bond(flows.end[term])) ** flows.power[term]
            terms[row] *= growths[term]
    right = np.arange(rights)[:, None]
    return ((flows.first[live] <= right) & (right <= flows.last[live])) * flows.value[live] @ terms


def daily_exposures(swaption, model, *, intervals, paths, every, progress):
    """Days from today, and the discounted EPE by `rotate` and as "default", all on the same paths.

    With `every` above 1, only that share of the days is kept, and each event with the day before it.
    """
    engine = FgtSwaptionEngine(model)
    contract, factors = pricer_of(engine).read(swaption).contract, pricer_of(engine).model.factor_model()
    flows, horizon = contract.flows, contract.times[-1]
    events = np.concatenate([contract.times, flows.payment, flows.fixing[flows.power != 0]])
    events = np.rint(365 * events).astype(int)  # the curves count Actual/365
    days = np.union1d(np.arange(1, events.max(), every), events[:, None] - [0, 1])
    options = {
        rotate: LivingOption(contract, factors, PaperScheme(intervals=intervals, rotate=rotate), paths)
        for rotate in (False, True)
    }
    profiles, growths = {rotate: [] for rotate in options}, {}
    times = (days / 365).tolist()
    snapshots = Simulation(factors, times, paths, seed=0).snapshots(0, times)  # the paths fit in one block
    for snapshot in progress(snapshots, total=len(days)):
        swaps = swap_values(flows, snapshot, growths, len(contract.times))
        states = snapshot.factors - state_offset(factors, snapshot.time, horizon)
        for rotate, option in options.items():
            held = option.advance(snapshot.time, states) * np.exp(snapshot.log_bond(horizon))
            values = np.where(option.exercised < 0, held, swaps[option.exercised, np.arange(paths)])
            profiles[rotate].append(np.mean(np.exp(snapshot.log_discount) * np.maximum(values, 0.0)))
    today = model.termStructure().referenceDate()
    profiles["default"] = exposure(
        swaption, engine, [today + day for day in days.tolist()], paths, seed=0
    ).epe
    return days, {name: np.array(profile) for name, profile in profiles.items()}
