"""`python -m ql_fgt --compile` leaves nothing for a later run to compile."""

import ast
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from llvmlite import binding

import ql_fgt
from ql_fgt._api import precompile
from ql_fgt._base.jit import OUTER_KERNELS

PACKAGE = Path(ql_fgt.__file__).parent
TOUR_AND_EXAMPLES = """
import json, runpy, sys
from ql_fgt._api import precompile
from ql_fgt._base.jit import OUTER_KERNELS

def signatures():
    called = (kernel for kernel in OUTER_KERNELS if kernel.entry)
    return {f"{kernel.__module__}.{kernel.__name__}": sorted(map(str, kernel.entry.signatures)) for kernel in called}

for stop in precompile.STOPS:
    precompile.visit(stop)
toured = signatures()
for example in sys.argv[1:]:
    runpy.run_path(example, run_name="__main__")
print(json.dumps([toured, signatures()]))
"""


@pytest.fixture(scope="module")
def signatures():
    """Each kernel's, after the tour and after the examples that follow it, in a process of their own."""
    slow = re.compile("matplotlib|compare|ql.Fd")
    examples = [path for path in PACKAGE.parent.glob("examples/*.py") if not slow.search(path.read_text())]
    command = [sys.executable, "-c", TOUR_AND_EXAMPLES, *examples]
    return json.loads(subprocess.check_output(command, cwd=PACKAGE.parent).splitlines()[-1])


def names_outside_kernels(node):
    if isinstance(node, ast.FunctionDef) and any("kernel" in ast.unparse(d) for d in node.decorator_list):
        return
    if isinstance(node, ast.Name | ast.Attribute):
        yield ast.unparse(node)
    for child in ast.iter_child_nodes(node):
        yield from names_outside_kernels(child)


def kernels_that_python_calls():
    for name, module in list(sys.modules.items()):
        if name.startswith("ql_fgt."):
            for dotted in set(names_outside_kernels(ast.parse(inspect.getsource(module)))):
                found = module
                for part in dotted.split("."):
                    found = getattr(found, "__dict__", {}).get(part)
                if any(found is kernel for kernel in OUTER_KERNELS):
                    yield f"{found.__module__}.{found.__name__}"


def test_the_tour_reaches_every_kernel_that_python_calls(signatures):
    toured, _ = signatures
    called = set(kernels_that_python_calls())
    assert "ql_fgt._transform.scattered.direct.direct_sums" in called
    assert not {name for name in called if not toured.get(name)}, "reach these in _api/precompile.py"


def test_the_examples_need_no_other_argument_types(signatures):
    toured, afterwards = signatures
    assert afterwards == toured


def test_a_level_that_this_processor_cannot_run_is_refused(monkeypatch):
    monkeypatch.setattr(binding, "get_host_cpu_features", lambda: binding.FeatureMap(sse2=True, avx2=False))
    with pytest.raises(ql_fgt.FgtError, match=r"cannot run x86-64-v3 code.*generic"):
        precompile.main("x86-64-v3")
