"""The package's exception."""


class FgtError(RuntimeError):
    """Bad or unsupported input, or work past a limit. A `RuntimeError`, as QuantLib's own errors are."""
