"""One large option on several threads."""

from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._induction.backward import GridScheme, Piece
from ql_fgt._induction.exercise.intervals import line_spans
from ql_fgt._induction.grid.grids import shape_before, step_map
from ql_fgt._transform.lattice.transform import lattice_transform

_SPLIT_NODES = 100_000  # below this, handing part of a transform to another thread costs more than it saves


class ThreadedScheme(GridScheme):
    """Payoffs, which do not depend on later dates, are worked out ahead; large transforms are split by target."""

    def __init__(self, serial: GridScheme, pool: ThreadPoolExecutor, threads: int) -> None:
        super().__init__(
            serial.grids, self._prepared_pieces, keep_regions=False, less_payoff=serial.less_payoff
        )
        self._make_pieces, self._pool, self._threads = serial.pieces, pool, threads
        self.steer, self.accrue = serial.steer, serial.accrue
        self._ahead: dict[int, Future[list[Piece]]] = {}

    def _prepared_pieces(self, date: int, spans: Ints) -> list[Piece]:
        if self.steer:  # the earlier grids are not laid out yet
            return list(self._make_pieces(date, spans))
        for coming in range(date, max(date - self._threads - 1, -1), -1):
            if coming not in self._ahead:
                self._ahead[coming] = self._pool.submit(self._pieces_now, coming)
        return self._ahead.pop(date).result()

    def _pieces_now(self, date: int) -> list[Piece]:
        return list(self._make_pieces(date, line_spans(self.grids[date])))

    def step_back(self, date: int, values: Floats) -> Floats:
        where, shape = step_map(self.grids, date), shape_before(self.grids, date)
        busy = not all(future.done() for future in self._ahead.values())
        if busy or values.size < _SPLIT_NODES or shape[2] < self._threads:
            return lattice_transform(values, where, shape)
        sums, edges = np.empty(shape), [shape[2] * part // self._threads for part in range(self._threads + 1)]

        def transform_part(low: int, high: int) -> None:
            centre = (low + high - shape[2]) / 2
            first, second, third = (row[0] * centre for row in where.target)
            part = where._replace(shift=(first, second, third))
            sums[..., low:high] = lattice_transform(values, part, (shape[0], shape[1], high - low))

        others = self._pool.map(transform_part, edges[1:-1], edges[2:])
        transform_part(0, edges[1])
        list(others)
        return sums
