"""The base class of a book's results, whose rows are looked up by name or by index."""

import numbers
import operator
from abc import abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar, overload

from ql_fgt._base.tables import Tabular

Row = TypeVar("Row")


class NamedRows(Tabular, Sequence[Row]):
    """A sequence that also takes its rows' `names` as indices. Where the names are integers, an integer is a name."""

    names: tuple[Hashable, ...]

    @abstractmethod
    def _row(self, place: int) -> Row:
        """Return the row at an index that is in range and not negative."""

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Row]:
        return map(self._row, range(len(self)))

    def __reversed__(self) -> Iterator[Row]:
        return map(self._row, reversed(range(len(self))))

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Row]: ...
    @overload
    def __getitem__(self, index: Hashable) -> Any: ...
    def __getitem__(self, index: Any) -> Any:
        places = range(len(self))
        if isinstance(index, slice):
            return tuple(map(self._row, places[index]))
        if self._is_named and index in self._places:
            return self._row(self._places[index])
        if isinstance(index, numbers.Integral) and not (self._is_named and self._has_integer_names):
            return self._row(places[operator.index(index)])
        raise KeyError(index)

    @property
    def _is_named(self) -> bool:
        """Whether the user named the rows, by giving the book as a dict."""
        return isinstance(self.names, DictKeys)

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        """The index of each row, by its name."""
        return {name: place for place, name in enumerate(self.names)}

    @cached_property
    def _has_integer_names(self) -> bool:
        """Whether any name is an integer, so that an integer key could not also mean an index."""
        return any(isinstance(name, numbers.Integral) for name in self.names)


class DictKeys(tuple[Hashable, ...]):
    """Row names that the user chose, as opposed to the indices of the trades in a list."""
