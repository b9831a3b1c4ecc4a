"""What `price_book` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, overload

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import Table, Tabular
from ql_fgt._plugin.result import FgtResult


@dataclass(frozen=True, eq=False, repr=False)
class BookResult(Tabular, Sequence[FgtResult | FgtError]):
    """A sequence with each trade's `FgtResult` in order, or its `FgtError` if it failed.

    Attributes:
        npvs: Shape (trades,), with NaN for a trade that failed.
        scenario_npvs: Shape (scenarios, trades), likewise.
        errors: The failures in today's market, by the trade's number.
        scenario_errors: Those under the scenarios, by (scenario, trade).
    """

    npvs: Floats
    scenario_npvs: Floats
    errors: dict[int, FgtError]
    scenario_errors: dict[tuple[int, int], FgtError]
    _results: tuple[FgtResult | FgtError, ...]

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> FgtResult | FgtError: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[FgtResult | FgtError]: ...
    def __getitem__(self, index: int | slice) -> Any:
        return self._results[index]

    def to_dict(self) -> dict[str, list[Any]]:
        """Columns with a row for each trade, for `pandas.DataFrame`. `error` is the trade's first one."""
        messages: list[str | None] = [None] * len(self)
        for (scenario, trade), error in reversed(self.scenario_errors.items()):
            messages[trade] = f"scenario {scenario}: {error}"
        for trade, error in self.errors.items():
            messages[trade] = str(error)
        scenarios = {f"scenario_{number}": npvs.tolist() for number, npvs in enumerate(self.scenario_npvs)}
        return {"trade": list(range(len(self))), "npv": self.npvs.tolist(), **scenarios, "error": messages}

    def __repr__(self) -> str:
        failures = len(self.errors) + len(self.scenario_errors)
        return f"BookResult({len(self)} trades, {len(self.scenario_npvs)} scenarios, {failures} errors)"

    def _sections(self) -> list[Table | str]:
        return [Table(self.to_dict())]
