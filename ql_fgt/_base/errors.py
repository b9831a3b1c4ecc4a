"""The package's exception."""


class FgtError(RuntimeError):
    """Raised for bad or unsupported input, or for work past a limit. Like QuantLib's errors, it is a `RuntimeError`."""
