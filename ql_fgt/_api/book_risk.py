"""`BookRisk`, which `risk` returns for a list or a dict of trades."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ql_fgt._api.risk_result import BASIS_POINT, Risk, first_order_rows, table_of
from ql_fgt._api.rows import NamedRows
from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import Table, some_of
from ql_fgt._risk.later_figures import LaterFigure


class LaterFigures(NamedTuple):
    """The costly figures, which are computed when first read."""

    parameter_sensitivities: LaterFigure
    gamma: LaterFigure
    npv_tomorrow: LaterFigure


@dataclass(frozen=True, eq=False, repr=False)
class BookRisk(NamedRows[Risk | FgtError]):
    """A sequence with each position's `Risk` in order, or its `FgtError`. It has the totals under the names of `Risk`.

    If a trade has failed then its row and every total are NaN: `without_errors()` sums the rest. If the book
    was a dict, then `result[name]` gives a row too.

    Attributes:
        npvs: Each position's value, of shape (trades,). Like all figures, it includes the quantity.
        deltas: Each position's delta to a parallel shift, of shape (trades,).
        quote_deltas_by_trade: Each position's delta to each quote, of shape (trades, quotes).
        vegas_by_trade: Each position's vega to each helper's vol, of shape (trades, helpers).
        errors: The failures, by the trade's name.
        quote_names: As in `Risk`.
        vega_names: As in `Risk`.
        parameter_names: As in `Risk`.
        notes: As in `Risk`.
        names: The keys of the dict that was given, or the trades' indices if they came in a list.
    """

    npvs: Floats
    deltas: Floats
    quote_deltas_by_trade: Floats
    vegas_by_trade: Floats
    errors: dict[Hashable, FgtError]
    quote_names: tuple[str, ...]
    vega_names: tuple[str, ...]
    parameter_names: tuple[str, ...]
    notes: tuple[str, ...]
    names: tuple[Hashable, ...]
    _numbers: Ints  # These are the rows' indices in the book that `risk` was given.
    _quantities: Floats
    _later: LaterFigures

    def __post_init__(self) -> None:
        for array in (self.npvs, self.deltas, self.quote_deltas_by_trade, self.vegas_by_trade):
            array.flags.writeable = False

    @property
    def npv(self) -> float:
        """The sum of `npvs`."""
        return float(self.npvs.sum())

    @property
    def delta(self) -> float:
        """The sum of `deltas`."""
        return float(self.deltas.sum())

    @property
    def quote_deltas(self) -> Floats:
        """The book's delta to each quote, of shape (quotes,)."""
        return np.asarray(self.quote_deltas_by_trade.sum(axis=0))

    @property
    def vegas(self) -> Floats:
        """The book's vega to each helper's vol, of shape (helpers,)."""
        return np.asarray(self.vegas_by_trade.sum(axis=0))

    @property
    def parameter_sensitivities(self) -> Floats:
        """The book's sensitivity to each model parameter, of shape (parameters,). It is computed when first read."""
        return self.total.parameter_sensitivities

    @property
    def gamma(self) -> float:
        """The book's gamma to a parallel shift. It is computed when first read."""
        return float(self._summed(self._later.gamma, range(len(self))))

    @property
    def theta(self) -> float:
        """The book's theta. It is computed when first read, and raises if a trade cannot be priced at the horizon."""
        return float(self._summed(self._later.npv_tomorrow, range(len(self)))) - self.npv

    @cached_property
    def total(self) -> Risk:
        """The whole book as one trade. Its parameter sensitivities take another pass over the book."""
        return self._risk_of(list(range(len(self))))

    def without_errors(self) -> "BookRisk":
        """Return the risk of the trades that did not fail. They keep their names."""
        kept = np.array([name not in self.errors for name in self.names], bool)
        rows = ("npvs", "deltas", "quote_deltas_by_trade", "vegas_by_trade", "_numbers", "_quantities")
        notes = (*self.notes, f"These trades failed, and are left out: {some_of(list(self.errors))}.")
        changes: dict[str, Any] = {name: getattr(self, name)[kept] for name in rows}
        changes["names"] = type(self.names)(name for name in self.names if name not in self.errors)
        return replace(self, errors={}, notes=notes, **changes) if self.errors else self

    def _row(self, place: int) -> Risk | FgtError:
        """Return the `Risk` of the row with this index, or its error."""
        return self.errors.get(self.names[place]) or self._risk_of([place])

    def _risk_of(self, rows: list[int]) -> Risk:
        """Return the total `Risk` of the rows with these indices."""
        parameters = np.zeros(len(self.parameter_names)) + self._summed(
            self._later.parameter_sensitivities, rows
        )
        quote_deltas = self.quote_deltas_by_trade[rows].sum(axis=0)
        vegas = self.vegas_by_trade[rows].sum(axis=0)
        for array in (parameters, quote_deltas, vegas):
            array.flags.writeable = False
        return Risk(
            npv=float(self.npvs[rows].sum()),
            quote_deltas=quote_deltas,
            parameter_names=self.parameter_names,
            parameter_sensitivities=parameters,
            vegas=vegas,
            delta=float(self.deltas[rows].sum()),
            _gamma=lambda: float(self._summed(self._later.gamma, rows)),
            _npv_tomorrow=lambda: float(self._summed(self._later.npv_tomorrow, rows)),
            quote_names=self.quote_names,
            vega_names=self.vega_names,
            notes=self.notes,
        )

    def _summed(self, figure: LaterFigure, rows: Sequence[int]) -> Any:
        """Return the sum of quantity * figure over these rows, or NaN if any of them has failed."""
        if any(self.names[row] in self.errors for row in rows):
            return math.nan
        figure.prepare([int(self._numbers[row]) for row in rows])
        total: Any = 0.0
        for row in rows:
            try:
                total = total + float(self._quantities[row]) * figure.of_row(int(self._numbers[row]))
            except FgtError as error:
                if len(rows) == 1:
                    raise
                raise FgtError(f"trade {self.names[row]}: {error}") from error
        return total

    def to_dict(self) -> dict[str, list[Any]]:
        """Return columns with a row for each trade, for `pandas.DataFrame`.

        Each quote and each helper has a column of sensitivities per basis point.
        """
        columns = self._trade_columns()
        errors = columns.pop("error")
        names = [f"quote_{name}" if name.isdigit() else name for name in self.quote_names]
        names += [f"vega {name}" for name in self.vega_names]
        per_bp = BASIS_POINT * np.hstack([self.quote_deltas_by_trade, self.vegas_by_trade])
        for name, column in zip(names, per_bp.T.tolist(), strict=True):
            while name in columns or name == "error":  # Helpers may share a label.
                name += "'"
            columns[name] = column
        return columns | {"error": errors}

    def _trade_columns(self) -> dict[str, list[Any]]:
        """Return the table's columns that describe each trade: its name, quantity, NPV, delta and error."""
        return {
            "trade": list(self.names),
            "quantity": self._quantities.tolist(),
            "npv": self.npvs.tolist(),
            "delta_per_bp": (BASIS_POINT * self.deltas).tolist(),
            "error": [str(self.errors[name]) if name in self.errors else None for name in self.names],
        }

    def _sections(self) -> list[Table | str]:
        """Return the sections of the printed report. Its sensitivities leave out the trades that failed."""
        good, trades = self.without_errors(), self._trade_columns()
        heading = f"{len(self)} trades, npv {self.npv:.12g}"
        if self.errors:
            heading = f"{len(self.errors)} of {len(self)} trades FAILED. The rest alone have npv {good.npv:.12g}, and:"
        else:
            del trades["error"]
        rows = first_order_rows("quote", self.quote_names, good.quote_deltas)
        rows += first_order_rows("vega", self.vega_names, good.vegas)
        rows += first_order_rows("parallel", ["delta"], [good.delta])
        return [heading, table_of(rows), Table(trades), *good.notes]

    def __repr__(self) -> str:
        return f"BookRisk({len(self)} trades, {len(self.quote_names)} quotes, {len(self.errors)} errors)"
