"""The one way from a QuantLib instrument to a `Contract`."""

from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._model.simultaneous import UnrankedRights, distinct_rights
from ql_fgt._readers.market import Market, explaining, iso
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.trades.bonds import BondTrade
from ql_fgt._readers.trades.legs import SwapTrade
from ql_fgt._readers.trades.swaptions import swaption_trade
from ql_fgt._readers.trades.trade import Reading, Trade
from ql_fgt._readers.trades.vanilla import VanillaSwapTrade


def trade_of(instrument: Any) -> Trade:
    """An instrument's description. It is made once and kept on the proxy, as QuantLib trades never change."""
    trade: Trade | None = getattr(instrument, "_fgt_trade", None)
    if trade is None:
        with explaining():
            trade = instrument._fgt_trade = _describe(instrument)
    return trade


def _describe(instrument: Any) -> Trade:
    if isinstance(instrument, ql.Swaption | ql.NonstandardSwaption):
        return swaption_trade(instrument)
    if isinstance(instrument, ql.CallableBond):
        return BondTrade(instrument)
    if isinstance(instrument, ql.VanillaSwap):
        return VanillaSwapTrade(instrument, instrument.floatingLeg())
    if isinstance(instrument, ql.Swap) and not any(
        "Currency" in kind.__name__ for kind in type(instrument).mro()
    ):
        return SwapTrade(instrument)
    raise FgtError(
        f"{type(instrument).__name__} is not supported: give a swaption, a MultiLegOption, "
        "a callable bond or a swap in one currency"
    )


def read_contract(instrument: Any, model: ModelReader) -> Reading:
    """A swaption, `MultiLegOption`, callable bond or plain swap in the market as it stands now.

    Every call reads the curves afresh and checks every floating coupon against its own `amount()`; only the
    schedules are kept. A change of quotes leaves the number, order, times and powers of the terms as they
    were. The model's parameters play no part: only its curve does.
    """
    trade = trade_of(instrument)
    with explaining():
        reading = trade.read(Market(model.curve, trade.dates))
    if len(set(reading.contract.times.tolist())) < len(reading.days):
        return _without_simultaneous_rights(reading)
    return reading


def _without_simultaneous_rights(reading: Reading) -> Reading:
    try:
        kept = distinct_rights(reading.contract)
    except UnrankedRights as error:
        days = " and ".join(iso(reading.days[right]) for right in error.args)
        raise FgtError(
            f"the exercise dates {days} have the same time on the model's curve but deliver different "
            "things: give the curve an Actual day counter, and a reference date before them"
        ) from None
    contract = reading.contract.with_rights(np.array(kept))
    return reading._replace(contract=contract, days=tuple(reading.days[right] for right in kept))
