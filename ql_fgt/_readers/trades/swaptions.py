"""Reads swaptions and their settlement terms."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._readers.bindings import native
from ql_fgt._readers.evaluation_date import evaluation_date_moved
from ql_fgt._readers.hidden_engines import native_engine
from ql_fgt._readers.releases import cast, exercise_of
from ql_fgt._readers.trades.float_float import FloatFloatLegs
from ql_fgt._readers.trades.legs import swap_legs
from ql_fgt._readers.trades.options import ExerciseTerms, OptionTrade
from ql_fgt._readers.trades.par_yield import ParYieldLegs
from ql_fgt._readers.trades.trade import Trade
from ql_fgt._readers.trades.vanilla import VanillaLegs

_PHYSICAL = ql.Settlement.Physical, ql.Settlement.PhysicalOTC
_as_multiple_resets = cast("as_multiple_resets_coupon")


def swaption_trade(swaption: Any) -> Trade:
    """Return the description of a `ql.Swaption`, a `ql.NonstandardSwaption` or a `ql.FloatFloatSwaption`."""
    this, exercise = swaption.this, exercise_of(swaption)
    if isinstance(swaption, ql.Swaption):
        swap = native.Swaption_underlying(this)
        kind, method = native.Swaption_settlementType(this), native.Swaption_settlementMethod(this)
    else:
        swap = swaption.underlyingSwap()
        kind, method = vars(swaption).get("_fgt_settlement") or _probed_settlement(swaption)
    cash, at_par_yield = kind == ql.Settlement.Cash, method == ql.Settlement.ParYieldCurve
    if cash != (at_par_yield or method == ql.Settlement.CollateralizedCashPrice):
        raise FgtError("the swaption's settlement type and method contradict each other: change one of them")
    if at_par_yield:
        if (
            not isinstance(swaption, ql.Swaption)
            or native.Exercise_type(exercise.this) == ql.Exercise.American
        ):
            raise FgtError(
                "ParYieldCurve cash settlement is supported only for a European or Bermudan ql.Swaption, whose swap "
                "has one rate: use physical settlement or CollateralizedCashPrice"
            )
        return OptionTrade(ParYieldLegs(swap), exercise, ExerciseTerms(), cash_settled=True)
    if isinstance(swaption, ql.Swaption) and native.Exercise_type(exercise.this) != ql.Exercise.American:
        floating_leg = native.Swap_leg(swap.this, 1)
        # The bindings hide the swap's class, so its first floating coupon is examined.
        first = floating_leg[0].this
        if not (native.as_overnight_indexed_coupon(first) or _as_multiple_resets(first)):
            return OptionTrade(VanillaLegs(swap, floating_leg), exercise, ExerciseTerms(), cash_settled=cash)
    legs = FloatFloatLegs(swap) if isinstance(swaption, ql.FloatFloatSwaption) else swap_legs(swap)
    trade = OptionTrade(legs, exercise, ExerciseTerms(), cash_settled=cash)
    trade.hides_settlement = not (isinstance(swaption, ql.Swaption) or "_fgt_settlement" in vars(swaption))
    return trade


def note_settlement(original: Callable[..., None], swaption: Any, *args: Any, **kwargs: Any) -> None:
    """Run a swaption's constructor, and record the settlement and exercise, for which the bindings lack accessors."""
    original(swaption, *args, **kwargs)
    kind = args[2] if len(args) > 2 else kwargs.get("type", kwargs.get("delivery", _PHYSICAL[0]))
    method = args[3] if len(args) > 3 else kwargs.get("settlementMethod", _PHYSICAL[1])
    swaption._fgt_settlement = kind, method
    swaption._fgt_exercise = args[1] if len(args) > 1 else kwargs["exercise"]


def _probed_settlement(swaption: Any) -> tuple[int, int]:
    """Return physical settlement for a swaption that was built before the import, if QuantLib's engine accepts it.

    Every settlement that the Gaussian1d engines accept has the same price. If they refuse the swaption, so do we.
    """
    # The curve starts so late that the engine has no work to do.
    curve = ql.FlatForward(ql.Date.maxDate(), 0.0, ql.Actual365Fixed())
    quotes = [ql.QuoteHandle(ql.SimpleQuote(0.01))]
    is_float_float = isinstance(swaption, ql.FloatFloatSwaption)
    engine = (
        ql.Gaussian1dFloatFloatSwaptionEngine if is_float_float else ql.Gaussian1dNonstandardSwaptionEngine
    )
    probe = engine(ql.Gsr(ql.YieldTermStructureHandle(curve), [], quotes, quotes))
    this = swaption.this
    previous = native_engine(swaption)
    native.Instrument_setPricingEngine(this, probe)
    try:
        # QuantLib does not ask the engine of a swaption that has expired.
        with (
            evaluation_date_moved(swaption.exercise().lastDate() - 1)
            if swaption.isExpired()
            else nullcontext()
        ):
            native.Instrument_NPV(this)
    except RuntimeError as error:
        raise FgtError(
            f"QuantLib refuses this swaption ({error}), which hides its settlement as it was built before "
            "`import ql_fgt`. ParYieldCurve cash settlement is not supported on it; with any other, import it first"
        ) from error
    finally:
        native.Instrument_setPricingEngine(this, previous)
    return _PHYSICAL
