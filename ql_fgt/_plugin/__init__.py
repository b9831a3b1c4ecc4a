"""What plugs into QuantLib: the engines, our own instruments and model, and the patches that let them in."""

from ql_fgt._plugin import patches  # noqa: F401
