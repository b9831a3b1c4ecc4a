"""Lets `ql.CompositeInstrument` hold parts that our engines price."""

from contextlib import suppress
from numbers import Real
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._plugin.binding import find_binding
from ql_fgt._plugin.composite import BUILD_AFTER_IMPORT, composite_of, note_empty, summed_here
from ql_fgt._plugin.own_instrument import OwnInstrument
from ql_fgt._plugin.patches.registry import Original, patch


@patch(ql.CompositeInstrument, "__init__")
def _construct(original: Original, proxy: Any) -> None:
    """Build the composite, and start its record of components."""
    original(proxy)
    note_empty(proxy)


@patch(ql.CompositeInstrument, "add", "subtract")
def _add(original: Original, proxy: Any, instrument: Any, multiplier: float = 1.0) -> None:
    """Record a component, with a negative multiplier for `subtract`, and pass it on to QuantLib."""
    if not isinstance(instrument, ql.Instrument) or not isinstance(multiplier, Real):
        original(proxy, instrument, multiplier)  # QuantLib raises its own error for these arguments.
    composite, sign = composite_of(proxy), 1.0 if original.__name__ == "add" else -1.0
    is_ours = find_binding(instrument) is not None or isinstance(instrument, OwnInstrument)
    # The component is recorded first, because observers may ask for the NPV during the original call.
    composite.add(instrument, sign * multiplier, is_ours=is_ours)
    original(proxy, instrument, float(multiplier))


@patch(ql.CompositeInstrument, "NPV")
def _npv(original: Original, proxy: Any) -> Any:
    """Return the sum in Python if a component has had one of our engines, and otherwise QuantLib's NPV."""
    if (composite := summed_here(proxy)) is not None:
        return composite.npv()
    try:
        return original(proxy)
    except RuntimeError as error:
        if "wrong argument type" not in str(error):
            raise
        raise FgtError(f"{error}. If a part has an FGT engine, {BUILD_AFTER_IMPORT}") from error


@patch(ql.CompositeInstrument, "recalculate")
def _recalculate(original: Original, proxy: Any) -> None:
    """Sum the composite again, in Python if need be, and notify its observers."""
    if (composite := summed_here(proxy)) is None:
        original(proxy)
        return
    try:
        composite.recalculate()
    finally:
        with suppress(RuntimeError):  # A placeholder engine fails, but QuantLib still notifies the observers.
            original(proxy)


@patch(ql.CompositeInstrument, "isExpired")
def _is_expired(original: Original, proxy: Any) -> Any:
    """Return whether every component has expired, asking them in Python if the composite is summed there."""
    composite = summed_here(proxy)
    return original(proxy) if composite is None else composite.is_expired()
