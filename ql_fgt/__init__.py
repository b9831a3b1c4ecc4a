"""Fast Gauss transform pricing engines for QuantLib."""

from ql_fgt._adapter.compare import Comparison, ComparisonRow, compare
from ql_fgt._adapter.engines import FgtCallableBondEngine, FgtSwaptionEngine
from ql_fgt._adapter.gaussian_model import GaussianModel
from ql_fgt._adapter.multi_leg_option import MultiLegOption
from ql_fgt._adapter.result import FgtResult
from ql_fgt._base.errors import FgtError
from ql_fgt._transform.scattered import gauss_transform

__all__ = [
    "Comparison",
    "ComparisonRow",
    "FgtCallableBondEngine",
    "FgtError",
    "FgtResult",
    "FgtSwaptionEngine",
    "GaussianModel",
    "MultiLegOption",
    "compare",
    "gauss_transform",
]
