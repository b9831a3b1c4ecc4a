"""Fast Gauss transform pricing engines for QuantLib."""

from ql_fgt._base.errors import FgtError

__all__ = ["FgtError"]
