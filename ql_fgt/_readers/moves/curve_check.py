"""Warns if a curve is not as it was after quotes or the evaluation date have been moved and put back."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.warning import FgtRuntimeWarning, warn
from ql_fgt._readers.models import ModelReader

_CHECKED_TIMES, _LAST_CHECKED_TIME = 12, 50.0  # A curve is checked at this many times, up to this many years.
_BOOTSTRAP_NOISE = 1e-9  # This is a thousand times the accuracy to which QuantLib bootstraps a curve.


@contextmanager
def curves_checked(models: Iterable[ModelReader]) -> Iterator[None]:
    """Warn if the curve of any of these models has other discount factors afterwards."""
    distinct = list({model.curves.identity()[0]: model for model in models}.values())
    before = np.array(list(map(_discounts, distinct)))
    yield
    change = np.nan_to_num(np.abs(np.array(list(map(_discounts, distinct))) - before)).max(initial=0.0)
    if change > _BOOTSTRAP_NOISE:
        warn(
            FgtRuntimeWarning,
            "moving the quotes and the evaluation date, and putting them back, has changed the discount factors of "
            f"the model's curve by up to {change:.1e}, and later prices with them. A ql.FittedBondDiscountCurve "
            "settles elsewhere at each fit, so its quote deltas are noisy too: give it a tighter accuracy. A "
            "bootstrapped curve was stale after an earlier change of date under a model, or was built before "
            "`import ql_fgt`: build it again",
        )


def _discounts(model: ModelReader) -> Floats:
    """Return some of the curve's discount factors, or NaNs if it fails. Reading the trades reports such a failure."""
    with suppress(RuntimeError):
        times = np.linspace(0.0, min(model.curve.maxTime(), _LAST_CHECKED_TIME), _CHECKED_TIMES)
        return np.array([model.curve.discount(time, True) for time in times.tolist()])
    return np.full(_CHECKED_TIMES, np.nan)
