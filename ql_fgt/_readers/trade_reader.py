"""Reads any trade for one engine: its contract, its coupons' market values and its calibration targets."""

from typing import Any, NamedTuple

from ql_fgt._readers.coupons.pricers import Pricers
from ql_fgt._readers.dropped_rights import warn_if_exercised
from ql_fgt._readers.mark_reader import read_marks
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.targets.target_reader import TargetReader
from ql_fgt._readers.trades.reading import read_contract
from ql_fgt._readers.trades.trade import Reading


class TradeReader:
    """Reads trades with one engine's model, vols and settings."""

    def __init__(
        self, model: ModelReader, targets: TargetReader | None, *, use_pricers: bool = False
    ) -> None:
        self.model = model
        self.targets = targets  # This is None unless the model is calibrated to each trade.
        self.use_pricers = use_pricers

    def read(
        self,
        instrument: Any,
        *,
        with_targets: bool = True,
        with_fixings: bool = False,
        plain_targets: bool = True,
    ) -> Reading:
        """Return the reading of an instrument in the current market.

        Without `plain_targets`, the targets of a reading that `is_plain` are left for the caller to read.
        """
        pricers = Pricers(self.model.curve) if self.use_pricers and with_targets else None
        reading = read_contract(instrument, self.model, with_fixings=with_fixings, pricers=pricers)
        if not with_targets:  # Without targets, the caller does not mean to price the trade.
            return reading
        if (self.targets or pricers) and reading.contract.has_coupons:
            vols = self.targets.vols if self.targets else None
            reading = reading._replace(marks=read_marks(reading.contract, vols))
        if self.targets is not None and (plain_targets or not reading.is_plain):
            reading = reading._replace(targets=self.targets.read(instrument, reading))
        if reading.dropped_today:
            warn_if_exercised(instrument, reading, self.model)
        return reading


class BookedTrade(NamedTuple):
    """An instrument in a book, with the reader of the engine that prices it."""

    instrument: Any
    reader: TradeReader
