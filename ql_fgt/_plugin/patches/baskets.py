"""Supports `calibrationBasket` on a swaption that has one of our engines.

QuantLib's basket comes from a Gaussian1d engine, so a copy of the swaption gets one on the same model and curves.
"""

from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._plugin.binding import engine_of
from ql_fgt._plugin.engines import pricer_of
from ql_fgt._plugin.old_arguments import GAUSSIAN_1D_GRID
from ql_fgt._plugin.patches.registry import Original, patch
from ql_fgt._readers.market import explaining
from ql_fgt._readers.releases import exercise_of


@patch(ql.NonstandardSwaption, "calibrationBasket")
def _calibration_basket(
    original: Original, swaption: Any, swapIndex: Any, swaptionVolatility: Any, typeStr: str
) -> Any:
    """Return QuantLib's calibration basket, from a copy of the swaption if its engine is one of ours."""
    engine = engine_of(swaption)
    if engine is None:
        return original(swaption, swapIndex, swaptionVolatility, typeStr)
    reader = pricer_of(engine).model
    with explaining():
        gsr = _any_gsr(reader.curve) if typeStr != "MaturityStrikeByDeltaGamma" else reader.as_gsr()
        if gsr is None:
            raise FgtError(
                "a MaturityStrikeByDeltaGamma basket matches derivatives to one factor, and this model has "
                'several: ask for "Naive", or give the swaption an engine on a ql.HullWhite or a ql.Gsr first'
            )
        oas = reader.curves.oas or ql.QuoteHandle()
        copy = ql.NonstandardSwaption(swaption.underlyingSwap(), exercise_of(swaption))
        copy.setPricingEngine(
            ql.Gaussian1dNonstandardSwaptionEngine(gsr, *GAUSSIAN_1D_GRID, oas, reader.curves.discounting())
        )
        return original(copy, swapIndex, swaptionVolatility, typeStr)


def _any_gsr(curve: Any) -> Any:
    """Return an arbitrary Gsr on this curve, for a naive basket, which does not depend on the model."""
    quotes = [ql.QuoteHandle(ql.SimpleQuote(0.01))]
    return ql.Gsr(curve, [], quotes, quotes)
