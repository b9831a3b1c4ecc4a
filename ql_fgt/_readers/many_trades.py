"""Reads many trades, with the same results as `TradeReader.read` gives one by one.

Reading one trade's vols is mostly calls of numpy on short arrays, so those of many trades are read together.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any, NamedTuple

from ql_fgt._base.errors import FgtError
from ql_fgt._base.warning import FgtWarning, collecting
from ql_fgt._readers.targets.target_reader import TargetReader
from ql_fgt._readers.targets.target_vols import quoted_targets
from ql_fgt._readers.trade_reader import BookedTrade, TradeReader
from ql_fgt._readers.trades.trade import Reading
from ql_fgt._risk.executors import as_failure

_BATCH_SIZE = (
    64  # A batch of this many trades shares the numpy calls, yet does not keep the workers waiting long.
)


class Attempt(NamedTuple):
    """The result of reading one trade: its reading or its error, and the warnings that were raised."""

    reading: Reading | FgtError
    warnings: tuple[FgtWarning, ...] = ()


def read_many(trades: Sequence[BookedTrade]) -> Iterator[Attempt]:
    """Yield an `Attempt` for each trade, in order. The market must not change until the last has been taken."""
    for first in range(0, len(trades), _BATCH_SIZE):
        for reader, run in groupby(trades[first : first + _BATCH_SIZE], lambda trade: trade.reader):
            yield from _of_one_engine([trade.instrument for trade in run], reader)


def _of_one_engine(instruments: list[Any], reader: TradeReader) -> list[Attempt]:
    """Return the attempts to read instruments that share an engine, reading their vols together if possible."""
    if reader.targets is not None and len(instruments) > 1:
        attempts = [_attempt(instrument, reader, plain_targets=False) for instrument in instruments]
        # After a failure the trades are read one by one, which shows which of them is at fault.
        with suppress(Exception):
            return _with_plain_targets(instruments, attempts, reader.targets)
    return [_attempt(instrument, reader, plain_targets=True) for instrument in instruments]


def _with_plain_targets(
    instruments: list[Any], attempts: list[Attempt], reader: TargetReader
) -> list[Attempt]:
    """Return the attempts with calibration targets added to the plain readings, whose vols are read together."""
    chosen = {
        place: (reading, targets)
        for place, (reading, _) in enumerate(attempts)
        if isinstance(reading, Reading)
        and reading.is_plain
        and (targets := reader.choose(instruments[place], reading))
    }
    pairs = [(reading.contract, targets) for reading, targets in chosen.values()]
    quoted = quoted_targets(pairs, reader.model.factor_model(), reader.vols)
    for (place, (reading, _)), own in zip(chosen.items(), quoted, strict=True):
        attempts[place] = attempts[place]._replace(reading=reading._replace(targets=own))
    return attempts


def _attempt(instrument: Any, reader: TradeReader, *, plain_targets: bool) -> Attempt:
    """Return the instrument's reading with its warnings, or its error."""
    try:
        with collecting() as warnings:
            reading = reader.read(instrument, plain_targets=plain_targets)
    except Exception as error:
        return Attempt(as_failure(error))
    return Attempt(reading, tuple(warnings))
