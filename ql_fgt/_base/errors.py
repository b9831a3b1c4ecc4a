"""The package's exceptions."""


class FgtError(RuntimeError):
    """Raised for bad or unsupported input, or for work past a limit. Like QuantLib's errors, it is a `RuntimeError`."""


class NodeLimitError(FgtError):
    """Raised if the grids that a tolerance needs are past the limits."""
