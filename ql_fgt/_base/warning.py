"""The package's warnings, by cause, and the one function that raises them."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

# A warning skips the stack frames of these modules, so that it points at the user's own line.
_PASSED_OVER = ("ql_fgt", "QuantLib", "contextlib", "functools")
# An error of this share of the nominal could show in a quoted price, because bonds are quoted to 0.001 per 100.
QUOTED_PRECISION = 1e-5


class FgtWarning(UserWarning):
    """The base of every warning of this package. Filter on it, or on a subclass for one cause.

    Example:
        >>> warnings.simplefilter("error", ql_fgt.FgtWarning)
        >>> warnings.simplefilter("ignore", ql_fgt.FgtConventionWarning)
    """


class FgtInputWarning(FgtWarning):
    """An input is used as given, but looks like a mistake: a wrong unit, a stray vol, a quote that reaches no price."""


class FgtConventionWarning(FgtWarning):
    """The price follows a convention of QuantLib's, or a guess at what its bindings hide, that may not be meant."""


class FgtApproximationWarning(FgtWarning):
    """A figure rests on an approximation whose error the tolerance does not control."""


class FgtFitWarning(FgtWarning):
    """A fit does not match its quotes, or leaves some of the model's parameters undetermined."""


class FgtRuntimeWarning(FgtWarning, RuntimeWarning):
    """The numerical machinery is not working as meant: the kernels are slow, or a chosen grid is too coarse."""


_COLLECTED: ContextVar[list[FgtWarning] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting() -> Iterator[list[FgtWarning]]:
    """Put this thread's warnings in a list instead of raising them, so that a book can say whose they are.

    A warning that the user's filters turn into an error is raised at once, and so becomes the failure of its trade.
    """
    collected: list[FgtWarning] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


def _is_made_an_error(kind: type[FgtWarning], message: str) -> bool:
    """Return whether the user's warning filters turn this warning into an exception."""
    for action, pattern, category, module, _ in warnings.filters:
        if module is None and issubclass(kind, category) and (pattern is None or pattern.match(message)):
            return action == "error"
    return False


def warn(kind: type[FgtWarning], message: str) -> None:
    """Raise the warning at the line of the user's code that called into the package."""
    if (collected := _COLLECTED.get()) is not None and not _is_made_an_error(kind, message):
        if not any(str(earlier) == message for earlier in collected):
            collected.append(kind(message))
        return
    frame: FrameType = sys._getframe()
    level = 1
    while frame.f_back is not None and str(frame.f_globals.get("__name__")).split(".")[0] in _PASSED_OVER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)
