"""Defers Ctrl-C, and any other signal whose Python handler may raise, to points where an exception is safe.

Python runs a signal's handler between any two bytecodes of the main thread. An exception from there crashes numba
if numba is building a kernel's result, is lost if a weak reference's callback is running, and leaves a user's quote
moved if it lands in the code that puts the quote back. So while the package works, the handlers are replaced by one
that only records the signal. The real handlers run at the next `check_signals()`, or when the work ends.

Every kernel call, every reading of a trade and every move of a quote checks, so few loops need a check of their own.
Code that restores a user's objects must not check.
"""

import _signal  # type: ignore[import-not-found]
import os
import sys
import threading
import time
from collections.abc import Callable
from functools import wraps
from itertools import compress
from types import FrameType
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])

# The `signal` module converts each argument and result to an enum, which takes ten times as long as `_signal` does.
_SIGNALS = sorted(_signal.valid_signals())
# A signal that is repeated after this long is delivered at once, as a user's own callback may never reach a check.
_PATIENCE_SECONDS = 1.0


class _Hold:
    """The signals that have arrived during one call into the package, and the handlers that they are meant for."""

    def __init__(self, thread: int) -> None:
        self.thread = thread
        self.handlers: dict[int, Any] = {}
        self.pending: dict[int, float] = {}  # This holds the time at which each signal arrived.
        self.raised: BaseException | None = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        """Stand in for the real handler."""
        if self is not _hold:
            # The hold is over, but another signal's handler raised before this signal's had been put back.
            _signal.signal(number, self.handlers[number])
            self.handlers[number](number, frame)
            return
        now = time.monotonic()
        if now - self.pending.setdefault(number, now) > _PATIENCE_SECONDS and not _is_in_kernel(frame):
            self.deliver()

    def replace_handlers(self) -> None:
        """Install this object as the handler of every signal that has a Python handler."""
        for number in compress(_SIGNALS, map(callable, map(_signal.getsignal, _SIGNALS))):
            self.handlers[number] = _signal.getsignal(number)
            try:
                _signal.signal(number, self)
            except ValueError:  # An embedded interpreter may not handle signals.
                return

    def restore_handlers(self) -> None:
        """Put back the handlers that `replace_handlers` replaced."""
        for number, handler in self.handlers.items():
            if _signal.getsignal(number) is self:  # If a callback has set a new handler, that one stays.
                _signal.signal(number, handler)

    def deliver(self) -> None:
        """Run the real handlers of the pending signals.

        An exception from one is kept and raised at every later check too, because code that turns errors into a
        trade's failure may have caught it.
        """
        while self.pending:
            del self.pending[number := next(iter(self.pending))]
            try:
                self.handlers[number](number, sys._getframe())
            except BaseException as error:
                self.raised = error
        if self.raised is not None:
            raise self.raised from None


_hold: _Hold | None = None


def check_signals() -> None:
    """Run the handlers of the signals that have been held back. For Ctrl-C that raises `KeyboardInterrupt`."""
    if (hold := _hold) and (hold.pending or hold.raised) and hold.thread == threading.get_ident():
        hold.deliver()


def holds_signals(function: _Function) -> _Function:
    """Decorate a function so that a signal interrupts it only at a `check_signals()`, or once it has ended."""

    @wraps(function)
    def holding(*args: Any, **kwargs: Any) -> Any:
        if _hold is not None:  # A single price makes several nested calls, so this route must be cheap.
            return function(*args, **kwargs)
        return _call_holding(function, args, kwargs)

    return cast(_Function, holding)


def call_kernel(kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Check for signals, and then call compiled code, which no handler may interrupt."""
    check_signals()
    return kernel(*arguments) if _hold is not None else _call_holding(kernel, arguments, {})


def _call_holding(function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Call a function with signals deferred. Python runs handlers only on the main thread, so others just call it."""
    global _hold
    if (thread := threading.get_ident()) != threading.main_thread().ident:
        return function(*args, **kwargs)
    hold = _Hold(thread)
    try:
        _hold = hold
        hold.replace_handlers()
        return function(*args, **kwargs)
    finally:
        try:
            hold.restore_handlers()
        finally:
            _hold = None
        hold.deliver()


def _is_in_kernel(frame: FrameType | None) -> bool:
    """Return whether `call_kernel` is on the stack, in which case an exception could land inside numba."""
    while frame is not None and frame.f_code is not call_kernel.__code__:
        frame = frame.f_back
    return frame is not None


def _release_in_child() -> None:
    """Give a forked worker its real handlers back, as it never returns from the call that holds them."""
    global _hold
    hold, _hold = _hold, None
    if hold is not None:
        hold.restore_handlers()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_release_in_child)
