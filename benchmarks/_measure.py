"""Timing and printing for the benchmarks."""

import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any


def seconds(
    run: Callable[..., Any], *, repeats: int = 5, build: Callable[[], tuple[Any, ...]] = tuple
) -> float:
    """The median wall time of `run(*build())`, with `build` left out of it."""
    times = []
    for _ in range(repeats):
        arguments = build()
        start = time.perf_counter()
        run(*arguments)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
