"""`Risk`, which `risk` returns for one trade and gives as the total of a book."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import Table, Tabular

BASIS_POINT = 1e-4


class Row(NamedTuple):
    """One sensitivity in a table."""

    kind: str
    name: str
    value: float
    per_bp: float | None
    label: str


@dataclass(frozen=True, eq=False)
class Risk(Tabular):
    """The derivatives of `npv`, in currency per unit move. Tables and plots scale them to a basis point, 1e-4.

    Attributes:
        npv: The engine's price, times the quantity.
        quote_deltas: The derivative with respect to each quote, through everything that depends on it.
        parameter_names: The names, in the order of `model.params()`. Those of a position's own model follow, with
            the name of the first position that has it before their own.
        parameter_sensitivities: The derivative with respect to each model parameter. With `recalibrate`,
            that to a fixed parameter includes fitting the free ones again.
        vegas: The derivative with respect to each helper's quoted volatility, through the calibration.
        delta: The derivative with respect to a parallel shift of every curve's continuously compounded zero rates.
        quote_names: The keys of `quotes`, or their indices if they came in a list.
        vega_names: Each helper's expiry and length, such as "5y x 5y".
        notes: What the figures do not show by themselves, such as quotes that reach no price.
    """

    npv: float
    quote_deltas: Floats
    parameter_names: tuple[str, ...]
    parameter_sensitivities: Floats
    vegas: Floats
    delta: float
    _gamma: Callable[[], float] = field(repr=False)
    _npv_tomorrow: Callable[[], float] = field(repr=False)
    quote_names: tuple[str, ...] = field(default=(), repr=False)
    vega_names: tuple[str, ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)

    @cached_property
    def gamma(self) -> float:
        """The derivative of `delta` to the same shift. It is computed when first read, in the original market."""
        return self._gamma()

    @cached_property
    def theta(self) -> float:
        """The NPV at the `horizon`, plus the cash paid by then, minus `npv`. It is computed when first read."""
        return self._npv_tomorrow() - self.npv

    def to_dict(self) -> dict[str, list[Any]]:
        """Return columns with a row for each sensitivity, for `pandas.DataFrame`. A `theta` that raises is NaN here."""
        return columns_of(self._rows()[0])

    def _rows(self) -> tuple[list[Row], list[str]]:
        """Return the table's rows and notes. If theta fails, it is NaN and its error becomes a note."""
        notes = list(self.notes)
        try:
            theta = self.theta
        except FgtError as error:
            theta = math.nan
            notes.append(str(error))
        rows = [
            *first_order_rows("quote", self.quote_names, self.quote_deltas),
            *first_order_rows("parameter", self.parameter_names, self.parameter_sensitivities),
            *(
                row._replace(name=str(place))  # Helpers may share a label.
                for place, row in enumerate(first_order_rows("vega", self.vega_names, self.vegas))
            ),
            *first_order_rows("parallel", ["delta"], [self.delta]),
            Row("parallel", "gamma", self.gamma, self.gamma * BASIS_POINT**2, "gamma"),
            Row("time", "theta", theta, None, "theta"),
        ]
        return rows, notes

    def _sections(self) -> list[Table | str]:
        rows, notes = self._rows()
        return [f"npv {self.npv:.12g}", table_of(rows), *notes]


def first_order_rows(kind: str, names: Sequence[str], values: Any) -> list[Row]:
    """Return a row of this kind for each first derivative, with its value per basis point."""
    return [
        Row(kind, name, float(value), float(value) * BASIS_POINT, name)
        for name, value in zip(names, values, strict=True)
    ]


def columns_of(rows: Sequence[Row]) -> dict[str, list[Any]]:
    """Return the rows as columns, one for each field of `Row`."""
    return {name: [getattr(row, name) for row in rows] for name in Row._fields}


def table_of(rows: Sequence[Row]) -> Table:
    """Return the rows as a table to print, with each row's label in place of its name."""
    columns = columns_of([row._replace(name=row.label) for row in rows])
    del columns["label"]
    return Table(columns)
