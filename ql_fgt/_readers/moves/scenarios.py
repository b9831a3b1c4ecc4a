"""A book under scenarios, without reading its trades again.

A regular trade takes only discount factors and vols from the market. Each of its values, and of its targets' values, is
today's times a product of ratios of discount factors: see `cash_flow_inputs`, which also finds the trades that are not
regular. So a scenario is each curve read once on the book's days, and the vols read at all the targets together.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats, Ints, sums_by
from ql_fgt._base.batches import consecutive_slices
from ql_fgt._base.warning import collecting
from ql_fgt._fit.bootstrap.targets import OwnSwaps, Targets
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.shifts import market_values, with_market_values
from ql_fgt._readers.models import parameters_kept
from ql_fgt._readers.moves.cash_flow_inputs import TradeFlows, regular_inputs
from ql_fgt._readers.moves.fit_inputs import leg_inputs
from ql_fgt._readers.moves.quote_slopes import MarketInputs
from ql_fgt._readers.targets.target_vols import quoted_targets
from ql_fgt._readers.trade_reader import BookedTrade, TradeReader
from ql_fgt._readers.trades.trade import Reading

# Finding an engine's regular trades takes a reading of each, and two moves of all the quotes. That costs more than it
# saves if there are fewer scenarios than the first number, or if it would save fewer readings than the second.
_FEWEST_SCENARIOS, _FEWEST_READINGS = 2, 16


class RegularTrades:
    """The trades whose readings under a scenario follow from those of `today`. Scenarios may move only `quotes`."""

    def __init__(
        self,
        trades: Sequence[BookedTrade],
        today: Mapping[int, Reading],
        quotes: Sequence[ql.SimpleQuote],
        scenarios: int,
    ) -> None:
        by_reader = defaultdict[TradeReader, dict[int, Reading]](dict)
        for number, reading in today.items():
            if reading.is_plain and len(market_values(reading.contract)):
                by_reader[trades[number].reader][number] = reading
        self._engines: dict[TradeReader, _EngineTrades] = {}
        for reader, readings in by_reader.items():
            if scenarios >= _FEWEST_SCENARIOS and scenarios * len(readings) >= _FEWEST_READINGS:
                # If this fails, as when a quote has no value today, the engine's trades are read afresh each time.
                with suppress(RuntimeError), parameters_kept(), collecting():
                    self._engines[reader] = _EngineTrades(reader, trades, readings, quotes)

    def read(self, reader: TradeReader, model: FactorModel) -> dict[int, Reading]:
        """Return one engine's regular trades, by their numbers, in the market as it stands.

        If the market fails, none is returned. Reading each trade afresh then gives the error to the trades it concerns.
        """
        with suppress(RuntimeError):
            return self._engines[reader].read(model) if reader in self._engines else {}
        return {}


class _EngineTrades:
    """The regular trades of one engine."""

    def __init__(
        self,
        reader: TradeReader,
        trades: Sequence[BookedTrade],
        today: Mapping[int, Reading],
        quotes: Sequence[ql.SimpleQuote],
    ) -> None:
        instruments = {number: trades[number].instrument for number in today}
        flows = {
            number: TradeFlows(instruments[number], reading.contract) for number, reading in today.items()
        }
        inputs, irregular = regular_inputs(flows, reader, quotes)
        self._reader, self._today = reader, {n: today[n] for n in sorted(set(today) - set(irregular))}
        self._flows = _Products(
            inputs, {n: market_values(reading.contract) for n, reading in self._today.items()}
        )
        self._fitted = fitted = {n: reading.targets for n, reading in self._today.items() if reading.targets}
        self._legs = _Products(
            leg_inputs(instruments, fitted, reader.model) if fitted else [],
            {number: quoted.targets.legs.flows.value for number, quoted in fitted.items()},
        )

    def read(self, model: FactorModel) -> dict[int, Reading]:
        """Return each trade's reading in the current market, from today's reading and the curves' and vols' moves."""
        contracts: dict[int, Contract] = {
            number: with_market_values(self._today[number].contract, values)
            for number, values in self._flows.read().items()
        }
        quoted = {}
        if self._reader.targets is not None:
            oas = spread.value() if (spread := self._reader.model.curves.oas) else 0.0
            moved = [
                (contracts[number], _with_curves(self._fitted[number].targets, values, oas))
                for number, values in self._legs.read().items()
            ]
            quoted = dict(
                zip(self._fitted, quoted_targets(moved, model, self._reader.targets.vols), strict=True)
            )
        return {
            number: self._today[number]._replace(contract=contract, targets=quoted.get(number))
            for number, contract in contracts.items()
        }


def _with_curves(targets: Targets, values: Floats, oas: float) -> Targets:
    """Return the targets with these values for their legs' terms, under an engine that has this spread."""
    legs, swaps = targets.legs, targets.swaps
    if isinstance(swaps, OwnSwaps) and swaps.oas != oas:
        swaps = swaps._replace(oas=oas)
    return targets._replace(legs=legs._replace(flows=legs.flows._replace(value=values)), swaps=swaps)


class _Curve(NamedTuple):
    """One curve's part in `_Products`. The last three fields have an entry for each link."""

    # This returns the logs of the curve's discount factors on the days that matter.
    read: Callable[[], Floats]
    today: Floats
    days: Ints  # These are indices into those days.
    terms: Ints
    powers: Floats


class _Products:
    """Some trades' values, which are products of powers of discount factors. The `inputs` are the logs of those.

    A link's weight is the derivative of a value to a log, which is the value times the power.
    """

    def __init__(self, inputs: Sequence[MarketInputs], today: Mapping[int, Floats]) -> None:
        self._slices = dict(zip(today, consecutive_slices(map(len, today.values())), strict=True))
        self._values = np.concatenate([np.empty(0), *today.values()])
        starts = np.zeros(max(today, default=0) + 1, np.int64)
        starts[list(today)] = [own.start for own in self._slices.values()]
        self._curves: list[_Curve] = []
        for _, read, links in inputs:
            wanted, days = np.unique(links.inputs, return_inverse=True)
            terms = starts[links.trades] + links.numbers
            powers = links.weights / np.where(links.weights == 0, 1.0, self._values[terms])
            self._curves.append(_Curve(partial(read, wanted), read(wanted), days, terms, powers))

    def read(self) -> dict[int, Floats]:
        """Return each trade's values under the curves as they stand."""
        exponents = np.zeros(len(self._values))
        for read, today, days, terms, powers in self._curves:
            exponents += sums_by(terms, powers * (read() - today)[days], len(exponents))
        values = self._values * np.exp(exponents)
        return {number: values[own] for number, own in self._slices.items()}
