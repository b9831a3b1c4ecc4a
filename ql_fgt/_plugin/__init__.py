"""The plug-in itself: the engines, our own instruments and model, and the patches that make QuantLib accept them."""

from ql_fgt._plugin import patches  # noqa: F401
