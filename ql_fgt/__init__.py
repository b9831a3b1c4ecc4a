"""Bermudan swaptions and callable bonds under Gaussian short-rate models, as engines for QuantLib.

Import it before you build trades: it wraps the QuantLib methods through which an instrument reaches its engine.

Example:
    >>> engine = FgtSwaptionEngine(ql.G2(curve), vols=vols)  # fitted to each trade
    >>> swaption.setPricingEngine(engine)
    >>> swaption.NPV(), swaption.errorEstimate()
    >>> risk([swaption, (swap, -0.4)], engine, quotes).quote_deltas

Prices
    `FgtSwaptionEngine` and `FgtCallableBondEngine` go where QuantLib's engines go, and their `calculate` gives an
    `FgtResult`. `price_book` prices many trades, also under scenarios. A `Position` gives one of them a
    quantity, and an engine of its own. `exercise_decision` says whether to exercise, and gives the break-even rate.
What QuantLib lacks
    `GaussianModel` has up to three factors with piecewise coefficients. `MultiLegOption` is an option on any legs,
    and `CallableNote` puts calls and puts on any bond. `range_accrual_leg` builds range accrual coupons.
Fits
    An engine's `vols` fits the model to each trade. `calibrate` fits it to a basket, such as `coterminal_helpers`.
Risk and exposure
    `risk` gives deltas, gamma, theta and vegas. `exposure` simulates a netting set, with `Collateral` if it has any,
    for `cva` and `dva`. `plot` draws these results.
Checks
    `compare` prices beside QuantLib's engines. `MonteCarloSwaptionEngine` and `PaperScheme` are baselines.
Beyond rates
    `price_asset_option` prices Bermudans on Black-Scholes assets, and `gauss_transform` sums scattered Gaussians.

Volatilities and rates are absolute: 90 bp is 0.009. Results print as tables, and most have a `to_dict()` for
pandas. Bad or unsupported input raises `FgtError`, and a doubtful result draws an `FgtWarning`. The first price
ever waits for numba to compile.
"""

from ql_fgt._api.assets import price_asset_option
from ql_fgt._api.book import price_book
from ql_fgt._api.book_result import BookResult
from ql_fgt._api.book_risk import BookRisk
from ql_fgt._api.calibrate import calibrate
from ql_fgt._api.collateral import Collateral
from ql_fgt._api.compare import Comparison, ComparisonRow, compare
from ql_fgt._api.coterminal import coterminal_helpers
from ql_fgt._api.decision import exercise_decision
from ql_fgt._api.decision_result import BookDecisions, ExerciseDecision
from ql_fgt._api.exposure import exposure
from ql_fgt._api.exposure_profile import CreditCharge, ExposurePaths, ExposureProfile, cva, dva
from ql_fgt._api.plot import plot
from ql_fgt._api.positions import Position
from ql_fgt._api.range_accrual import range_accrual_leg
from ql_fgt._api.risk import risk
from ql_fgt._api.risk_result import Risk
from ql_fgt._base.errors import FgtError
from ql_fgt._base.warning import (
    FgtApproximationWarning,
    FgtConventionWarning,
    FgtFitWarning,
    FgtInputWarning,
    FgtRuntimeWarning,
    FgtWarning,
)
from ql_fgt._baselines.paper_scheme import PaperScheme
from ql_fgt._fit.least_squares.calibration_report import CalibrationReport
from ql_fgt._induction.asset_options import AssetOptionResult
from ql_fgt._plugin.callable_note import CallableNote
from ql_fgt._plugin.engines import FgtCallableBondEngine, FgtSwaptionEngine
from ql_fgt._plugin.gaussian_model import GaussianModel
from ql_fgt._plugin.monte_carlo_engine import MonteCarloSwaptionEngine
from ql_fgt._plugin.multi_leg_option import MultiLegOption
from ql_fgt._plugin.result import FgtResult
from ql_fgt._transform.scattered.gauss_transform import gauss_transform

__version__ = "0.3.0"
__all__ = [
    "AssetOptionResult",
    "BookDecisions",
    "BookResult",
    "BookRisk",
    "CalibrationReport",
    "CallableNote",
    "Collateral",
    "Comparison",
    "ComparisonRow",
    "CreditCharge",
    "ExerciseDecision",
    "ExposurePaths",
    "ExposureProfile",
    "FgtApproximationWarning",
    "FgtCallableBondEngine",
    "FgtConventionWarning",
    "FgtError",
    "FgtFitWarning",
    "FgtInputWarning",
    "FgtResult",
    "FgtRuntimeWarning",
    "FgtSwaptionEngine",
    "FgtWarning",
    "GaussianModel",
    "MonteCarloSwaptionEngine",
    "MultiLegOption",
    "PaperScheme",
    "Position",
    "Risk",
    "calibrate",
    "compare",
    "coterminal_helpers",
    "cva",
    "dva",
    "exercise_decision",
    "exposure",
    "gauss_transform",
    "plot",
    "price_asset_option",
    "price_book",
    "range_accrual_leg",
    "risk",
]
