"""Fast Gauss transform pricing engines for QuantLib."""

from ql_fgt._analytics.assets import AssetOptionResult
from ql_fgt._analytics.calibration.report import CalibrationReport
from ql_fgt._api.assets import price_asset_option
from ql_fgt._api.book import BookResult, price_book
from ql_fgt._api.book_risk import BookRisk
from ql_fgt._api.calibrate import calibrate
from ql_fgt._api.collateral import Collateral
from ql_fgt._api.compare import Comparison, ComparisonRow, compare
from ql_fgt._api.coterminal import coterminal_helpers
from ql_fgt._api.exposure import exposure
from ql_fgt._api.exposure_profile import CreditCharge, ExposurePaths, ExposureProfile, cva, dva
from ql_fgt._api.plot import plot
from ql_fgt._api.risk import risk
from ql_fgt._api.risk_result import Risk
from ql_fgt._base.errors import FgtError
from ql_fgt._baselines.paper_scheme import PaperScheme
from ql_fgt._plugin.callable_note import CallableNote
from ql_fgt._plugin.engines import FgtCallableBondEngine, FgtSwaptionEngine
from ql_fgt._plugin.gaussian_model import GaussianModel
from ql_fgt._plugin.monte_carlo_engine import MonteCarloSwaptionEngine
from ql_fgt._plugin.multi_leg_option import MultiLegOption
from ql_fgt._plugin.result import FgtResult
from ql_fgt._transform.scattered.transform import gauss_transform

__all__ = [
    "AssetOptionResult",
    "BookResult",
    "BookRisk",
    "CalibrationReport",
    "CallableNote",
    "Collateral",
    "Comparison",
    "ComparisonRow",
    "CreditCharge",
    "ExposurePaths",
    "ExposureProfile",
    "FgtCallableBondEngine",
    "FgtError",
    "FgtResult",
    "FgtSwaptionEngine",
    "GaussianModel",
    "MonteCarloSwaptionEngine",
    "MultiLegOption",
    "PaperScheme",
    "Risk",
    "calibrate",
    "compare",
    "coterminal_helpers",
    "cva",
    "dva",
    "exposure",
    "gauss_transform",
    "plot",
    "price_asset_option",
    "price_book",
    "risk",
]
