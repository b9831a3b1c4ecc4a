"""Deltas to quotes: each moves the cash flows, whose worth to the price is known, so nothing is repriced."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._model.contract import Contract
from ql_fgt._model.shifts import market_values
from ql_fgt._readers.market import explained
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.trades.reading import read_contract, trade_of
from ql_fgt._readers.trades.trade import ValuesReader
from ql_fgt._readers.trades.vanilla import VanillaOptionTrade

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
    if not quotes:
        return np.empty(0)
    reader = _values_reader(instrument, model, contract)
    steps = [_STEP * max(1.0, abs(quote.value())) for quote in quotes]
    readings, params = [], []
    for quote, step in zip(quotes, steps, strict=True):
        value = quote.value()
        try:
            for moved in (value + step, value - step):
                quote.setValue(moved)
                readings.append(reader.read())
                params.append(
                    model.params() if isinstance(model.model, ql.Gsr) else []
                )  # no other has quotes
        except RuntimeError as error:
            raise explained(error) from error
        finally:
            quote.setValue(value)
    inputs = np.hstack([reader.to_values(np.array(readings)), params])
    return np.asarray((inputs[::2] - inputs[1::2]) @ gradient[: inputs.shape[1]] / (2 * np.array(steps)))


def _values_reader(instrument: Any, model: ModelReader, contract: Contract) -> ValuesReader:
    trade, shortcut = trade_of(instrument), None
    if isinstance(trade, VanillaOptionTrade):
        shortcut = trade.values_reader(model.market(trade.dates), contract.flows.value)
    return shortcut or ValuesReader(
        lambda: market_values(read_contract(instrument, model).contract), lambda values: values
    )
