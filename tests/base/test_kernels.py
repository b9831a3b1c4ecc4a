"""Compiled code is never stale, needs neither a disk nor numba's internals, and can be debugged uncompiled."""

import compileall
import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from llvmlite import binding

import ql_fgt
from ql_fgt._base import cache_files, jit, simd
from tests.support.internals import compiler_is_tuned, forget_compile_notice
from tests.support.reference_cases import REFERENCE

ROOT = Path(ql_fgt.__file__).parents[1]
MODULES = {
    "__init__": "",
    "constants": "RATE = 1.0",
    "fields": "from collections import namedtuple\nPair = namedtuple('Pair', 'first second')",
    "callee": """
from ql_fgt._base.jit import kernel
from .constants import RATE

@kernel
def callee():
    return RATE
""",
    "caller": """
from ql_fgt import callee
from ql_fgt._base.jit import kernel

@kernel
def caller(nested):
    return nested[0].first * callee.callee()
""",
    "twin": """
from ql_fgt._base.jit import kernel

@kernel
def caller(nested):
    return -1.0
""",
    "vectors": """
from ql_fgt._base.jit import kernel, lean_kernel
from ql_fgt._base.simd import all_zero, exp, load, peek, poke, ramp, splat, store

@lean_kernel
def row(x):
    return exp(load(x, 1) * splat(peek(x, 0)) - ramp()) + splat(1.0)

@kernel
def fill(x):
    store(x, 2, row(x))
    poke(x, 0, 5.0 if all_zero(load(x, 1)) else 7.0)
""",
}
SET_UP = """
import json, pathlib
from ql_fgt import caller, fields, twin
from ql_fgt._base.source_stamp import source_stamp
nested = (fields.Pair(2.0, 3.0),)
"""
NAMES = SET_UP + "print(json.dumps([source_stamp(m.caller.function) for m in (caller, twin)]))"
VALUE_HITS_AND_NOTICES = f"""{SET_UP}
import gc, io, sys
sys.stderr = type("Terminal", (io.StringIO,), dict(isatty=lambda self: True))()
thresholds = gc.get_threshold()
value, stats = caller.caller(nested), caller.caller.entry.stats
from ql_fgt._base.compiler.cache import FILES
assert gc.get_threshold() == thresholds
print([value, len(stats.cache_hits), sys.stderr.getvalue().count("compiling kernels")])
"""


@pytest.fixture
def package(tmp_path):
    """A package of our `_base` and a few small kernels."""
    root = tmp_path / "ql_fgt"
    shutil.copytree(ROOT / "ql_fgt" / "_base", root / "_base", ignore=shutil.ignore_patterns("__pycache__"))
    for name, source in MODULES.items():
        (root / f"{name}.py").write_text(source)
    return root


