"""Time and memory against the number of nodes, and the main kernel's arithmetic rate."""

import tracemalloc

import numpy as np
import QuantLib as ql

from benchmarks._measure import print_table, seconds
from ql_fgt import FgtSwaptionEngine
from ql_fgt._base.jit import kernel
from ql_fgt._base.simd import WIDTH, load, splat, store
from ql_fgt._induction.grid.grids import grid_shape, node_counts, shape_before, step_map
from ql_fgt._plugin.result import valuation_of
from ql_fgt._transform.lattice import row_transforms as lattice_rows
from ql_fgt._transform.lattice.band import band_length, make_band
from ql_fgt._transform.lattice.lattice_transform import lattice_transform
from tests.support.reference_cases import CASES, PAYER, exercise, schedule


def ten_times_the_dates():
    """monthly_10y with a fixed coupon and an exercise date every three days."""
    monthly, model = CASES["monthly_10y"]()
    swap, calendar = monthly.underlying(), ql.NullCalendar()
    fixed = schedule(swap.startDate(), 10, "3D", calendar, ql.Unadjusted)
    index, day_count = swap.iborIndex(), swap.fixedDayCount()
    three_days = ql.IborIndex(
        "3D",
        ql.Period("3D"),
        0,
        index.currency(),
        calendar,
        ql.Unadjusted,
        False,
        index.dayCounter(),
        index.forwardingTermStructure(),
    )
    finer = ql.VanillaSwap(
        PAYER, 1.0, fixed, swap.fixedRate(), day_count, fixed, three_days, 0.0, index.dayCounter()
    )
    return ql.Swaption(finer, exercise(fixed, calendar, 0, 1)), model


def scaling():
    for name, build, repeats in (
        ("monthly_10y", CASES["monthly_10y"], 21),
        ("ten times its dates", ten_times_the_dates, 3),
    ):
        swaption, model = build()
        engine = FgtSwaptionEngine(model)
        valuation = valuation_of(engine.calculate(swaption))
        taken = seconds(engine.calculate, build=lambda s=swaption: (s,), repeats=repeats)
        nodes, problem = node_counts(valuation.solution.grids), valuation.problem()
        problem.solve(valuation.accuracy)  # loads its kernels outside the trace
        tracemalloc.start()
        problem.solve(valuation.accuracy)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        terms = sum(array.nbytes for array in problem.payoffs.linear)
        yield (
            name,
            len(nodes),
            f"{nodes.sum():.2e}",
            f"{taken:.3f} s",
            f"{taken / nodes.sum() * 1e9:.1f} ns",
            f"{peak / 1e6:.1f} MB, {peak / (8 * nodes.max()):.1f} grids",
            f"{terms / 1e6:.1f} MB",
        )


@kernel
def multiply_adds(numbers, rounds):
    """Six independent vectors of fused multiply-adds in registers: as fast as the core goes."""
    a, b, c, d, e, f = (
        load(numbers, 0),
        load(numbers, 1),
        load(numbers, 2),
        load(numbers, 3),
        load(numbers, 4),
        load(numbers, 5),
    )
    half = splat(numbers[6])
    for _ in range(rounds):
        a, b, c, d, e, f = (
            a * half + half,
            b * half + half,
            c * half + half,
            d * half + half,
            e * half + half,
            f * half + half,
        )
    store(numbers, 0, a + b + c + d + e + f)


@kernel
def banded_products(rounds, spacing, cutoff):
    """The transform's inner product alone, on a tile in cache; returns its count of multiply-adds."""
    band = make_band(spacing, spacing, 0, 256, cutoff)
    tile, fractions = np.ones((band_length(band), WIDTH)), np.zeros(WIDTH)
    sums, spare = np.empty((256, WIDTH)), np.zeros(WIDTH)
    for _ in range(rounds):
        lattice_rows._apply_band(sums, tile, fractions, 0, band, 0, len(tile), spare)
    return rounds * 256 * WIDTH * band.weights.shape[1]


def rates():
    def rate(run):
        count = run()
        return 2 * count / seconds(run, repeats=15) / 1e9

    swaption, model = CASES["monthly_10y"]()
    grids, date = valuation_of(FgtSwaptionEngine(model).calculate(swaption)).solution.grids, 100
    where, shape, values = step_map(grids, date), shape_before(grids, date), np.ones(grid_shape(grids[date]))
    taps = 2 * where.cutoff / np.diag(where.source)[:2]
    needed = shape[2] * (values.shape[1] * taps[0] + shape[1] * taps[1])
    peak = rate(lambda: multiply_adds(np.full(16, 0.5), 10**6) or 6 * WIDTH * 10**6)
    inner = rate(lambda: banded_products(200, where.source[0][0], where.cutoff))
    whole = rate(lambda: (lattice_transform(values, where, shape), needed)[1])
    for name, gigaflops in (
        ("the core's peak", peak),
        ("the banded product", inner),
        ("a whole transform of monthly_10y", whole),
    ):
        yield name, f"{gigaflops:.1f}", f"{gigaflops / peak:.0%}"


if __name__ == "__main__":
    header = (
        "trade",
        "dates",
        "nodes",
        "time",
        "for each node",
        "peak memory of the pass",
        "payoff terms",
    )
    print_table(header, scaling())
    print_table(("", "GFLOP/s", "share"), rates())
