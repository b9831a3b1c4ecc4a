"""Swaptions and caps with their market quotes: what every fit is given.

An option on flows worth V, where a unit of strike is worth the annuity A, has  V = side * A * (forward - strike).
So when V and A move, the forward moves as V / (side * A) does, and no curve need be read again.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints, joined, sums_by
from ql_fgt._fit.europeans import Europeans, joined_europeans, merged_europeans
from ql_fgt._fit.formulas import Formulas, joined_formulas
from ql_fgt._model.contract import Flows
from ql_fgt._model.shapes import MergedFlows
from ql_fgt._model.shifts import shift_exponents

# A term below this fraction of the largest is only the rounding that a telescoping floating leg leaves.
_ROUNDING = 1e-15


class Annuity(NamedTuple):
    """The payments of a fixed rate of 1, as the model discounts them."""

    values: Floats
    times: Floats

    def total(self, shift: float = 0.0) -> float:
        """Return their value today, after a parallel shift of the continuous zero rates."""
        return float(self.values @ np.exp(-shift * self.times))


class QuotedOptions(NamedTuple):
    """Instruments that the model prices as `europeans`, and the market by `formulas`, option for option."""

    europeans: Europeans
    annuities: Floats  # (terms,) each term's part in its option's annuity
    formulas: Formulas
    # The shape is (instruments,). These are standard deviations if the formulas' times are 1, as in the bootstrap.
    volatilities: Floats

    @property
    def instrument_of_option(self) -> Ints:
        """The index of the instrument that each option belongs to, shape (options,)."""
        offsets = self.formulas.offsets
        return np.arange(len(self.volatilities)).repeat(offsets[1:] - offsets[:-1])

    def totals(self, by_option: Floats) -> Floats:
        """Return each instrument's sum of a number for each option."""
        return sums_by(self.instrument_of_option, by_option, len(self.volatilities))

    def rounding(self) -> Floats:
        """Return a price accuracy for each instrument that is safely above the rounding in its cash flows."""
        return 1e-14 * self.totals(self.europeans.totals(np.abs(self.europeans.flows.value)))

    def option_accuracies(self, accuracies: Floats) -> Floats:
        """Return each option's accuracy, which is an equal share of its instrument's."""
        instrument = self.instrument_of_option
        return np.asarray(accuracies[instrument] / np.diff(self.formulas.offsets)[instrument])

    def restruck(self, change: float) -> "QuotedOptions":
        """Return the same options with this much added to every strike."""
        europeans, formulas = self.europeans, self.formulas
        values = europeans.flows.value - change * formulas.side[europeans.option_of_term] * self.annuities
        return self._replace(
            europeans=europeans.with_values(values),
            formulas=formulas._replace(strike=formulas.strike + change),
        )

    def shifted(self, shift: float) -> "QuotedOptions":
        """Return the options after a parallel shift of all curves' continuous zero rates, at the same vols."""
        europeans, flows, formulas = self.europeans, self.europeans.flows, self.formulas
        growths = np.exp(shift * shift_exponents(flows))
        values, annuities = flows.value * growths, self.annuities * growths
        old, new = europeans.totals(self.annuities), europeans.totals(annuities)
        move = formulas.side * (europeans.totals(values) / new - europeans.totals(flows.value) / old)
        formulas = formulas._replace(annuity=formulas.annuity * new / old, forward=formulas.forward + move)
        return QuotedOptions(europeans.with_values(values), annuities, formulas, self.volatilities)

    def advanced(self, time: float, discount: float) -> "QuotedOptions":
        """Return the options seen from `time`, if today's forward rates come true. The vols have their own clock."""
        first_term, expiry, (value, payment, start, end, power) = self.europeans
        flows = MergedFlows(value / discount, payment - time, start - time, end - time, power)
        return QuotedOptions(
            Europeans(first_term, np.maximum(expiry - time, 0.0), flows),
            self.annuities / discount,
            self.formulas._replace(annuity=self.formulas.annuity / discount),
            self.volatilities,
        )


def joined_flows(*parts: Flows) -> Flows:
    """Return several sets of flows laid end to end."""
    return Flows._make(map(joined, zip(*parts, strict=True)))


def quoted_instrument(
    options: Sequence[tuple[float, Flows, Annuity]], formula: Formulas, volatility: float
) -> QuotedOptions:
    """Return one instrument, from the expiry, the delivered flows and the annuity of each of its options."""
    parts, annuities = [], []
    for _, flows, (values, times) in options:
        zeros, rights = np.zeros(len(times)), np.zeros(len(times), np.int64)
        parts.append(joined_flows(flows, Flows(zeros, times, times, times, zeros, zeros, rights, rights)))
        annuities += [np.zeros(len(flows.value)), values]
    flows, option = joined_flows(*parts), np.arange(len(parts)).repeat([len(part.value) for part in parts])
    expiry = np.array([expiry for expiry, _, _ in options], float)
    europeans, rows = merged_europeans(expiry, flows, option, np.arange(len(option)), flows.value)
    merged = sums_by(rows, np.concatenate(annuities), len(europeans.flows.value))
    kept = (np.abs(europeans.flows.value) > _ROUNDING * np.abs(flows.value).max(initial=0.0)) | (merged != 0)
    first_term = np.append(0, kept.cumsum())[europeans.first_term]
    europeans = Europeans(first_term, expiry, MergedFlows(*(column[kept] for column in europeans.flows)))
    return QuotedOptions(europeans, merged[kept], formula, np.array([volatility], float))


def joined_options(parts: Sequence[QuotedOptions]) -> QuotedOptions:
    """Return several sets of quoted instruments laid end to end."""
    europeans, annuities, formulas, volatilities = zip(*parts, strict=True)
    return QuotedOptions(
        joined_europeans(europeans),
        np.concatenate(annuities),
        joined_formulas(formulas),
        np.concatenate(volatilities),
    )
