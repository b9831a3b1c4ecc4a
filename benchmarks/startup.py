"""Import time, the first price ever, the first in a later process, and that process's memory. Not on Windows."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from benchmarks._measure import print_table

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


def rows(cache):
    yield "first price ever, from process start", f"{run(_PRICE, cache, 'textbook')[0]:.1f} s"
    later = statistics.median(run(_PRICE, cache, "textbook")[0] for _ in range(9))
    yield "first price in a later process, from its start", f"{later:.2f} s"
    yield (
        "`import ql_fgt` after QuantLib",
        f"{statistics.median(run(_IMPORT, cache)[1] for _ in range(9)):.2f} s",
    )
    megabytes = run(_PRICE, cache, "textbook", "paper_2018", "paper_2019", "long_30y")[1]
    yield "peak memory of a process that prices the four trades", f"{megabytes:.0f} MB"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print_table(("", "measured"), rows(folder))
