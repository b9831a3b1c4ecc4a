"""Lets calibration helpers take `FgtSwaptionEngine`. With any other engine the wrappers change nothing."""

from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._plugin.engines import Engine, FgtSwaptionEngine
from ql_fgt._plugin.helper_engine import failure, helper_engine
from ql_fgt._plugin.patches.registry import Original, patch


@patch(ql.BlackCalibrationHelper, "setPricingEngine")
def _set_pricing_engine(original: Original, helper: Any, engine: Any) -> None:
    if isinstance(engine, FgtSwaptionEngine):
        original(helper, helper_engine(helper, engine))
        helper._fgt_engine = engine
    elif isinstance(engine, Engine):
        raise FgtError(f"{type(engine).__name__} cannot price a calibration helper: use FgtSwaptionEngine")
    else:
        original(helper, engine)
        vars(helper).pop("_fgt_engine", None)


@patch(ql.SwaptionHelper, "swaption")
def _swaption(original: Original, helper: Any) -> Any:
    """A copy that has our engine. The helper's own would get the vol of its successor once the market moved."""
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
def _with_cause(original: Original, /, *args: Any, **kwargs: Any) -> Any:
    """Call a method that may price a helper, and raise what our code raised under it."""
    failure.error = None
    try:
        return original(*args, **kwargs)
    except RuntimeError:
        cause, failure.error = failure.error, None
        if cause is None:
            raise
    raise cause
