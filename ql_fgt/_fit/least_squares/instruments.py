"""A calibration instrument with its quote, and the same instrument in a moved market, without the curves.

An option on flows worth V, where a unit of strike is worth the annuity A, has  V = side * A * (forward - strike).
So when V and A move, the forward moves as V / (side * A) does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._fit.least_squares.basket import Basket, European, european, make_basket, rounding
from ql_fgt._fit.least_squares.quotes import Formula, Quotes, stack_formulas
from ql_fgt._model.contract import Flows
from ql_fgt._model.shapes import MergedFlows

_ACCURACY = 1e-8  # of a model price, relative to the market's; what is reached is usually far better


class Annuity(NamedTuple):
    """The payments of a fixed rate of 1, as the model discounts them."""

    values: Floats
    times: Floats

    @property
    def total(self) -> float:
        return float(self.values.sum())

    def shifted(self, shift: float) -> "Annuity":
        return self._replace(values=self.values * np.exp(-shift * self.times))


class FairStrike(NamedTuple):
    """A strike that follows the market: the fixed rate, on this annuity, that is worth the floating payments."""

    rate: float
    annuity: Annuity


class QuotedInstrument(NamedTuple):
    """`options`, `annuities` and the formula's options correspond one to one."""

    options: list[European]
    annuities: list[Annuity]
    formula: Formula
    volatility: float
    error_type: int
    fair_strike: FairStrike | None = None
    skew: float = 0.0  # the slope to the strike of a smile, which moves with the forward
    skew_doubt: float = 0.0  # relative: the smile may move that much more or less than the forward

    def restruck(self, change: float) -> "QuotedInstrument":
        """With this much added to the strike."""
        options, quoted = [], []
        for (expiry, flows), annuity, terms in zip(
            self.options, self.annuities, self.formula.options, strict=True
        ):
            none = np.zeros(len(annuity.times))
            added = -terms.side * change * annuity.values, annuity.times, none, none, none
            value, payment, start, end, power = np.hstack([flows, added])
            rights = np.zeros(len(value), np.int64)
            options.append(european(expiry, Flows(value, payment, start, end, power, end, rights, rights)))
            quoted.append(terms._replace(strike=terms.strike + change))
        return self._replace(options=options, formula=self.formula._replace(options=quoted))

    def shifted(self, shift: float) -> "QuotedInstrument":
        """After a parallel shift of all curves' continuous zero rates."""
        options, annuities, quoted, move = [], [annuity.shifted(shift) for annuity in self.annuities], [], 0.0
        for (expiry, flows), old, new, terms in zip(
            self.options, self.annuities, annuities, self.formula.options, strict=True
        ):
            rates = flows.power * (flows.end - np.maximum(flows.start, 0.0)) - flows.payment
            values = flows.value * np.exp(shift * rates)
            options.append(European(expiry, flows._replace(value=values)))
            move = terms.side * (values.sum() / new.total - flows.value.sum() / old.total)
            quoted.append(
                terms._replace(annuity=terms.annuity * new.total / old.total, forward=terms.forward + move)
            )
        moved = self._replace(
            options=options,
            annuities=annuities,
            formula=self.formula._replace(options=quoted),
            volatility=self.volatility - self.skew * move,
        )
        if not self.fair_strike:
            return moved
        rate, annuity = self.fair_strike
        return moved.restruck(
            moved._floating(rate) / annuity.shifted(shift).total - self._floating(rate) / annuity.total
        )

    def advanced(self, time: float, discount: float) -> "QuotedInstrument":
        """Seen from `time` if today's forward rates come true. The formula's times are the reader's to set."""
        options = []
        for expiry, (value, payment, start, end, power) in self.options:
            flows = MergedFlows(value / discount, payment - time, start - time, end - time, power)
            options.append(European(max(expiry - time, 0.0), flows))
        quoted = [terms._replace(annuity=terms.annuity / discount) for terms in self.formula.options]
        return self._replace(options=options, formula=self.formula._replace(options=quoted))

    def _floating(self, strike: float) -> float:
        """The value of the floating payments, given the strike that the options' flows hold."""
        return sum(
            terms.side * float(option.flows.value.sum()) + strike * annuity.total
            for option, annuity, terms in zip(self.options, self.annuities, self.formula.options, strict=True)
        )


def stack_quotes(instruments: Sequence[QuotedInstrument]) -> Quotes:
    return Quotes(
        stack_formulas([instrument.formula for instrument in instruments]),
        np.array([instrument.volatility for instrument in instruments]),
        np.array([instrument.error_type for instrument in instruments]),
    )


def stack_instruments(instruments: Sequence[QuotedInstrument]) -> tuple[Basket, Quotes]:
    quotes, options = stack_quotes(instruments), [instrument.options for instrument in instruments]
    accuracies = np.maximum(_ACCURACY * quotes.prices, list(map(rounding, options)))
    return make_basket(options, accuracies.tolist()), quotes
