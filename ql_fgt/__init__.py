"""Fast Gauss transform pricing engines for QuantLib."""

from ql_fgt._base.errors import FgtError
from ql_fgt._transform.scattered import gauss_transform

__all__ = ["FgtError", "gauss_transform"]
