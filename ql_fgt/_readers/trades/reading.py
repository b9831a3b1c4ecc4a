"""Converts any supported QuantLib instrument to a `Contract`."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import check_signals
from ql_fgt._model.simultaneous import UnrankedRights, distinct_rights, with_best_due_rights
from ql_fgt._readers.coupons.pricers import Pricers
from ql_fgt._readers.market import explaining, iso
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.trades.bonds import BondTrade
from ql_fgt._readers.trades.caps import CapTrade
from ql_fgt._readers.trades.legs import Legs, swap_legs
from ql_fgt._readers.trades.swaptions import swaption_trade
from ql_fgt._readers.trades.trade import Reading, Trade
from ql_fgt._readers.trades.vanilla import VanillaLegs


class Kind(NamedTuple):
    """A class of instrument that can be read. Books and exposure take every kind."""

    describe: Callable[[Any], Trade]
    engine: str | None = None  # This names the engine that may be set on the instrument, if there is one.


# A new instrument is added here. An instrument has the kind of the nearest of its classes.
KINDS: dict[type, Kind] = {
    ql.Swaption: Kind(swaption_trade, "FgtSwaptionEngine"),
    ql.NonstandardSwaption: Kind(swaption_trade, "FgtSwaptionEngine"),
    ql.FloatFloatSwaption: Kind(swaption_trade, "FgtSwaptionEngine"),
    ql.CapFloor: Kind(CapTrade, "FgtSwaptionEngine"),
    ql.CallableBond: Kind(lambda bond: BondTrade(bond, bond.callability()), "FgtCallableBondEngine"),
    ql.VanillaSwap: Kind(lambda swap: VanillaLegs(swap, swap.floatingLeg())),
    ql.Swap: Kind(swap_legs),
    ql.Bond: Kind(lambda bond: Legs(bond, [(bond.cashflows(), 1.0)])),
}
# Subclasses with these words in their names have features that their cash flows do not show, and are refused.
_MORE_THAN_FLOWS = "Currency", "Convertible"


@cache
def instruments_of(*engines: str) -> tuple[type, ...]:
    """Return the instrument classes on which the engines with these names may be set."""
    return tuple(instrument for instrument, kind in KINDS.items() if kind.engine in engines)


def trade_of(instrument: Any) -> Trade:
    """Return the instrument's market-independent description. It is cached on the proxy, as trades never change."""
    trade: Trade | None = getattr(instrument, "_fgt_trade", None)
    if trade is None:
        with explaining():
            trade = instrument._fgt_trade = kind_of(instrument.__class__).describe(instrument)
    return trade


@cache
def kind_of(instrument: type) -> Kind:
    """Return the `Kind` of an instrument class, or raise FgtError if the class is not supported."""
    classes = instrument.mro()
    kind = next((KINDS[base] for base in classes if base in KINDS), None)
    if kind is None or any(word in base.__name__ for base in classes for word in _MORE_THAN_FLOWS):
        names = ", ".join(base.__name__ for base in KINDS)
        raise FgtError(f"{instrument.__name__} is not supported: give one of {names}, in one currency")
    return kind


def read_contract(
    instrument: Any, model: ModelReader, *, with_fixings: bool = True, pricers: Pricers | None = None
) -> Reading:
    """Return the reading of an instrument, of any of the `KINDS`, in the current market.

    Every call reads the curves afresh and checks every floating coupon against its own `amount()`; only the
    schedules are kept. A change of quotes leaves the number, order, times and powers of the terms as they
    were. The model's parameters play no part: only its curve does.
    """
    check_signals()
    trade = trade_of(instrument)
    with explaining():
        market = model.market(trade.dates)
        market.with_fixings, market.pricers = with_fixings, pricers
        reading = trade.read(market)
    if len(set(reading.contract.times.tolist())) < len(set(reading.days)):
        return _without_simultaneous_rights(reading, market.settings.today)
    return reading


def _without_simultaneous_rights(reading: Reading, today: int) -> Reading:
    """Return the reading with only the best of the rights that have the same time on the model's curve."""
    try:
        kept = distinct_rights(reading.contract)
    except UnrankedRights as error:
        due = with_best_due_rights(reading.contract)
        # Rights can be in the past only for theta, which keeps them.
        if reading.days[0] < today and len(due) < len(reading.days):
            return _without_simultaneous_rights(reading.with_rights(due), today)
        days = " and ".join(iso(reading.days[right]) for right in error.args)
        raise FgtError(
            f"the exercise dates {days} have the same time on the model's curve but deliver different "
            "things: give the curve an Actual day counter, and a reference date before them"
        ) from None
    return reading.with_rights(kept)
