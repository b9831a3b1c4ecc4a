"""Fast Gauss transform pricing engines for QuantLib."""

from ql_fgt._adapter.assets import price_asset_option
from ql_fgt._adapter.book import BookResult, price_book
from ql_fgt._adapter.calibration.coterminal import coterminal_helpers
from ql_fgt._adapter.calibration.fitting import calibrate
from ql_fgt._adapter.compare import Comparison, ComparisonRow, compare
from ql_fgt._adapter.engines import FgtCallableBondEngine, FgtSwaptionEngine
from ql_fgt._adapter.exposure import exposure
from ql_fgt._adapter.exposure_profile import ExposurePaths, ExposureProfile, cva
from ql_fgt._adapter.gaussian_model import GaussianModel
from ql_fgt._adapter.monte_carlo_engine import MonteCarloSwaptionEngine
from ql_fgt._adapter.multi_leg_option import MultiLegOption
from ql_fgt._adapter.plot import plot
from ql_fgt._adapter.result import FgtResult
from ql_fgt._adapter.risk import Risk, risk
from ql_fgt._analytics.assets import AssetOptionResult
from ql_fgt._analytics.calibration.report import CalibrationReport
from ql_fgt._base.errors import FgtError
from ql_fgt._induction.paper_scheme import PaperScheme
from ql_fgt._transform.scattered import gauss_transform

__all__ = [
    "AssetOptionResult",
    "BookResult",
    "CalibrationReport",
    "Comparison",
    "ComparisonRow",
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
    "exposure",
    "gauss_transform",
    "plot",
    "price_asset_option",
    "price_book",
    "risk",
]
