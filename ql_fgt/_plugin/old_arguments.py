"""Tells a caller who kept the arguments of one of QuantLib's engines what to write instead."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._induction.limits import LOOSEST

Arguments = ParamSpec("Arguments")
# These are the default arguments of the Gaussian1d engines that come between the model and the handles.
GAUSSIAN_1D_GRID = (64, 7.0, True, False)


class OldArguments(FgtError, TypeError):
    """The error for a QuantLib engine's arguments. It is also a `TypeError`, as for any call with wrong arguments."""


def explains_old_arguments(constructor: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Decorate an engine's `__init__` so that extra positional arguments or unknown keywords raise `OldArguments`."""
    keywords = set(inspect.signature(constructor).parameters)

    @functools.wraps(constructor)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        if len(args) > 2 or not keywords.issuperset(kwargs):
            raise OldArguments(_advice(type(args[0]).__name__, args[2:], kwargs, keywords))
        constructor(*args, **kwargs)

    return checked


def _advice(name: str, extra: tuple[Any, ...], named: dict[str, Any], keywords: set[str]) -> str:
    """Return an error message that shows the call which the user probably meant."""
    unknown = [key for key in named if key not in keywords]
    given = (*extra, *named.values())
    settings = {key: "..." for key in named if key in keywords and key != "model"}
    # Only the Gaussian1d engines discount on their curve. Under these models the others ignore theirs.
    if any(map(_is_curve, extra[len(GAUSSIAN_1D_GRID) :])) or any(
        _is_curve(named[key]) for key in unknown if key != "termStructure"
    ):
        settings["discount_curve"] = "curve"
    if any(isinstance(value, ql.QuoteHandle) and value for value in (*extra, named.get("oas"))):
        settings["oas"] = "spread"
    if extra and isinstance(extra[0], float) and 0 < extra[0] <= LOOSEST:
        settings["tolerance"] = f"{extra[0]:g}"
    call = ", ".join(["model", *(f"{key}={value}" for key, value in settings.items())])
    fault = f"has no keyword `{unknown[0]}`" if unknown else "takes only the model by position"
    advice = (
        f"{name} {fault}: write {name}({call}). It needs no time steps, grid sizes or integration points, as "
        f"it chooses them to meet `tolerance`. Its keywords are {', '.join(sorted(keywords - {'self', 'model'}))}"
    )
    if "discount_curve" not in settings and any(map(_is_curve, given)):
        advice += ". The tree and Jamshidian engines ignore their curve under these models, so leave it out"
    return advice


def _is_curve(value: Any) -> bool:
    """Return whether the value is a curve handle that is not empty."""
    return isinstance(value, ql.YieldTermStructureHandle) and bool(value)
