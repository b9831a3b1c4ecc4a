"""All that a quote can reach a book's prices through: cash flows, what their fits read, and the model."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np
import QuantLib as ql
from numpy.typing import ArrayLike

from ql_fgt._api.cash_flow_inputs import TradeFlows, cash_flow_inputs
from ql_fgt._api.fit_inputs import TradeFit, fit_inputs
from ql_fgt._api.quote_deltas import MarketInputs
from ql_fgt._base.arrays import Floats
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._risk.differentiation import Derivatives


def market_inputs(
    instruments: Mapping[int, ql.Instrument],
    derivatives: Mapping[int, Derivatives],
    pricer: Pricer,
    quotes: Sequence[ql.SimpleQuote],
    params: Callable[[], ArrayLike],
) -> list[MarketInputs]:
    """The inputs of the trades that have `derivatives`. None if they have all expired."""
    live = {number: found for number, found in derivatives.items() if len(found.market)}
    if not live:
        return []
    flows = {n: TradeFlows(instruments[n], found.contract, found.market) for n, found in live.items()}
    fits = {
        number: TradeFit(instruments[number], found.contract.targets, found.fit_gradient)
        for number, found in live.items()
        if found.fit_gradient is not None
    }
    return [
        *(fit_inputs(fits, pricer.targets) if fits and pricer.targets else ()),
        *cash_flow_inputs(flows, pricer, quotes),
        _parameter_inputs(live, lambda: np.array(params())),
    ]


def _parameter_inputs(derivatives: Mapping[int, Derivatives], read: Callable[[], Floats]) -> MarketInputs:
    """A `ql.Gsr` takes its parameters from quotes, and a model that is fitted again follows its helpers'."""
    size = len(read())
    return MarketInputs(
        size=size,
        read=lambda places: read()[places],
        trades=np.repeat(list(derivatives), size),
        places=np.tile(np.arange(size), len(derivatives)),
        gradient=cache(lambda: np.concatenate([found.parameters for found in derivatives.values()])),
    )
