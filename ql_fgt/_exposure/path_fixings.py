"""What floating rates have been set to on each path."""

import math
from collections.abc import Sequence

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._exposure.paths import Snapshot
from ql_fgt._model.contract import Coupon, Flows
from ql_fgt._model.daily_rates import LONGEST_DAILY


class Periods:
    """The floating periods of some flows, or of coupons that have several resets. Arrays have shape (terms,).

    An Ibor rate is set at once, by its start. An overnight rate compounds with the path's own short rate. A coupon
    on several Ibor resets is set in stages, and `stages[term]` lists the (fixing, start, end) of each.
    """

    def __init__(self, terms: Flows | Sequence[Coupon]) -> None:
        self.stages: dict[int, list[tuple[float, float, float]]] = {}
        if isinstance(terms, Flows):
            self.start, self.end, self.payment = terms.start, terms.end, terms.payment
            fixing, self.floats = terms.fixing, terms.power != 0
        else:
            rows = [(c.rate.start[0], c.rate.end[0], c.payment, c.resets.fixing[-1]) for c in terms]
            self.start, self.end, self.payment, fixing = np.array(rows).reshape(-1, 4).T
            self.floats = np.ones(len(rows), bool)
            for term, (fixings, starts) in enumerate(coupon.resets for coupon in terms):
                if self.end[term] - self.start[term] > LONGEST_DAILY * len(fixings):
                    self.stages[term] = list(zip(fixings, starts, [*starts[1:], self.end[term]], strict=True))
        self.compounds = fixing > np.maximum(self.start, 0.0)
        # Up to this time the term's value depends on the present state alone.
        self.opening = np.where(self.compounds, np.maximum(self.start, 0.0), fixing)
        self.opening[~self.floats] = math.inf
        for term, ((first_fixing, _, _), *_) in self.stages.items():
            self.compounds[term], self.opening[term] = False, first_fixing


class Fixings:
    """The paths' past fixings. Each snapshot that sets a rate is kept until the last coupon that needs it is paid."""

    def __init__(self) -> None:
        self.needed_until: dict[float, float] = {}
        self._snapshots: dict[float, Snapshot] = {}

    def expect(self, periods: Periods) -> None:
        """Note the times whose snapshots these periods will need."""
        compounding = periods.floats & periods.compounds
        for times, used in ((periods.opening, periods.floats), (periods.end, compounding)):
            for time, payment in zip(times[used].tolist(), periods.payment[used].tolist(), strict=True):
                self._keep(time, payment)
        for term, stages in periods.stages.items():
            for fixing, _, _ in stages:
                self._keep(fixing, periods.payment[term])

    def _keep(self, time: float, until: float) -> None:
        """Note that the snapshot at `time` is needed at least until the time `until`."""
        self.needed_until[time] = max(until, self.needed_until.get(time, until))

    def record(self, now: Snapshot) -> None:
        """Keep this snapshot if it sets a rate, and drop those that are no longer needed."""
        self._snapshots = {t: past for t, past in self._snapshots.items() if self.needed_until[t] >= now.time}
        if now.time in self.needed_until:
            self._snapshots[now.time] = now

    def log_ratio(self, periods: Periods, term: int, now: Snapshot) -> Floats:
        """Return the log of a period's growth over today's forward growth, shape (paths,).

        The snapshot must not be earlier than the period's `opening`.
        """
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
