"""Instruments held in some quantity, alone or in a list."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import QuantLib as ql

from ql_fgt._base.checks import number_between
from ql_fgt._base.errors import FgtError

Holding: TypeAlias = ql.Instrument | tuple[ql.Instrument, float]


def is_book(given: Any) -> bool:
    """Whether this is a list of entries, rather than one instrument or one position."""
    if isinstance(given, Mapping):  # going through its keys would drop any quantities
        raise FgtError("give a list of instruments or of (instrument, quantity), not a dict")
    return isinstance(given, Iterable) and not isinstance(given, str) and not _is_pair(given)


def position(entry: Any) -> tuple[Any, float]:
    """The instrument and its quantity, from an `(instrument, quantity)` or an instrument alone."""
    instrument, quantity = entry if _is_pair(entry) else (entry, 1.0)
    return instrument, number_between("a quantity", quantity, -math.inf, math.inf, "a finite number")


def _is_pair(entry: Any) -> bool:
    if not (isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[0], ql.Instrument)):
        return False
    if isinstance(entry, list):  # with anything but a number second, it is a book with one bad trade
        return isinstance(entry[1], numbers.Number)
    return not isinstance(entry[1], ql.Instrument | tuple | list)
