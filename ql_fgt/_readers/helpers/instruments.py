"""A calibration helper as plain data."""

import math
from typing import Any, NamedTuple

from ql_fgt._fit.least_squares.basket import European, rounding
from ql_fgt._fit.least_squares.quotes import Formula


class Instrument(NamedTuple):
    """A helper's swaption or cap in the market as it stands. The quoted vol plays no part."""

    label: str
    nominal: float
    options: list[European]  # what the model prices
    formula: Formula  # the helper's `blackPrice`
    on_model_curve: Formula  # the price by QuantLib's Bachelier engine on the reader's `nearest_curve`
    observables: list[Any]  # with the model's curve, all that this depends on

    def has_expired(self) -> bool:
        return not any(option.root_time for option in self.formula.options)

    def rounding(self) -> float:
        return rounding(self.options)


def root_time(day: int, today: int) -> float:
    """Helpers measure the time to expiry by Actual/365 from the evaluation date, whatever their curve does."""
    return math.sqrt(max(day - today, 0) / 365)


def swaption_label(days_to_expiry: int, days_of_swap: int) -> str:
    return f"{tenor_text(days_to_expiry)} x {tenor_text(days_of_swap)}"


def tenor_text(days: int) -> str:
    months = round(days / 30.4375)
    if months < 1:
        return f"{days}d"
    return f"{months}m" if months % 12 else f"{months // 12}y"
