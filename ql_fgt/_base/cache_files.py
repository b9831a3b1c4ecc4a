"""Where compiled code is kept on disk, and which of it a processor can run.

A file is named after its kernel's `cache_name` and the processor that it was compiled for. It is written whole under
another name and then renamed, and it never changes afterwards. So processes need no locks, and reading needs no
permission to write.
"""

import hashlib
import os
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_V2 = frozenset({"cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"})
_V3 = _V2 | {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
_V4 = _V3 | {"avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl"}
# The portable levels, fastest first, with the extensions that each needs. The names are LLVM's.
PORTABLE_LEVELS = {"x86-64-v4": _V4, "x86-64-v3": _V3, "x86-64-v2": _V2, "generic": frozenset[str]()}


def levels_within(features: str) -> list[str]:
    """Return the portable levels that a processor can run, given LLVM's list of its features, as "+avx,-sse4a"."""
    present = {feature[1:] for feature in features.split(",") if feature.startswith("+")}
    return [level for level, needed in PORTABLE_LEVELS.items() if needed <= present]


def processor_tag(name: str, features: str) -> str:
    """Return the part of a file's name that says which processor its code is for."""
    return f"{name}-{hashlib.sha256(features.encode()).hexdigest()[:8]}" if features else name


def read(name: str, tags: list[str]) -> Iterator[tuple[Path, bytes]]:
    """Yield each readable file that holds the code `name`, with its contents, in the order of the processors' tags."""
    for tag in tags:
        for folder in _folders()[0]:
            path = folder / f"{name}.{tag}.kernel"
            try:
                contents = path.read_bytes()
            except OSError:
                continue
            yield path, contents


def write(name: str, tag: str, contents: bytes) -> Path | None:
    """Keep the code `name`, and return its file. Return None if no folder is writable or the disk is full."""
    if (folder := _folders()[1]) is None:
        return None
    unfinished = folder / f"{uuid.uuid4().hex}.tmp"
    try:
        unfinished.write_bytes(contents)
        return unfinished.replace(folder / f"{name}.{tag}.kernel")
    except OSError:
        with suppress(OSError):
            unfinished.unlink()
        return None


@cache
def _folders() -> tuple[list[Path], Path | None]:
    """Return the folders to read, and the one to write to, which is the first that is writable.

    Every read-only folder is read too. So an image's kernels are found even if a container names a folder for new ones.
    """
    candidates = list(_candidates())
    writable = next(filter(_can_write, candidates), None)
    read_only = [each for each in candidates if os.path.isdir(each) and not os.access(each, os.W_OK)]
    return [each for each in candidates if each == writable or each in read_only], writable


def _can_write(folder: Path) -> bool:
    """Make the folder if need be, and return whether a file can be made in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _candidates() -> Iterator[Path]:
    """Yield the folder that the user chose, the one beside the package, and the user's own cache folder."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "ql_fgt").absolute()
    yield Path(__file__).parent / "__pycache__"
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    # A user may have no home folder.
    if os.path.isabs(own := os.path.expanduser(os.environ.get(variable) or usual)):
        yield Path(own, "ql_fgt")
