"""The OAS of a bond that is callable every day, beside QuantLib's search on the same prices."""

import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest.mock import patch

import QuantLib as ql

from benchmarks._measure import print_table
from ql_fgt import FgtCallableBondEngine
from ql_fgt._induction.method import Induction
from tests.support.calibrated_cases import DAILY

CLEAN_PRICE = 99.0


def measured(search: Callable[[], float], tolerance: float) -> tuple[float, int, int, float]:
    """The spread, the prices at the engine's tolerance, the looser ones, and the processor's seconds."""
    with patch.object(Induction, "value", autospec=True, side_effect=Induction.value) as value:
        start = time.process_time()
        spread = search()
        seconds = time.process_time() - start
    full = sum(call.args[0].tolerance == tolerance for call in value.call_args_list)
    return spread, full, value.call_count - full, seconds


def row(bond: Any, model: Any, tolerance: float) -> list[object]:
    bond.setPricingEngine(FgtCallableBondEngine(model, tolerance=tolerance))
    bond.NPV()  # loads the compiled code
    conventions = model.termStructure(), ql.Actual365Fixed(), ql.Continuous, ql.NoFrequency

    def gap(spread: float) -> float:
        return float(CLEAN_PRICE - bond.cleanPriceOAS(spread, *conventions))

    ours, full, loose, seconds = measured(lambda: bond.OAS(CLEAN_PRICE, *conventions), tolerance)
    theirs, count, _, their_seconds = measured(lambda: ql.Brent().solve(gap, 1e-10, 0.0, 0.001), tolerance)
    times = f"{seconds:.2f}", f"{their_seconds:.2f}", f"{their_seconds / seconds:.1f}"
    return [
        type(model).__name__,
        f"{tolerance:g}",
        f"{full} + {loose}",
        count,
        *times,
        f"{abs(ours - theirs):.0e}",
    ]


def rows() -> Iterator[list[object]]:
    bond, g2 = DAILY["daily_5nc1"]()
    yield row(bond, ql.HullWhite(g2.termStructure(), 0.05, 0.008), 1e-8)
    for tolerance in (1e-6, 1e-8):
        yield row(bond, g2, tolerance)


if __name__ == "__main__":
    header = (
        "model",
        "tolerance",
        "full + loose prices",
        "Brent's prices",
        "time (s)",
        "Brent's (s)",
        "ratio",
        "gap",
    )
    print_table(header, rows())
