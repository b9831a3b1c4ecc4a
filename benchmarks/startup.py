"""The first price ever, compiling everything, and the time and memory of a later process. Not on Windows."""

import argparse
import collections
import os
import statistics
import subprocess
import sys
import tempfile
import time

from benchmarks._measure import print_table
from ql_fgt import FgtSwaptionEngine
from tests.support.reference_cases import CASES

_IMPORT = "import time, QuantLib; t = time.perf_counter(); import ql_fgt; print(time.perf_counter() - t)"
_PRICE = """
import resource, sys
from tests.support.reference_cases import CASES
from ql_fgt import FgtSwaptionEngine
for name in sys.argv[1:]:
    swaption, model = CASES[name]()
    swaption.setPricingEngine(FgtSwaptionEngine(model))
    swaption.NPV()
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), flush=True)
"""


def run(code, cache, *arguments):
    """The time from a new process's start until it prints a number, and that number."""
    start, environment = time.perf_counter(), {**os.environ, "NUMBA_CACHE_DIR": cache}
    command = [sys.executable, "-c", code, *arguments]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        number = float(process.stdout.readline())
        return time.perf_counter() - start, number


def compile_all(cache):
    """Return the seconds that `--compile` takes on the clock, and those that its processes take of the processor."""
    before, environment = os.times(), {**os.environ, "NUMBA_CACHE_DIR": cache}
    subprocess.run(
        [sys.executable, "-m", "ql_fgt", "--compile"], env=environment, capture_output=True, check=True
    )
    taken = os.times_result(now - then for now, then in zip(os.times(), before, strict=True))
    return taken.elapsed, taken.children_user + taken.children_system


def rows(folder):
    seconds, megabytes = run(_PRICE, os.path.join(folder, "first"), "textbook")
    yield "first price ever, from process start", f"{seconds:.1f} s, {megabytes:.0f} MB"
    cache = os.path.join(folder, "all")
    seconds, processor = compile_all(cache)
    yield (
        "`python -m ql_fgt --compile`, from nothing",
        f"{seconds:.1f} s, and {processor:.1f} s of processor time",
    )
    later = statistics.median(run(_PRICE, cache, "textbook")[0] for _ in range(5))
    yield "first price in a later process, from its start", f"{later:.2f} s"
    yield (
        "`import ql_fgt` after QuantLib",
        f"{statistics.median(run(_IMPORT, cache)[1] for _ in range(5)):.2f} s",
    )
    megabytes = run(_PRICE, cache, "textbook", "paper_2018", "paper_2019", "long_30y")[1]
    yield "peak memory of a process that prices the four trades", f"{megabytes:.0f} MB"


def profile():
    """What the first price compiles, dearest first. A function's time leaves out its callees'."""
    from numba.core import event

    with event.install_recorder("numba:compile") as recorder:
        swaption, model = CASES["textbook"]()
        FgtSwaptionEngine(model).calculate(swaption)
    spent, versions, stack, last = collections.Counter(), collections.Counter(), [], 0.0
    for now, happening in recorder.buffer:
        if stack:
            spent[stack[-1]] += now - last
        last = now
        if happening.is_start:
            function = happening.data["dispatcher"].py_func
            stack.append(f"{function.__module__}.{function.__qualname__}")
        else:
            versions[stack.pop()] += 1
    yield "all", f"{spent.total():.2f}", versions.total()
    yield from ((name, f"{seconds:.2f}", versions[name]) for name, seconds in spent.most_common(40))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--profile", action="store_true", help="instead, list what the first price compiles")
    with tempfile.TemporaryDirectory() as folder:
        if parser.parse_args().profile:
            os.environ["NUMBA_CACHE_DIR"] = folder
            print_table(("function", "seconds", "versions"), profile())
        else:
            print_table(("", "measured"), rows(folder))
