"""The registry of the QuantLib methods that we wrap. docs/engines.md lists them."""

import functools
from collections.abc import Callable
from typing import Any

Original = Callable[..., Any]
PATCHES: dict[tuple[Any, str], Original] = {}


def patch(owner: Any, *names: str) -> Callable[[Original], Original]:
    """Return a decorator that makes each `owner.name(self, ...)` call `wrapper(original, self, ...)`.

    For a property, the setter is wrapped. Wrapping again replaces the earlier wrapper. A method that the installed
    release lacks is skipped.
    """

    def register(wrapper: Original) -> Original:
        for name in filter(functools.partial(hasattr, owner), names):
            PATCHES[owner, name] = wrapper
            setattr(owner, name, _wrapped(getattr(owner, name), wrapper))
        return wrapper

    return register


def _wrapped(current: Any, wrapper: Original) -> Any:
    """Return a method, or a property, that calls `wrapper` with QuantLib's original as its first argument."""
    if isinstance(current, property):
        return current.setter(_wrapped(current.fset, wrapper))
    original = getattr(current, "_fgt_original", current)

    @functools.wraps(original)
    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        return wrapper(original, self, *args, **kwargs)

    vars(method)["_fgt_original"] = original
    return method
