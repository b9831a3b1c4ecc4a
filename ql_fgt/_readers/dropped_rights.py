"""Warns when QuantLib's rules leave out of the price a right that is decided today and is in the money."""

from typing import Any

from ql_fgt._base.errors import FgtError
from ql_fgt._base.warning import FgtConventionWarning, warn
from ql_fgt._induction.method import Induction
from ql_fgt._readers.market import counting_by, iso
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.trades.reading import read_contract
from ql_fgt._readers.trades.trade import Reading
from ql_fgt._risk.pricing import Pricing

_ROUGH_METHOD = Induction(tolerance=1e-7)
_SMALLEST_GAIN = 1e-6  # This share of the nominal is five times the largest combined error of the two prices.


def warn_if_exercised(instrument: Any, reading: Reading, model: ModelReader) -> None:
    """Warn if today's right, which the reading leaves out, would be exercised. The warning gives its value."""
    cutoffs = model.market().cutoffs
    today = cutoffs.trade_day
    try:
        with counting_by(cutoffs._replace(first_live_day=today, settles_at_once=True)):
            gain = _gain(read_contract(instrument, model), today, reading, model)
    except FgtError as error:
        warn(
            FgtConventionWarning,
            f"{_left_out(today)}, and may be in the money. {reading.dropped_today}. It could not be valued: {error}",
        )
        return
    if abs(gain) > _SMALLEST_GAIN * reading.contract.nominal:
        warn_of_dropped_right(today, gain, reading.dropped_today)


def warn_of_dropped_right(today: int, gain: float, rule: str) -> None:
    """Warn that today's right is left out.

    `gain` is the value that it would add, and `rule` says why it is left out.
    """
    warn(
        FgtConventionWarning,
        f"{_left_out(today)} although it would be exercised, which would change the value by {gain:+.4g}. {rule}",
    )


def _left_out(today: int) -> str:
    """Return the clause with which both warnings begin."""
    return f"a right that is decided today, {iso(today)}, is left out of the price"


def _gain(full: Reading, today: int, priced: Reading, model: ModelReader) -> float:
    """Return the value with today's rights minus the value without them, both under the pricing model."""
    factors = Pricing(_ROUGH_METHOD).model(priced.job(model.factor_model()))
    later = full.with_rights([right for right, day in enumerate(full.days) if day > today])
    return float(
        _ROUGH_METHOD.value(full.contract, factors).npv - _ROUGH_METHOD.value(later.contract, factors).npv
    )
