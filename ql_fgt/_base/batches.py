"""Processes items in batches of one kind, while keeping their order."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def by_kind(
    items: Sequence[Item], kind: Callable[[Item], Hashable], work: Callable[[list[Item]], Iterable[Result]]
) -> list[Result]:
    """Return a result for each item, in order. `work` is called once for all the items of each kind."""
    places: dict[Hashable, list[int]] = {}
    for place, item in enumerate(items):
        places.setdefault(kind(item), []).append(place)
    results: dict[int, Result] = {}
    for own in places.values():
        results.update(zip(own, work([items[place] for place in own]), strict=True))
    return [results[place] for place in range(len(items))]


def consecutive_slices(sizes: Iterable[int]) -> list[slice]:
    """Return the slice that each part occupies when parts of these sizes are concatenated."""
    slices, start = [], 0
    for size in sizes:
        slices.append(slice(start, start := start + size))
    return slices
