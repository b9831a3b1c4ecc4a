"""Deltas to quotes: each moves the cash flows, whose worth to the price is known, so nothing is repriced."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._adapter.market import Market, explained
from ql_fgt._adapter.models import ModelReader
from ql_fgt._adapter.reading import read_contract, trade_of
from ql_fgt._adapter.vanilla_trade import VanillaOptionTrade
from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._model.contract import Contract
from ql_fgt._model.shifts import market_values

# A bootstrap solves to about 1e-12. No one-sided step keeps both that noise and the curve's curvature under
# 1e-5 of a delta, so differences are central.
_STEP = 1e-6


def checked_quotes(quotes: Iterable[Any]) -> list[Any]:
    listed = list(quotes) if isinstance(quotes, Iterable) else [quotes]
    for place, quote in enumerate(listed):
        if not isinstance(quote, ql.SimpleQuote):
            raise FgtError(f"quote {place} is a {type(quote).__name__}: give the ql.SimpleQuote itself")
        if not (quote.isValid() and np.isfinite(quote.value())):
            raise FgtError(f"quote {place} has no finite value: set one")
    return listed


def quote_deltas(
    instrument: Any, model: ModelReader, contract: Contract, quotes: list[Any], gradient: Floats
) -> Floats:
    """`gradient` is the price's, to the contract's market values and then to the model's parameters."""
    read_values = _values_reader(instrument, model, contract)

    def delta(quote: Any) -> float:
        value, inputs = quote.value(), []
        step = _STEP * max(1.0, abs(value))
        try:
            for moved in (value + step, value - step):
                quote.setValue(moved)
                inputs.append(np.concatenate([read_values(), model.params()]))
        except RuntimeError as error:
            raise explained(error) from error
        finally:
            quote.setValue(value)
        return float(gradient @ (inputs[0] - inputs[1]) / (2 * step))

    return np.array([delta(quote) for quote in quotes])


def _values_reader(instrument: Any, model: ModelReader, contract: Contract) -> Callable[[], Floats]:
    trade = trade_of(instrument)
    if isinstance(trade, VanillaOptionTrade):
        shortcut = trade.values_reader(Market(model.curve, trade.dates), contract.flows.value)
        if shortcut:
            return shortcut
    return lambda: market_values(read_contract(instrument, model).contract)
