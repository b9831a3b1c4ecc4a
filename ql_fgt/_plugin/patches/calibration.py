"""Lets calibration helpers take `FgtSwaptionEngine`. With any other engine the wrappers change nothing."""

from collections.abc import Callable
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._plugin.engines import Engine, FgtSwaptionEngine
from ql_fgt._plugin.helper_engine import failure, helper_engine
from ql_fgt._readers.bindings import wrap_method
from ql_fgt._readers.helpers.caps import note_cap_arguments

_CALIBRATING = ("calibrate", "value")
_PRICING_METHODS = {
    ql.CalibrationHelper: ("calibrationError",),
    ql.BlackCalibrationHelper: ("calibrationError", "modelValue"),
    ql.CalibratedModel: _CALIBRATING,
    ql.CalibratedModelHandle: _CALIBRATING,
    ql.ShortRateModelHandle: _CALIBRATING,
    ql.Gsr: (*_CALIBRATING, "calibrateVolatilitiesIterative"),
}


def _set_pricing_engine(original: Callable[..., None], helper: Any, engine: Any) -> None:
    if isinstance(engine, FgtSwaptionEngine):
        original(helper, helper_engine(helper, engine))
        helper._fgt_engine = engine
    elif isinstance(engine, Engine):
        raise FgtError(f"{type(engine).__name__} cannot price a calibration helper: use FgtSwaptionEngine")
    else:
        original(helper, engine)
        vars(helper).pop("_fgt_engine", None)


def _swaption(original: Callable[..., Any], helper: Any) -> Any:
    """A copy that has our engine. The helper's own would get the vol of its successor once the market moved."""
    swaption, engine = original(helper), vars(helper).get("_fgt_engine")
    if engine is not None:
        swaption = ql.Swaption(swaption.underlying(), swaption.exercise())
        swaption.setPricingEngine(engine)
    return swaption


def _with_cause(original: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Call a method that may price a helper, and raise what our code raised under it."""
    failure.error = None
    try:
        return original(*args, **kwargs)
    except RuntimeError:
        cause, failure.error = failure.error, None
        if cause is None:
            raise
    raise cause


def install() -> None:
    wrap_method(ql.BlackCalibrationHelper, "setPricingEngine", _set_pricing_engine)
    wrap_method(ql.SwaptionHelper, "swaption", _swaption)
    wrap_method(ql.CapHelper, "__init__", note_cap_arguments)
    for owner, names in _PRICING_METHODS.items():
        for name in names:
            wrap_method(owner, name, _with_cause)
