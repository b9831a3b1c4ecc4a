"""The choice between exercising a right and holding on, and the level of rates at which the two are worth the same."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.errors import FgtError
from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.contract import NO_FLOWS, Contract, Flows
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.held import held_value
from ql_fgt._model.shifts import advanced, shifted_in_parallel

# The search for a break-even tries these shifts to either side, from 25 bp up to 16%.
_SHIFTS = 0.0025 * 2.0 ** np.arange(7)
_SHIFT_ACCURACY = 1e-8
_NOISE = 4.0  # The sign of a gain below this multiple of the tolerance cannot be trusted.


class Choice(NamedTuple):
    """The whole contract's value to its holder on a right's date, in the money of that date."""

    exercise_value: float
    hold_value: float


class Decision:
    """One right of a contract on its date, if today's forward rates come true.

    `discount` is today's discount factor to that date. The model's parameters do not change with a shift.

    Attributes:
        contract: What is left of the contract on that date, which is its time 0.
    """

    def __init__(
        self, contract: Contract, model: FactorModel, right: int, discount: float, tolerance: float
    ) -> None:
        time = float(contract.times[right])
        later = np.arange(np.searchsorted(contract.times, time, side="right"), len(contract.times))
        self.contract = _without_the_past(
            advanced(contract.with_rights(np.append(right, later)), time, discount)
        )
        self.model = model._replace(breaks=model.breaks - time)
        self._owner, self._tolerance = int(contract.owners[right]), tolerance

    def choice(self) -> Choice:
        """Return the contract's value if the right is exercised, and its value if it is not."""
        held, (delivered, waiting) = held_value(self.contract, self.model), self._option_values(0.0)
        return Choice(held + delivered, held + waiting)

    def gain(self, shift: float = 0.0) -> float:
        """Return what the right's owner gains by exercising, after a parallel shift of the curves on its date."""
        delivered, waiting = self._option_values(shift)
        return self._owner * (delivered - waiting)

    def break_even_shift(self, guess: float = 0.0) -> float:
        """Return a shift near `guess` at which `gain` changes sign, or NaN if there is none within 16%."""
        from scipy.optimize import brentq  # This is imported late because the import is slow.

        gain = cache(self.gain)
        bracket = _bracket(gain, guess, _NOISE * self._tolerance * self.contract.nominal)
        return math.nan if bracket is None else float(brentq(gain, *bracket, xtol=_SHIFT_ACCURACY))

    def _option_values(self, shift: float) -> tuple[float, float]:
        """Return the value of what the right delivers, and that of the later rights."""
        option = shifted_in_parallel(self.contract._replace(held=NO_FLOWS, held_coupons=()), shift)
        delivered = option._replace(
            held=_selected(option.flows, (option.flows.first <= 0) & (option.flows.last >= 0)),
            held_coupons=tuple(coupon for coupon in option.coupons if coupon.first <= 0 <= coupon.last),
        )
        later = option.with_rights(np.arange(1, len(option.times)))
        return held_value(delivered, self.model), Valuation(later, self.model, self._tolerance).npv


def _bracket(gain: Callable[[float], float], start: float, noise: float) -> tuple[float, float] | None:
    """Return two shifts whose gains have opposite signs. The side on which the gain nears zero is searched first."""
    down, up = (gain(start + side * _SHIFTS[0]) for side in (-1, 1))
    for side in (-1, 1) if abs(down) < abs(up) else (1, -1):
        inner = start - side * _SHIFTS[0]
        for outer in (start + side * _SHIFTS).tolist():
            try:
                if abs(gain(outer)) <= noise:
                    continue
            except FgtError:  # Rates this far out cannot be priced.
                break
            if gain(inner) * gain(outer) <= 0:
                return inner, outer
            inner = outer
    return None


def _without_the_past(contract: Contract) -> Contract:
    """Return the contract without what it has paid by time 0, and with the rates that were set before then frozen."""

    def with_rates_set(flows: Flows) -> Flows:
        return flows._replace(power=np.where((flows.fixing < 0) & (flows.start < 0), 0.0, flows.power))

    return contract._replace(
        flows=with_rates_set(contract.flows),
        held=with_rates_set(_selected(contract.held, contract.held.payment > 0)),
        held_coupons=tuple(coupon for coupon in contract.held_coupons if coupon.payment > 0),
    )


def _selected(flows: Flows, mask: NDArray[np.bool_]) -> Flows:
    """Return the flows at which the mask is True."""
    return Flows._make(column[mask] for column in flows)
