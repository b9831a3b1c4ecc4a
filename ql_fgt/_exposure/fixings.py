"""What floating rates have been set to on each path."""

import math

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._exposure.paths import Snapshot
from ql_fgt._model.contract import Caplets, Flows
from ql_fgt._model.daily_rates import LONGEST_DAILY


class Periods:
    """The floating periods of some terms. Arrays have shape (terms,).

    An Ibor rate is set at once, by its start. An overnight rate compounds with the path's own short rate. A caplet
    on several Ibor resets is set in `stages`: by term, the (fixing, start, end) of each.
    """

    def __init__(self, terms: Flows | Caplets) -> None:
        if isinstance(terms, Flows):
            fixing, self.floats = terms.fixing, terms.power != 0
        else:
            fixing, self.floats = terms.reset_fixing[terms.reset_offsets[1:] - 1], terms.strike > 0
        self.start, self.end, self.payment = terms.start, terms.end, terms.payment
        self.compounds = fixing > np.maximum(terms.start, 0.0)
        # Up to this time the term's value depends on the present state alone.
        self.opening = np.where(self.compounds, np.maximum(terms.start, 0.0), fixing)
        self.opening[~self.floats] = math.inf
        self.stages = {} if isinstance(terms, Flows) else _stages(terms)
        for term, ((first_fixing, _, _), *_) in self.stages.items():
            self.compounds[term], self.opening[term] = False, first_fixing


def _stages(caplets: Caplets) -> dict[int, list[tuple[float, float, float]]]:
    counts, stages = np.diff(caplets.reset_offsets), {}
    for term in np.flatnonzero(
        (counts > 1) & (caplets.end - caplets.start > LONGEST_DAILY * counts)
    ).tolist():
        resets = slice(caplets.reset_offsets[term], caplets.reset_offsets[term + 1])
        fixings, starts = caplets.reset_fixing[resets].tolist(), caplets.reset_start[resets].tolist()
        stages[term] = list(zip(fixings, starts, [*starts[1:], caplets.end[term]], strict=True))
    return stages


class Fixings:
    """Keeps each snapshot that sets a rate, until the last coupon that needs it is paid."""

    def __init__(self) -> None:
        self.needed_until: dict[float, float] = {}
        self._snapshots: dict[float, Snapshot] = {}

    def expect(self, periods: Periods) -> None:
        compounding = periods.floats & periods.compounds
        for times, used in ((periods.opening, periods.floats), (periods.end, compounding)):
            for time, payment in zip(times[used].tolist(), periods.payment[used].tolist(), strict=True):
                self._keep(time, payment)
        for term, stages in periods.stages.items():
            for fixing, _, _ in stages:
                self._keep(fixing, periods.payment[term])

    def _keep(self, time: float, until: float) -> None:
        self.needed_until[time] = max(until, self.needed_until.get(time, until))

    def record(self, now: Snapshot) -> None:
        self._snapshots = {t: past for t, past in self._snapshots.items() if self.needed_until[t] >= now.time}
        if now.time in self.needed_until:
            self._snapshots[now.time] = now

    def log_ratio(self, periods: Periods, term: int, now: Snapshot) -> Floats:
        """The log of a period's growth over today's forward, once it has opened; shape (paths,)."""
        if term in periods.stages:
            log_ratio = np.zeros_like(now.log_discount)
            for fixing, start, end in periods.stages[term]:
                then = self._snapshots.get(fixing, now)
                log_ratio += then.log_bond(start) - then.log_bond(end)
            return log_ratio
        opening, start, end = self._snapshots[periods.opening[term]], periods.start[term], periods.end[term]
        if not periods.compounds[term]:
            return opening.log_bond(start) - opening.log_bond(end)
        if end < now.time:
            return opening.log_discount - self._snapshots[end].log_discount
        return opening.log_discount - now.log_discount - now.log_bond(end)
