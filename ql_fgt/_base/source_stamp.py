"""Names for compiled code on disk, which change with everything that is built into it.

numba watches only the file of the outermost function, and not the kernels, constants and fields that it uses.
"""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^ *(?:from|import) ((?:ql_fgt|\.)[\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)


def source_stamp(function: Callable[..., Any]) -> str | None:
    """Return the function's name and a hash of all the source that is built into it.

    Return None if the source cannot vouch for the code: it is missing or edited since import, or there is a closure.
    """
    sources = sources_of(function.__module__)
    if function.__closure__ or any(text is None or text != _read(name) for name, text in sources.items()):
        return None
    place = function.__module__, function.__code__.co_firstlineno
    key = place, os.environ.get("NUMBA_BOUNDSCHECK"), _source_hash(function.__module__)
    return f"{function.__name__.strip('<>')}-{_hash(key)}"


def cache_name(stamp: str, version: object) -> str:
    """Return the name of one compiled version of a function, such as the version for certain argument types."""
    return f"{stamp.partition('-')[0]}_{_hash((stamp, version))}"


def _hash(key: object) -> str:
    """Return 16 hexadecimal digits of the SHA-256 hash of the key's `repr`."""
    return hashlib.sha256(repr(key).encode()).hexdigest()[:16]


@cache
def _source_hash(module: str) -> str:
    """Return a hash of the source of a module and of every module of ours that it imports."""
    return _hash(sorted(sources_of(module).items()))


@cache
def sources_of(module: str) -> dict[str, str | None]:
    """Return the source text, as first read, of a module and of every module of ours that it imports at any depth."""
    sources, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in sources:
            sources[name], imported = _first_reading(name)
            waiting += imported
    return sources


@cache
def _first_reading(name: str) -> tuple[str | None, list[str]]:
    """Return a module's text and the modules that it may import.

    The imports are found in the text, because nothing else shows which module a constant came from.
    """
    text, imported = _read(name), []
    for written, members in _IMPORT.findall(text or ""):
        imported.append(resolve_name(written, name if _path(name).is_dir() else name.rpartition(".")[0]))
        if _path(package := imported[-1]).is_dir():
            imported += [f"{package}.{member}" for member in re.findall(r"\w+", members)]
    return text, imported


def _read(name: str) -> str | None:
    """Return a module's source, "" if the name is not a module, or None if the module is not ours or has no source."""
    file = _path(name) / "__init__.py" if _path(name).is_dir() else _path(name).with_suffix(".py")
    if name.startswith("ql_fgt") and file.is_file():
        return file.read_text(encoding="utf-8")
    return None if name in sys.modules else ""


def _path(name: str) -> Path:
    """Return the path that a dotted module name stands for, without the suffix ".py"."""
    return _ROOT.joinpath(*name.split("."))
