"""A list of helpers with their quotes, as plain data. Those that cannot be fitted are named."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._analytics.calibration.basket import Basket, make_basket
from ql_fgt._analytics.calibration.quotes import Quotes, stack_formulas
from ql_fgt._base.errors import FgtError
from ql_fgt._readers.bindings import native
from ql_fgt._readers.helpers.caps import cap_arguments
from ql_fgt._readers.helpers.instruments import Instrument
from ql_fgt._readers.helpers.reading import naming, read_helper, typed_helper
from ql_fgt._readers.helpers.swaptions import probed_error_type
from ql_fgt._readers.models import ModelReader

MAX_HELPERS = 10_000
_ACCURACY = 1e-8  # of a model price, relative to the market's; what is reached is usually far better
_LEAST_TIME_VALUE = 1e-12  # per unit of nominal; less is lost in the rounding of the cash flows
# By whether the vol is normal: the range that markets have quoted, and the most that is accepted.
_USUAL_VOLS = {True: (2e-4, 0.05), False: (0.02, 3.0)}
_LARGEST_VOL = {True: 0.15, False: 5.0}
_UNITS = {
    True: "a normal vol of 75 bp is 0.0075",
    False: "a lognormal vol of 20% is 0.2, and a normal vol needs the helper's type to be ql.Normal",
}
_OTHER_CURVE = "The market price is discounted on another curve than the model's"


class QuotedBasket(NamedTuple):
    basket: Basket
    quotes: Quotes
    labels: list[str]
    notes: list[str]  # about helpers that can be fitted, but may not be what the caller meant


def read_basket(helpers: Iterable[Any], model: ModelReader) -> QuotedBasket:
    given = list(helpers) if isinstance(helpers, Iterable) else []
    if not 1 <= len(given) <= MAX_HELPERS:
        raise FgtError(f"`helpers` must be a list of 1 to {MAX_HELPERS:,} calibration helpers")
    instruments, names, volatilities, error_types = [], [], [], []
    for place, untyped in enumerate(given):
        with naming(f"helper {place}"):
            helper = typed_helper(untyped)
            volatility = native.QuoteHandle_value(native.BlackCalibrationHelper_volatility(helper.this).this)
            instrument = read_helper(helper, model)
        names.append(f"helper {place} ({instrument.label})")
        with naming(names[-1]):
            _check_quote(instrument, volatility)
            is_cap = isinstance(helper, ql.CapHelper)
            error_type = cap_arguments(helper).errorType if is_cap else probed_error_type(helper, model)
        error_types.append(error_type)
        instruments.append(instrument)
        volatilities.append(volatility)
    formulas = stack_formulas([instrument.formula for instrument in instruments])
    with np.errstate(divide="ignore", over="ignore"):  # by a price of zero, which is refused next
        quotes = Quotes(formulas, np.array(volatilities), np.array(error_types))
    accuracies = []
    for place, instrument in enumerate(instruments):
        if not quotes.vegas[place] * volatilities[place] > _LEAST_TIME_VALUE * instrument.nominal:
            raise FgtError(
                f"{names[place]} has next to no time value, so it says nothing of the model: check its "
                f"strike (3% is 0.03) and its vol ({_UNITS[instrument.formula.normal]}), or leave it out"
            )
        accuracies.append(max(_ACCURACY * quotes.prices[place], instrument.rounding()))
    basket = make_basket([instrument.options for instrument in instruments], accuracies)
    labels = [instrument.label for instrument in instruments]
    return QuotedBasket(basket, quotes, labels, _notes(names, instruments, volatilities))


def _check_quote(instrument: Instrument, volatility: float) -> None:
    normal = instrument.formula.normal
    if instrument.has_expired():
        raise FgtError("it expires today or has expired: leave it out")
    if not volatility > 0:
        raise FgtError(f"its vol is {volatility}: give a positive one")
    if volatility > _LARGEST_VOL[normal]:
        raise FgtError(f"its vol of {volatility:g} looks like the wrong unit: {_UNITS[normal]}")


def _notes(names: list[str], instruments: list[Instrument], volatilities: list[float]) -> list[str]:
    """One sentence for each kind of likely mistake."""
    found: dict[str, list[str]] = {}
    for name, instrument, volatility in zip(names, instruments, volatilities, strict=True):
        normal = instrument.formula.normal
        if not _USUAL_VOLS[normal][0] <= volatility <= _USUAL_VOLS[normal][1]:
            found.setdefault(f"A vol looks like the wrong unit ({_UNITS[normal]})", []).append(name)
        formulas = instrument.formula, instrument.on_model_curve
        annuity, own_annuity = (sum(option.annuity for option in formula.options) for formula in formulas)
        if abs(own_annuity / annuity - 1) > 1e-6:
            found.setdefault(_OTHER_CURVE, []).append(name)
    return [
        f"{mistake} in {', '.join(named[:3])}{f' and {len(named) - 3} more' if len(named) > 3 else ''}."
        for mistake, named in found.items()
    ]
