"""A calibration helper: a quoted instrument, with the way its error is measured and its strike is set."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ql_fgt._fit.least_squares.helper_errors import Quotes
from ql_fgt._fit.quoted_options import Annuity, QuotedOptions, joined_options


class FairStrike(NamedTuple):
    """A strike that follows the market: the fixed rate, on this annuity, that is worth the floating payments."""

    rate: float
    annuity: Annuity


class Helper(NamedTuple):
    """One quoted swaption or cap. `fair_strike` is set if its strike moves with the market."""

    quoted: QuotedOptions  # This holds exactly one instrument.
    error_type: int
    fair_strike: FairStrike | None = None

    @property
    def volatility(self) -> float:
        """The quoted vol."""
        return float(self.quoted.volatilities[0])

    @property
    def normal(self) -> bool:
        """Whether the vol is normal, as opposed to shifted lognormal."""
        return bool(self.quoted.formulas.normal[0])

    def shifted(self, shift: float) -> "Helper":
        """Return the helper after a parallel shift of all curves, at the same vol."""
        quoted = self.quoted.shifted(shift)
        if self.fair_strike is not None:
            rate, annuity = self.fair_strike
            before = _floating_value(self.quoted, rate) / annuity.total()
            quoted = quoted.restruck(_floating_value(quoted, rate) / annuity.total(shift) - before)
        return self._replace(quoted=quoted)


def _floating_value(quoted: QuotedOptions, strike: float) -> float:
    """Return the value of the floating payments, given the strike that the options' flows hold."""
    values = quoted.europeans.totals(quoted.europeans.flows.value)
    return float(quoted.formulas.side @ values + strike * quoted.annuities.sum())


def joined_helpers(helpers: Sequence[Helper]) -> tuple[QuotedOptions, Quotes]:
    """Return the helpers as one basket, and the measure of its errors."""
    basket = joined_options([helper.quoted for helper in helpers])
    error_types = np.array([helper.error_type for helper in helpers])
    return basket, Quotes(basket.formulas, basket.volatilities, error_types)
