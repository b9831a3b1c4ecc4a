"""Compiled code on disk: never stale, and not needed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ql_fgt

CALLEE = """
from ql_fgt._base.jit import kernel

@kernel
def callee():
    return {}
"""
CALLER = """
from ql_fgt._base.jit import kernel
from ql_fgt.callee import callee

@kernel
def caller():
    return 2 * callee()
"""
PRIMITIVE = """
from ql_fgt._base.jit import primitive

@primitive
def callee(): ...
"""
INTRINSIC = """
import numba

@numba.extending.intrinsic
def callee(typing):
    return numba.int64(), lambda context, *_: context.get_constant(numba.int64, {})
"""


@pytest.fixture
def package(tmp_path):
    """A package with our `_base` and two small kernels, one of which calls the other."""
    root = tmp_path / "ql_fgt"
    shutil.copytree(
        Path(ql_fgt.__file__).parent / "_base", root / "_base", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name, source in (("__init__", ""), ("callee", CALLEE.format(1)), ("caller", CALLER)):
        (root / f"{name}.py").write_text(source)
    return root


def start(package, **variables):
    code = "from ql_fgt.caller import caller; print(caller(), len(caller.compiled.stats.cache_hits))"
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | variables
    return subprocess.Popen(
        [sys.executable, "-B", "-c", code],
        cwd=package.parent,
        env=environment,
        stdout=subprocess.PIPE,
        text=True,
    )


def value_and_hits(process):
    return tuple(map(int, process.communicate(timeout=120)[0].split()))


def test_cache_survives_two_processes_at_once_and_follows_a_change_in_another_module(package):
    assert [value_and_hits(process)[0] for process in (start(package), start(package))] == [2, 2]
    assert value_and_hits(start(package)) == (2, 1)
    (package / "callee.py").write_text(CALLEE.format(21))
    assert value_and_hits(start(package)) == (42, 0)


def test_cache_follows_a_change_in_a_primitive(package):
    (package / "callee.py").write_text(PRIMITIVE)
    for number in (3, 4):
        (package / "callee_llvm.py").write_text(INTRINSIC.format(number))
        assert value_and_hits(start(package)) == (2 * number, 0)


def test_nowhere_to_write(package):
    blocked = package / "__pycache__"
    blocked.write_text("a file, so that not even root can make the folder")
    assert value_and_hits(start(package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))) == (2, 0)
