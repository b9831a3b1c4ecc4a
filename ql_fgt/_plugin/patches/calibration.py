"""Lets calibration helpers take `FgtSwaptionEngine`. With any other engine the wrappers change nothing."""

from collections.abc import Iterable, Iterator, Sized
from functools import partial
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import holds_signals
from ql_fgt._plugin.engines import Engine, FgtSwaptionEngine
from ql_fgt._plugin.helper_engine import failure, helper_engine, kept_fresh, priced_by_us
from ql_fgt._plugin.patches.registry import Original, patch
from ql_fgt._readers.hidden_engines import note_engine


@patch(ql.BlackCalibrationHelper, "setPricingEngine")
def _set_pricing_engine(original: Original, helper: Any, engine: Any) -> None:
    """Set a helper's engine. An `FgtSwaptionEngine` is set by way of `helper_engine`, and our others are refused."""
    if isinstance(engine, FgtSwaptionEngine) and engine.vols is not None:
        raise FgtError(
            "an engine with `vols` fits a copy of its model to each swaption, so its prices cannot calibrate "
            "the model: give the helper an FgtSwaptionEngine without `vols`"
        )
    if isinstance(engine, FgtSwaptionEngine):
        original(helper, carrier := helper_engine(helper, engine))
        note_engine(helper, carrier)
        helper._fgt_engine = engine
    elif isinstance(engine, Engine):
        raise FgtError(f"{type(engine).__name__} cannot price a calibration helper: use FgtSwaptionEngine")
    else:
        original(helper, engine)
        note_engine(helper, engine)
        vars(helper).pop("_fgt_engine", None)


@patch(ql.SwaptionHelper, "swaption")
def _swaption(original: Original, helper: Any) -> Any:
    """Return the helper's swaption, as a copy with our engine if the helper has ours.

    Once the market moved, the original would be priced at the implied vol of the swaption that replaced it.
    """
    swaption, engine = original(helper), vars(helper).get("_fgt_engine")
    if engine is not None:
        swaption = ql.Swaption(swaption.underlying(), swaption.exercise())
        swaption.setPricingEngine(engine)
    return swaption


@patch(ql.CalibrationHelper, "calibrationError")
@patch(ql.BlackCalibrationHelper, "calibrationError", "modelValue")
@patch(ql.CalibratedModel, "calibrate", "value")
@patch(ql.CalibratedModelHandle, "calibrate", "value")
@patch(ql.ShortRateModelHandle, "calibrate", "value")
@patch(ql.Gsr, "calibrate", "value", "calibrateVolatilitiesIterative")
def _price_helpers(original: Original, /, *args: Any, **kwargs: Any) -> Any:
    """Call a method that may price helpers, and raise again any exception that our code raised inside it."""
    ours = priced_by_us(_helpers_among(*args, *kwargs.values()))
    if not ours:
        return original(*args, **kwargs)
    return _price_our_helpers(partial(original, *args, **kwargs), args[0], ours)


@holds_signals
def _price_our_helpers(call: Original, owner: Any, ours: list[Any]) -> Any:
    """Return `call()`, a method of the helper or model `owner`.

    If it is interrupted, restore the model's parameters.
    """
    params = None if isinstance(owner, ql.CalibrationHelper) else owner.params()
    failure.error = None
    with kept_fresh(ours):
        try:
            return call()
        except RuntimeError:
            cause, failure.error = failure.error, None
            if cause is None:
                raise
        if params is not None and not isinstance(cause, FgtError):
            owner.setParams(params)
    raise cause


def _helpers_among(*arguments: Any) -> Iterator[Any]:
    """Yield the arguments that are helpers, and the items of the arguments that are collections."""
    for argument in arguments:
        if isinstance(argument, ql.CalibrationHelper):
            yield argument
        # An iterator is passed over, because reading it would use it up.
        elif isinstance(argument, Iterable) and isinstance(argument, Sized):
            yield from argument
