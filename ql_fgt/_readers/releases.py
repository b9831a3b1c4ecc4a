"""What differs between QuantLib's releases."""

import re
from typing import Any

import QuantLib as ql

from ql_fgt._readers.bindings import native

# Before it, the bindings cannot say which engine an instrument has, so ours could not tell when it is replaced.
OLDEST = (1, 44)


def installed_engine(this: Any) -> Any:
    """The native engine that the instrument with this `this` holds, or None."""
    return native.Instrument_pricingEngine(this)


def check_quantlib() -> None:
    if tuple(map(int, re.findall(r"\d+", ql.__version__)[:2])) < OLDEST:
        oldest = ".".join(map(str, OLDEST))
        raise ImportError(
            f"ql_fgt needs QuantLib {oldest} or later, but {ql.__version__} is installed: "
            f'pip install "QuantLib>={oldest}"'
        )
