"""The oldest QuantLib that works."""

import re

import QuantLib as ql

# Before it, the bindings cannot say which engine an instrument has, so ours could not tell when it is replaced.
OLDEST = (1, 44)


def check_quantlib() -> None:
    if tuple(map(int, re.findall(r"\d+", ql.__version__)[:2])) < OLDEST:
        oldest = ".".join(map(str, OLDEST))
        raise ImportError(
            f"ql_fgt needs QuantLib {oldest} or later, but {ql.__version__} is installed: "
            f'pip install "QuantLib>={oldest}"'
        )
