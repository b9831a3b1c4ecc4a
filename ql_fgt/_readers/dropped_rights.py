"""The warning for a right that is decided today, which QuantLib's rules leave out of the price."""

from typing import Any

from ql_fgt._base.errors import FgtError
from ql_fgt._base.warning import FgtConventionWarning, warn
from ql_fgt._induction.method import Induction
from ql_fgt._readers.market import counting_by, iso
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.trades.reading import read_contract
from ql_fgt._readers.trades.trade import Reading
from ql_fgt._risk.pricing import Pricing

_SIZING = Induction(tolerance=1e-7)
_SMALLEST_GAIN = 1e-6  # of the nominal: five times what the two prices' errors can add up to


def warn_if_exercised(instrument: Any, reading: Reading, model: ModelReader) -> None:
    """Warn, with its value, if the right that this reading has dropped would be exercised."""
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
    """`gain` is what the right would add to the value, and `rule` is a sentence on why it is left out."""
    warn(
        FgtConventionWarning,
        f"{_left_out(today)} although it would be exercised, which would change the value by {gain:+.4g}. {rule}",
    )


def _left_out(today: int) -> str:
    return f"a right that is decided today, {iso(today)}, is left out of the price"


def _gain(full: Reading, today: int, priced: Reading, model: ModelReader) -> float:
    """The value with today's rights less that without them, both under the model that gives the price."""
    factors = Pricing(_SIZING).model(priced.job(model.factor_model()))
    later = full.with_rights([right for right, day in enumerate(full.days) if day > today])
    return float(_SIZING.value(full.contract, factors).npv - _SIZING.value(later.contract, factors).npv)
