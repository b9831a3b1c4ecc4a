"""Collects a contract's terms coupon by coupon, and turns them into arrays once."""

import math
import struct
from collections.abc import Iterable, Sequence
from itertools import accumulate

import numpy as np

from ql_fgt._base.errors import FgtError
from ql_fgt._model.contract import NO_CAPLETS, NO_FLOWS, Caplets, Flows

_FLOW_FIELDS, _CAPLET_FIELDS = 8, 9

Resets = Sequence[tuple[float, float]]  # (fixing time, start time)


class Terms:
    """Terms that are added are delivered by the rights `first` to `last`, as those stand at the time."""

    __slots__ = ("_caplets", "_resets", "first", "flow_rows", "last")

    def __init__(self) -> None:
        self.first = self.last = 0
        self.flow_rows: list[float] = []  # the fields of `Flows`, term after term
        self._caplets: list[float] = []
        self._resets: list[Resets] = []

    def add_known(self, value: float, payment: float) -> None:
        self.flow_rows += (value, payment, payment, payment, 0.0, 0.0, self.first, self.last)

    def add_ratio(
        self, value: float, payment: float, start: float, end: float, power: float, fixing: float
    ) -> None:
        self.flow_rows += (value, payment, start, end, power, fixing, self.first, self.last)

    def add_caplet(
        self,
        weight: float,
        forward: float,
        strike: float,
        side: float,
        times: tuple[float, float, float],
        resets: Resets,
    ) -> None:
        """`times` are the payment, the start and the end."""
        if strike > 0:
            self._caplets += (weight, forward, strike, side, *times, self.first, self.last)
            self._resets.append(resets)
        elif side > 0:  # growth is positive, so this caplet is always exercised and such a floorlet never
            self.add_ratio(weight * forward, *times, 1.0, resets[-1][0])
            self.add_known(-weight * strike, times[0])

    def add_shares(self, whole: "Terms", shares: Iterable[tuple[int, float]]) -> None:
        """For each (right, share), add that share of every term of `whole`, delivered by that right alone."""
        for right, share in shares:
            for source, target, width in (
                (whole.flow_rows, self.flow_rows, _FLOW_FIELDS),
                (whole._caplets, self._caplets, _CAPLET_FIELDS),
            ):
                for row in range(0, len(source), width):
                    target += (share * source[row], *source[row + 1 : row + width - 2], right, right)
            self._resets += whole._resets

    def flows(self) -> Flows:
        if not self.flow_rows:
            return NO_FLOWS
        return Flows(*_columns(self.flow_rows, _FLOW_FIELDS))

    def caplets(self) -> Caplets:
        if not self._caplets:
            return NO_CAPLETS
        offsets = np.array([0, *accumulate(map(len, self._resets))], np.int64)
        fixing, start = np.array([reset for resets in self._resets for reset in resets]).T.copy()
        return Caplets._make((*_columns(self._caplets, _CAPLET_FIELDS), offsets, fixing, start))


def _columns(rows: list[float], width: int) -> tuple[np.ndarray, ...]:
    """Contiguous columns, the last two of them integers."""
    if not math.isfinite(sum(rows)):
        raise FgtError(
            "a cash flow is NaN or infinite: check the trade's nominals, rates, prices and fixings"
        )
    table = np.frombuffer(struct.pack(f"{len(rows)}d", *rows)).reshape(-1, width).T.copy()  # beats np.array
    first, last = table[-2].astype(np.int64), table[-1].astype(np.int64)
    return (*map(table.__getitem__, range(width - 2)), first, last)
