"""`ql.CompositeInstrument` with components that our engines price.

C++ cannot price those, so each composite's proxy lists its components, and the sum is taken here whenever
one of them has one of our engines. Any other composite is left to QuantLib.
"""

from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._plugin.binding import active_binding, find_binding, is_frozen
from ql_fgt._plugin.multi_leg_option import MultiLegOption
from ql_fgt._plugin.patches.registry import Original, patch
from ql_fgt._readers.bindings import forward_every_notification


def _components(composite: Any) -> list[tuple[Any, float]]:
    components: list[tuple[Any, float]] = vars(composite).setdefault("_fgt_components", [])
    return components


def _needs_us(instrument: Any) -> bool:
    if isinstance(instrument, ql.CompositeInstrument):
        if is_frozen(instrument) and "_fgt_sum" in vars(instrument):
            return True
        return any(_needs_us(component) for component, _ in _components(instrument))
    return isinstance(instrument, MultiLegOption) or active_binding(instrument) is not None


@patch(ql.CompositeInstrument, "add", "subtract")
def _add(original: Original, composite: Any, instrument: Any, multiplier: float = 1.0) -> None:
    original(composite, instrument, multiplier)
    find_binding(instrument)  # so that this proxy keeps it alive
    _components(composite).append((instrument, multiplier if original.__name__ == "add" else -multiplier))


def _sum(composite: Any) -> float:
    if "_fgt_sum" not in vars(composite):
        forward_every_notification(composite)
    composite._fgt_sum = sum(multiplier * part.NPV() for part, multiplier in _components(composite))
    return float(composite._fgt_sum)


@patch(ql.CompositeInstrument, "NPV")
def _npv(original: Original, composite: Any) -> Any:
    if not _needs_us(composite):
        vars(composite).pop("_fgt_sum", None)
        return original(composite)
    if not is_frozen(composite):
        return _sum(composite)
    if "_fgt_sum" not in vars(composite):
        raise FgtError("NPV not provided: the composite was frozen before it was priced with these engines")
    return float(composite._fgt_sum)


@patch(ql.CompositeInstrument, "recalculate")
def _recalculate(original: Original, composite: Any) -> None:
    vars(composite).pop("_fgt_sum", None)
    if _needs_us(composite):
        _sum(composite)
    else:
        original(composite)


@patch(ql.CompositeInstrument, "isExpired")
def _is_expired(original: Original, composite: Any) -> Any:
    if _needs_us(composite):
        return all(part.isExpired() for part, _ in _components(composite))
    return original(composite)