def start(code, package, **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    command = [sys.executable, "-B", "-c", code]
    return subprocess.Popen(command, cwd=package.parent, env=environment | variables, stdout=subprocess.PIPE)


def finish(process):
    return json.loads(process.communicate(timeout=300)[0])


def run(code, package, **variables):
    return finish(start(code, package, **variables))


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def test_cache_survives_two_processes_at_once_and_follows_a_constant_and_a_field(package):
    both = [start(VALUE_HITS_AND_NOTICES, package) for _ in range(2)]
    assert [finish(process)[0] for process in both] == [2, 2]
    assert run(VALUE_HITS_AND_NOTICES, package) == [2, 1, 0]
    edit(package / "fields.py", "first second", "second first")  # which the kernel's module does not import
    assert run(VALUE_HITS_AND_NOTICES, package) == [3, 0, 1]
    edit(package / "constants.py", "1.0", "10.0")
    assert run(VALUE_HITS_AND_NOTICES, package) == [30, 0, 1]


def kept_files(package, pattern="*"):
    return sorted(package.glob(f"_base/__pycache__/{pattern}.kernel"))


def test_a_stage_is_compiled_once_for_all_its_callers_and_again_if_its_file_is_damaged(package):
    assert run("from ql_fgt.callee import callee; print(callee())", package) == 1
    [stage] = kept_files(package, "callee_*")
    compiled_callee = "assert bool(caller.callee.callee.linked.stats.cache_misses) == "
    assert run(VALUE_HITS_AND_NOTICES + compiled_callee + "False", package) == [2, 0, 1]
    stage.write_bytes(stage.read_bytes()[:-100])
    assert run(VALUE_HITS_AND_NOTICES + compiled_callee + "True", package) == [2, 0, 1]
    assert run(VALUE_HITS_AND_NOTICES, package) == [2, 1, 0]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_read_only_folder_is_read_even_beside_a_writable_one(package, tmp_path):
    assert run(VALUE_HITS_AND_NOTICES, package) == [2, 0, 1]
    folder, files = package / "_base" / "__pycache__", kept_files(package)
    # Permissions do not bind root, so for root the system's answers are given here.
    as_any_user = f"""
import os, sys
def refuse(event, arguments):
    if event == "open" and str(arguments[0]).startswith({str(folder)!r}) and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        raise PermissionError(13, "read-only")
if os.getuid() == 0:
    sys.addaudithook(refuse)
    os.access = lambda path, mode, access=os.access: str(path) != {str(folder)!r} and access(path, mode)
"""
    folder.chmod(0o555)
    try:
        for variables in ({"XDG_CACHE_HOME": str(tmp_path)}, {"NUMBA_CACHE_DIR": str(tmp_path)}):
            assert run(as_any_user + VALUE_HITS_AND_NOTICES, package, **variables) == [2, 1, 0]
    finally:
        folder.chmod(0o755)
    assert kept_files(package) == files


def test_portable_kernels_serve_only_the_processors_that_can_run_them(package):
    level = cache_files.levels_within(binding.get_host_cpu_features().flatten())[0]
    assert run(VALUE_HITS_AND_NOTICES, package, NUMBA_CPU_NAME=level, NUMBA_CPU_FEATURES="") == [2, 0, 1]
    assert run(VALUE_HITS_AND_NOTICES, package) == [2, 1, 0]
    if level != "generic":
        oldest = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse2"}
        assert run(VALUE_HITS_AND_NOTICES, package, **oldest) == [2, 0, 1]


def test_a_level_needs_every_one_of_its_extensions():
    haswell = "+avx,+avx2,+bmi,+bmi2,+cx16,+f16c,+fma,+lzcnt,+movbe,+popcnt,+sahf,+sse3,+sse4.1,+sse4.2,+ssse3,+xsave"
    assert cache_files.levels_within(haswell + ",-avx512f") == ["x86-64-v3", "x86-64-v2", "generic"]
    assert cache_files.levels_within(haswell.replace("+fma", "-fma")) == ["x86-64-v2", "generic"]
    assert cache_files.levels_within("+neon,+sve") == ["generic"]


def test_kernels_free_every_array_that_they_make():
    code = """
import json
from numba.core.runtime import rtsys
from ql_fgt import FgtSwaptionEngine, risk
from tests.support.reference_cases import CASES
def alive():
    swaption, model = CASES["paper_2018"]()
    risk(swaption, FgtSwaptionEngine(model))
    del swaption, model
    __import__("gc").collect()
    counts = rtsys.get_allocation_stats()
    return counts.alloc, counts.alloc - counts.free
print(json.dumps([alive(), alive()]))
"""
    kept = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    (made, alive), (made_by_both, still_alive) = run(code, ROOT / "ql_fgt", NUMBA_NRT_STATS="1", **kept)
    assert made_by_both > made > 100
    assert still_alive == alive


def test_each_edit_renames_the_kernels_that_it_bears_on(package):
    names = [run(NAMES, package)]
    for file, old, new in [
        ("constants.py", "1.0", "2.0"),
        ("callee.py", "return RATE", "return -RATE"),
        ("_base/arrays.py", "np.int64", "np.int32"),
        ("_base/compiler/instructions.py", "_EXP_DEGREE = 13", "_EXP_DEGREE = 12"),
    ]:
        edit(package / file, old, new)
        names.append(run(NAMES, package))
    callers, twins = map(set, zip(*names, strict=True))
    assert (len(callers), len(twins), callers & twins) == (
        5,
        3,
        set(),
    )  # the twin uses neither of the first two


def test_nothing_is_cached_if_the_source_has_changed_since_import_or_is_missing(package):
    late_edit = "pathlib.Path('ql_fgt/constants.py').write_text('RATE = 2.0')\n"
    assert [name is None for name in run(SET_UP + late_edit + NAMES, package)] == [True, False]
    compileall.compile_file(package / "constants.py", legacy=True, quiet=1)
    (package / "constants.py").unlink()
    assert [name is None for name in run(NAMES, package)] == [True, False]


def test_nowhere_to_write(package):
    blocked = package / "_base" / "__pycache__"
    blocked.write_text("a file, so that not even root can make the folder")
    code = VALUE_HITS_AND_NOTICES + "assert set(FILES.values()) == {None}"
    process = start(code, package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert (finish(process), process.returncode) == ([2, 0, 1], 0)


@pytest.mark.parametrize(
    ("file", "moved", "slow"),
    [("stages", "_data_layout", False), ("tuning", "_nrt", False), ("instructions", "make_array", True)],
)
def test_a_numba_whose_internals_have_moved_gives_the_same_numbers(package, file, moved, slow):
    edit(package / "_base" / "compiler" / f"{file}.py", moved, "renamed")
    code = """
import json, warnings, numpy
from ql_fgt.vectors import fill
x = numpy.arange(1.0, 11.0).reshape(2, 5) / 2
with warnings.catch_warnings(record=True) as caught:
    fill(x)
print(json.dumps([x.ravel().tolist(), [str(warning.message) for warning in caught]]))
"""
    numbers, warnings = run(code, package)
    assert numbers == pytest.approx([7, 1, *(math.exp((i + 2) / 4 - i) + 1 for i in range(8))], rel=1e-15)
    assert ["install an older numba" in warning for warning in warnings] == [True] * slow


def test_this_numba_passes_the_trial():
    assert compiler_is_tuned()


def test_uncompiled_kernels_price_the_reference_trades():
    code = """
import json, sys
from ql_fgt import FgtSwaptionEngine
from tests.support.reference_cases import CASES
prices = {}
for name in ("textbook", "hull_white"):
    swaption, model = CASES[name]()
    prices[name] = FgtSwaptionEngine(model).calculate(swaption).npv
assert "numba" not in sys.modules
print(json.dumps(prices))
"""
    for name, price in run(code, ROOT / "ql_fgt", NUMBA_DISABLE_JIT="1").items():
        assert price == pytest.approx(REFERENCE[name]["npv"], abs=1e-8)


def test_uncompiled_kernels_give_infinity_and_nan_as_compiled_ones_do(package):
    code = """
import json, math
from ql_fgt._base.jit import kernel
edges = kernel(lambda x, large=1000: (1 / x, math.log(x), math.exp(large + x), math.sqrt(x - 1)))
print(json.dumps(edges(0.0)))
"""
    expected = pytest.approx([math.inf, -math.inf, math.inf, math.nan], nan_ok=True)
    assert run(code, package, NUMBA_DISABLE_JIT="1") == expected


@pytest.mark.parametrize(
    ("access", "last"),
    [
        (simd.load, 4),
        (simd.peek, 11),
        (lambda array, index: simd.store(array, index, simd.ramp()), 4),
        (lambda array, index: simd.poke(array, index, 1.0), 11),
    ],
)
def test_uncompiled_simd_checks_its_indices(access, last):
    array = np.zeros((3, 4))
    access(array, 0)
    access(array, last)
    for refused in ((array, -1), (array, last + 1), (array.T, 0)):
        with pytest.raises(IndexError):
            access(*refused)


@pytest.mark.parametrize("notebook", [False, True])
def test_a_notebook_is_told_and_a_log_is_not(notebook, monkeypatch, capsys):
    forget_compile_notice(monkeypatch)
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    if not notebook:
        monkeypatch.delitem(sys.modules, "ipykernel")
    assert jit.kernel(lambda: 1)() == 1
    assert ("compiling kernels" in capsys.readouterr().err) == notebook


def test_a_kernel_works_after_an_interrupt_that_came_once_its_symbols_were_defined(package):
    (package / "arrays.py").write_text(
        "import numpy as np\nfrom ql_fgt._base.jit import kernel\n\n@kernel\ndef ones(n):\n    return np.ones(n)\n"
    )
    code = """
from numba.core import event
from ql_fgt.arrays import ones
waiting = ["ones", "call_ones"]
class Interrupt(event.Listener):
    def on_start(self, happening):
        data = happening.data
        if waiting and "backend" in data["name"] and data["module"].startswith("ql_fgt"):
            if data["qualname"].startswith(waiting[0]):
                raise KeyboardInterrupt(waiting.pop(0))
    def on_end(self, happening):
        pass
event.register("numba:run_pass", Interrupt())
for _ in range(2):
    try:
        ones(2)
    except KeyboardInterrupt:
        pass
print([len(waiting), *ones(2).tolist()])
"""
    assert run(code, package) == [0, 1, 1]
