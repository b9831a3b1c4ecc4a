"""Interrupts each public call at random moments, and checks the user's objects after each. It needs a Unix."""

import argparse
import random
import statistics
import sys
import time

from benchmarks._measure import print_table
from ql_fgt._base.interrupts import holds_signals
from tests.support.interrupted_calls import UsersObjects, interrupt_often


def _microseconds(function, repeats=20_000):
    start = time.process_time()
    for _ in range(repeats):
        function()
    return (time.process_time() - start) / repeats * 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=170, help="interrupts of each call")
    count, objects, failures = parser.parse_args().count, UsersObjects(), []

    def rows():
        for name in objects.calls:
            delays, faults = interrupt_often(objects, name, count, random.Random(0))
            failures.extend(f"{name}: {fault}" for fault in faults)
            waits = (f"{1e3 * figure(delays):.1f} ms" for figure in (statistics.median, max))
            yield name, count, len(delays), faults.count("changed"), *waits

    print_table(
        ("call", "interrupts", "KeyboardInterrupt", "objects changed", "median wait", "longest"), rows()
    )
    hold, price = _microseconds(holds_signals(int)), _microseconds(objects.calls["NPV under vols"], 200)
    print(
        f"Holding signals takes {hold:.1f} microseconds a call, or {hold / price:.1%} of the NPV under vols."
    )
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
