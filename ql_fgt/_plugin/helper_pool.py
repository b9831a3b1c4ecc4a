"""Prices in one batch the helpers that an optimiser asks for one by one."""

from dataclasses import dataclass
from weakref import WeakValueDictionary

import numpy as np

from ql_fgt._base.errors import FgtError
from ql_fgt._fit.europeans import EuropeanPrices
from ql_fgt._fit.formulas import formula_prices, implied_volatilities, joined_formulas
from ql_fgt._fit.quoted_options import joined_options
from ql_fgt._model.factors import FactorModel
from ql_fgt._readers.bindings import Watch, address
from ql_fgt._readers.helpers.helper_reading import HelperReading
from ql_fgt._readers.models import ModelReader


@dataclass(frozen=True, eq=False)
class Item:
    """One reading of one helper, and the absolute accuracy that its price needs."""

    instrument: HelperReading
    accuracy: float


class _Batch:
    """Several helpers joined into arrays, so that they are priced in one call."""

    def __init__(self, items: list[Item]) -> None:
        self.items = items
        self._basket = joined_options([item.instrument.quoted for item in items])
        self._accuracies = self._basket.option_accuracies(np.array([item.accuracy for item in items]))
        self._formulas = joined_formulas([item.instrument.on_model_curve for item in items])
        self._guesses = np.full(len(items), 0.008)  # The inversion starts from a typical normal vol.
        intrinsic = formula_prices(self._formulas, np.zeros(len(items)))[0]
        self._least = intrinsic - [item.accuracy for item in items]

    def volatilities(self, model: FactorModel) -> dict[Item, float]:
        """Return the normal vol that gives each item's model price. It is NaN if there is no price or no such vol."""
        prices = self._basket.totals(
            EuropeanPrices.under(model, self._basket.europeans, self._accuracies).prices
        )
        prices[prices < self._least] = np.nan
        volatilities = implied_volatilities(self._formulas, prices, self._guesses)
        return dict(zip(self.items, volatilities.tolist(), strict=True))


class Pool:
    """The helpers of one model. When the model changes, all that were asked for last time are priced together."""

    def __init__(self, reader: ModelReader) -> None:
        self._reader, self._watch = reader, Watch([reader.model, reader.curve])
        self._model: FactorModel | None = None
        self._batch: _Batch | None = None
        self._asked: dict[Item, None] = {}
        self._volatilities: dict[Item, float] = {}

    def forget(self) -> None:
        """Drop the cached model, so that the next request reads its parameters and prices again."""
        self._model = None

    def volatility(self, item: Item) -> float:
        """Return the normal vol at which `item.instrument.on_model_curve` gives the model's price."""
        model = self._model
        if model is None or self._watch.changed:
            model = self._start_round(item)
        self._asked[item] = None
        volatility = self._volatilities.get(item)
        if volatility is None:
            volatility = self._volatilities[item] = _Batch([item]).volatilities(model)[item]
        if not volatility >= 0:
            raise FgtError(
                f"the helper {item.instrument.label} cannot be priced to the engine's tolerance at the "
                f"parameters {self._reader.params()}: constrain the calibration, or loosen `tolerance`"
            )
        return volatility

    def _start_round(self, first: Item) -> FactorModel:
        """Return the model at its new parameters. If `first` was in the last round, price that round's items again."""
        model, expected = self._reader.parameterisation().model(self._reader.params()), list(self._asked)
        volatilities = {}
        if first in self._asked:
            if self._batch is None or self._batch.items != expected:
                self._batch = _Batch(expected)
            volatilities = self._batch.volatilities(model)
        self._model, self._asked, self._volatilities = model, {}, volatilities
        self._watch.reset()
        return model


# The key is the C++ model's address. A pool keeps its model alive, and its helpers keep the pool alive.
_POOLS: "WeakValueDictionary[int | None, Pool]" = WeakValueDictionary()


def pool_of(reader: ModelReader) -> Pool:
    """Return the pool of this reader's model, creating it if there is none."""
    pool = _POOLS.get(key := address(reader.model))
    if pool is None:
        pool = _POOLS[key] = Pool(reader)
    return pool
