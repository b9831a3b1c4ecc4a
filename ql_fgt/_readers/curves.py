"""The curves that an engine prices on.

With a discount curve D and a spread s, a payment on day T is discounted to the model's reference date T0 by

    D(T) / D(T0) * exp(-s t),    where t is the time to T on the clock of the model's curve.

The model's factors move D as they move the model's own curve, so the lower layers need not know of D or s.
"""

import math
from typing import Any, NamedTuple

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._readers.bindings import address, native, owned
from ql_fgt._readers.market import Dates, Discounts, Times, iso

# Defaulted bonds trade at spreads of 100% or 200%. A larger value was meant as basis points.
_LARGEST_OAS = 5.0


class Curves(NamedTuple):
    """The handles that an engine prices on. As in QuantLib, an empty `discount` or `oas` is ignored until linked."""

    # The model's curve converts dates to times. The handle may point into the model, so keep the model alive too.
    own: Any
    discount: Any = None
    oas: Any = None

    @property
    def observables(self) -> list[Any]:
        """The handles that were given, including any that are still empty."""
        return [handle for handle in self if handle is not None]

    def identity(self) -> tuple[int | None, ...]:
        """Return a key that two engines share if their handles lead to the same curves and quote."""
        return tuple(address(handle.currentLink()) if handle else None for handle in self)

    def discounting(self) -> Any:
        """Return the handle of the discount curve, without the spread."""
        return self.discount or self.own

    def as_handle(self) -> Any:
        """Return a discount curve with the spread, for QuantLib's own engines.

        It measures the spread's time with the discount curve's day counter, not the model's, so it may differ a little.
        """
        if not self.oas:
            return self.discounting()
        spreaded = ql.ZeroSpreadedTermStructure(self.discounting(), self.oas)
        spreaded.enableExtrapolation()
        return ql.YieldTermStructureHandle(spreaded)

    def discounts(self, dates: Dates, times: Times) -> Discounts:
        """Return the current discount factors, with the spread. `times` are those of the model's curve."""
        if self.discount or self.oas:
            return _AdjustedDiscounts(self, dates, times)
        return Discounts(self.own, dates, "the model's curve")


def checked_curves(own: Any, discount_curve: Any, oas: Any) -> Curves:
    """Return the `Curves` for an engine's arguments, or raise FgtError if one is not a handle."""
    if not isinstance(discount_curve, ql.YieldTermStructureHandle | None):
        raise FgtError(
            f"`discount_curve` must be a handle, not {type(discount_curve).__name__}: "
            "write discount_curve=ql.YieldTermStructureHandle(curve)"
        )
    if not isinstance(oas, ql.QuoteHandle | None):
        raise FgtError(
            f"`oas` must be a quote handle, not {type(oas).__name__}: "
            "for 50 bp write oas=ql.QuoteHandle(ql.SimpleQuote(0.005))"
        )
    return Curves(own, owned(discount_curve), owned(oas))


class _AdjustedDiscounts(Discounts):
    """The discount factors D(T) / D(T0) * exp(-s t). Each call of `of_days` reads the curve and the quote again."""

    def __init__(self, curves: Curves, dates: Dates, times: Times) -> None:
        self._handle, self._spread, self._clock, self._days = curves.discounting(), curves.oas, times, dates
        self._label = "`discount_curve`" if curves.discount else "the model's curve"
        super().__init__(self._handle, dates, self._label)
        start = native.Date_serialNumber(
            native.YieldTermStructureHandle_referenceDate(self._handle.this).this
        )
        if start > times.reference:
            raise FgtError(
                f"`discount_curve` starts on {iso(start)}, after the model's curve on {iso(times.reference)}: "
                "give them one reference date"
            )

    def __missing__(self, day: int) -> float:
        discount = self[day] = self.of_days([day])[0]
        return discount

    def of_days(self, days: list[int]) -> list[float]:
        plain = Discounts(self._handle, self._days, self._label)
        start, *discounts = plain.of_days([self._clock.reference, *days])
        spread, times = self._checked_spread(), self._clock.of_days(days)
        return [d / start * math.exp(-spread * time) for d, time in zip(discounts, times, strict=True)]

    def _checked_spread(self) -> float:
        """Return the spread's current value, or 0 if there is none. Raise FgtError if it is not a plausible rate."""
        if not self._spread:
            return 0.0
        spread: float = self._spread.value() if self._spread.isValid() else math.nan
        if not abs(spread) < _LARGEST_OAS:
            raise FgtError(f"the `oas` quote is {spread}: give it a rate, such as 0.005 for 50 bp")
        return spread
