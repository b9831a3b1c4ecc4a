"""Wraps the constructors whose arguments the bindings do not expose, so that the readers can record them."""

import QuantLib as ql

from ql_fgt._plugin.patches.registry import patch
from ql_fgt._readers.coupons.pricers import CMS_PRICERS, note_pricer_arguments
from ql_fgt._readers.evaluation_date import (
    BOOTSTRAPPED_CURVES,
    note_curve,
    note_earlier_curves,
    note_freezing,
)
from ql_fgt._readers.gsr_steps import note_step_dates
from ql_fgt._readers.helpers.cap_helper import note_cap_arguments
from ql_fgt._readers.trades.exercises import note_rebates
from ql_fgt._readers.trades.swaptions import note_settlement
from ql_fgt._readers.vols.constructor_arguments import CUBES, keep_structure, note_arguments, note_link

patch(ql.CapHelper, "__init__")(note_cap_arguments)
patch(ql.FloatFloatSwaption, "__init__")(note_settlement)
patch(ql.Gsr, "__init__")(note_step_dates)
patch(ql.NonstandardSwaption, "__init__")(note_settlement)
patch(ql.RebatedExercise, "__init__")(note_rebates)
for _curve in BOOTSTRAPPED_CURVES:
    patch(_curve, "__init__")(note_curve)
    patch(_curve, "freeze", "unfreeze")(note_freezing)
note_earlier_curves()
for _structure in (*CUBES, ql.SpreadedSwaptionVolatility):
    patch(_structure, "__init__")(note_arguments)
patch(ql.SwaptionVolatilityStructureHandle, "__init__")(note_link)
patch(ql.SwaptionVolatilityStructureHandle, "currentLink")(keep_structure)
patch(ql.RelinkableSwaptionVolatilityStructureHandle, "__init__", "linkTo")(note_link)
for _pricer in CMS_PRICERS:
    patch(_pricer, "__init__")(note_pricer_arguments)
