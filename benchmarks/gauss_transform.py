"""`gauss_transform` beside direct sums and a transform made of finufft's types 1 and 2, on one thread.

finufft gets the better of its two upsampling factors. "Tuned" also gives it, with hindsight, the loosest
`eps` whose error on this data stays under the tolerance.
"""

import argparse
import math
from functools import partial

import finufft
import numpy as np

from benchmarks._measure import print_table, seconds
from ql_fgt import gauss_transform
from ql_fgt._transform.scattered.direct import direct_sums

DELTA, TOLERANCE = 1e-3, 1e-9
SAMPLE = 200  # targets from which long direct sums are extrapolated


def fourier_transform(sources, weights, targets, upsampling, eps):
    """The Gaussian as a Fourier series, with the shortest period and the fewest modes that meet TOLERANCE."""
    digits = math.log(1 / TOLERANCE)
    period = 1 + math.sqrt(DELTA * digits)  # the points lie in the unit cube
    step = 2 * math.pi / period
    highest = math.ceil(2 * math.sqrt(digits / DELTA) / step)
    frequencies = step * np.arange(-highest, highest + 1)
    line = math.sqrt(math.pi * DELTA) / period * np.exp(-DELTA * frequencies**2 / 4)
    dimensions = sources.shape[1]
    options = {"eps": eps, "nthreads": 1, "upsampfac": upsampling}
    forward = finufft.Plan(1, (len(line),) * dimensions, isign=-1, **options)
    forward.setpts(*(step * column for column in sources.T))
    modes = forward.execute(weights.astype(complex))
    modes *= math.prod(np.ix_(*[line] * dimensions))
    backward = finufft.Plan(2, modes.shape, isign=1, **options)
    backward.setpts(*(step * column for column in targets.T))
    return backward.execute(modes).real


def measure(dimensions, count):
    random = np.random.default_rng(count)
    sources, targets = random.random((2, count, dimensions))
    weights = random.random(count)
    exact = np.array([weights @ np.exp(-((sources - x) ** 2).sum(axis=1) / DELTA) for x in targets[:20]])

    def timed(function):
        """Seconds and error. A run of over a second is not repeated."""
        sums = []
        first = seconds(lambda: sums.extend(function()[: len(exact)]), repeats=1)
        error = np.abs(sums - exact).max() / weights.sum()
        return first if first > 1 else seconds(function, repeats=3), error

    ours, our_error = timed(lambda: gauss_transform(sources, weights, targets, DELTA, TOLERANCE))
    fourier = partial(fourier_transform, sources, weights, targets)
    theirs, their_error, factor = min((*timed(partial(fourier, f, TOLERANCE)), f) for f in (1.25, 2.0))
    looser = (timed(partial(fourier, factor, eps)) for eps in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8))
    tuned = min(theirs, next((time for time, error in looser if error < TOLERANCE), theirs))
    summed = count if count <= 10_000 else SAMPLE
    direct = timed(lambda: direct_sums(sources, weights, targets[:summed], DELTA))[0] * count / summed
    return (
        dimensions,
        f"{count:,}",
        f"{ours * 1e3:.1f}",
        f"{theirs * 1e3:.1f}",
        f"{theirs / ours:.1f}",
        f"{tuned / ours:.1f}",
        f"{direct * 1e3:,.1f}" + ("" if summed == count else " (extrapolated)"),
        f"{our_error:.0e}",
        f"{their_error:.0e}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dimensions", type=int, nargs="+", choices=(1, 2, 3), default=(1, 2, 3))
    points = np.linspace(0, 1, 10_000)
    gauss_transform(points, points, points, DELTA)  # compiles
    direct_sums(points[:, None], points, points[:1, None], DELTA)
    print_table(
        [
            "d",
            "points",
            "ours, ms",
            "finufft, ms",
            "finufft / ours",
            "tuned / ours",
            "direct, ms",
            "our error",
            "its error",
        ],
        (measure(d, 10**power) for d in parser.parse_args().dimensions for power in range(3, 7)),
    )


if __name__ == "__main__":
    main()
