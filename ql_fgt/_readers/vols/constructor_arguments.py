"""Records the class of a vol structure and the arguments of a cube, which the bindings hide behind a handle.

A handle keeps the Python object that it was given, and a cube keeps its constructor's arguments.
"""

from collections.abc import Callable, Sized
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import QuantLib as ql

from ql_fgt._readers.bindings import address, native, owned

CUBES = tuple(
    kind for kind in ql.SwaptionVolatilityCube.__subclasses__() if kind.__module__ == ql.Date.__module__
)
# The key is the address of the C++ base class, which is what a handle shows. The user, or the handles, keep the proxies
# alive.
_STRUCTURES: "WeakValueDictionary[int | None, Any]" = WeakValueDictionary()


class Arguments(NamedTuple):
    """The class and the arguments of one call of a constructor."""

    kind: type
    positional: list[Any]
    keywords: dict[str, Any]

    @classmethod
    def of(
        cls, built: Any, kinds: tuple[type, ...], args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> "Arguments":
        """Return the call that has built an object of one of QuantLib's `kinds`, or of a user's subclass."""
        kind = next(kind for kind in kinds if isinstance(built, kind))
        return cls(kind, list(map(_copied, args)), {name: _copied(value) for name, value in kwargs.items()})

    def get(self, place: int, name: str) -> Any:
        """Return one argument, which was given either at the position `place` or under the keyword `name`."""
        return self.positional[place] if place < len(self.positional) else self.keywords[name]

    def values(self) -> list[Any]:
        """Return all the arguments, the positional ones first."""
        return [*self.positional, *self.keywords.values()]

    def build(self, changed: Callable[[Any], Any]) -> Any:
        """Call the constructor again, with each argument passed through `changed`."""
        keywords = {name: changed(value) for name, value in self.keywords.items()}
        return self.kind(*map(changed, self.positional), **keywords)


def note_arguments(original: Callable[..., None], structure: Any, *args: Any, **kwargs: Any) -> None:
    """Run the `__init__` of one of the `CUBES` or of a `SpreadedSwaptionVolatility`, and record its arguments."""
    original(structure, *args, **kwargs)
    structure._fgt_arguments = Arguments.of(structure, (*CUBES, ql.SpreadedSwaptionVolatility), args, kwargs)


def note_link(original: Callable[..., None], handle: Any, *args: Any, **kwargs: Any) -> None:
    """Run a vol handle's `__init__` or `linkTo`, and make the handle keep the structure's Python object.

    The structure is recorded before the call, because an observer may ask for a price during it.
    """
    given, structure = next(iter((*args, *kwargs.values())), None), None
    if type(given) is ql.SwaptionVolatilityStructure:  # This came from another handle's `currentLink`.
        structure = _STRUCTURES.get(address(given))
    elif isinstance(given, ql.SwaptionVolatilityStructure):
        base = native.SwaptionVolatilityStructureHandle_currentLink(
            native.new_SwaptionVolatilityStructureHandle(given)
        )
        structure = _STRUCTURES.setdefault(address(base), given)
    original(handle, *args, **kwargs)
    handle._fgt_structure = structure


def keep_structure(original: Callable[[Any], Any], handle: Any) -> Any:
    """Return a vol handle's `currentLink`, made to keep the structure alive, as it may outlive the handle."""
    link = original(handle)
    if link is not None:
        link._fgt_structure = _STRUCTURES.get(address(link))
    return link


def structure_of(handle: Any) -> Any:
    """Return the Python object, of its own class, that a handle is linked to; or None if that was not noted."""
    return handle.currentLink()._fgt_structure if handle else None


def arguments_of(structure: Any) -> Arguments | None:
    """Return the recorded arguments of a structure's constructor, or None if there are none."""
    arguments: Arguments | None = getattr(structure, "_fgt_arguments", None)
    return arguments


def _copied(value: Any) -> Any:
    """Return a copy of an argument, so that the user's later changes to a list do not affect it."""
    return [_copied(item) for item in value] if isinstance(value, Sized) else owned(value)  # type: ignore[attr-defined]
