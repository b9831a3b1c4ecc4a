"""Reads either kind of helper, and checks the reading against the helper's own price."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._fit.formulas import formula_prices
from ql_fgt._readers.bindings import native
from ql_fgt._readers.helpers.cap_helper import read_cap_helper
from ql_fgt._readers.helpers.helper_reading import HelperReading
from ql_fgt._readers.helpers.swaption_helper import HelperSwaption
from ql_fgt._readers.market import explained
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.releases import as_swaption_helper


def typed_helper(helper: Any) -> Any:
    """Return the helper as a `ql.SwaptionHelper` or `ql.CapHelper`. QuantLib's baskets hold base-class proxies."""
    if isinstance(helper, ql.SwaptionHelper | ql.CapHelper):
        return helper
    black = ql.as_black_helper(helper) if isinstance(helper, ql.CalibrationHelper) else None
    swaption_helper = None if black is None else as_swaption_helper(black)
    if swaption_helper is None:
        raise FgtError(
            f"{type(helper).__name__} is not supported: give a ql.SwaptionHelper, a ql.CapHelper as it was built, "
            "or with `vols` a ql.Swaption"
        )
    return swaption_helper


def read_helper(helper: Any, model: ModelReader) -> HelperReading:
    """Return the checked reading of a helper that `typed_helper` has returned."""
    is_cap = isinstance(helper, ql.CapHelper)
    return checked_reading(
        helper, read_cap_helper(helper, model) if is_cap else HelperSwaption(helper).read(model)
    )


def checked_reading(helper: Any, instrument: HelperReading) -> HelperReading:
    """Return the reading, or raise FgtError if its formula does not reproduce the helper's own `blackPrice`."""
    formula = instrument.quoted.formulas
    volatility = 0.01 if formula.normal[0] else 0.3
    ours = formula_prices(formula, np.array([volatility]))[0][0]
    theirs = native.BlackCalibrationHelper_blackPrice(helper.this, volatility)
    if formula.root_time.any() and not abs(ours - theirs) <= 1e-11 * instrument.nominal:
        raise FgtError(
            f"its own price at a vol of {volatility} is {theirs:.12g}, not the {ours:.12g} that its terms give: "
            "build the helper again under today's settings"
        )
    return instrument


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Prefix a helper's name to any error that is raised in this context."""
    try:
        yield
    except RuntimeError as error:
        # These are QuantLib's messages for a swap with no fair rate.
        if re.search(r"result not available|strike \(-?nan", str(error)):
            raise FgtError(f"{name}: its swap has no fair rate: check its nominal and its dates") from error
        raise FgtError(f"{name}: {error if isinstance(error, FgtError) else explained(error)}") from error
