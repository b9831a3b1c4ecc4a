"""`BookResult`, which `price_book` returns."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from ql_fgt._api.rows import NamedRows
from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import Table
from ql_fgt._plugin.result import FgtResult


@dataclass(frozen=True, eq=False, repr=False)
class BookResult(NamedRows[FgtResult | FgtError]):
    """A sequence with each position's `FgtResult` in order, or its `FgtError` if it failed.

    Amounts are multiplied by the quantity. If the book was a dict, then `result[name]` gives a row too.

    Attributes:
        npvs: Today's values, of shape (trades,), with NaN for a trade that failed.
        scenario_npvs: The values under the scenarios, of shape (scenarios, trades), with NaN for a failure.
        errors: The failures in today's market, by the trade's name.
        scenario_errors: The failures under the scenarios, by (scenario, name).
        names: The keys of the dict that was given, or the trades' indices if they came in a list.
    """

    npvs: Floats
    scenario_npvs: Floats
    errors: dict[Hashable, FgtError]
    scenario_errors: dict[tuple[int, Hashable], FgtError]
    names: tuple[Hashable, ...]
    _results: tuple[FgtResult | FgtError, ...]

    def _row(self, place: int) -> FgtResult | FgtError:
        return self._results[place]

    def to_dict(self) -> dict[str, list[Any]]:
        """Return columns with a row for each trade, for `pandas.DataFrame`. `error` holds the trade's first error."""
        messages: dict[Hashable, str | None] = dict.fromkeys(self.names)
        for (scenario, trade), error in reversed(self.scenario_errors.items()):
            messages[trade] = f"scenario {scenario}: {error}"
        for trade, error in self.errors.items():
            messages[trade] = str(error)
        scenarios = {f"scenario_{number}": npvs.tolist() for number, npvs in enumerate(self.scenario_npvs)}
        return {
            "trade": list(self.names),
            "npv": self.npvs.tolist(),
            **scenarios,
            "error": [*messages.values()],
        }

    def __repr__(self) -> str:
        failures = len(self.errors) + len(self.scenario_errors)
        return f"BookResult({len(self)} trades, {len(self.scenario_npvs)} scenarios, {failures} errors)"

    def _sections(self) -> list[Table | str]:
        return [Table(self.to_dict())]
