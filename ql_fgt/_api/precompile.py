"""`python -m ql_fgt --compile`, which uses every feature once so that all the kernels end up in the cache.

numba compiles for the types that it is given, so only real calls are sure to compile what real calls need.
A test fails if Python can call a kernel that this tour does not reach.
"""

import os
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from multiprocessing import active_children, get_context, parent_process
from pathlib import Path

import numpy as np
import QuantLib as ql

from ql_fgt._api.assets import price_asset_option
from ql_fgt._api.book import price_book
from ql_fgt._api.calibrate import calibrate
from ql_fgt._api.coterminal import coterminal_helpers
from ql_fgt._api.exposure import exposure
from ql_fgt._api.risk import risk
from ql_fgt._base.cache_files import levels_within
from ql_fgt._base.errors import FgtError
from ql_fgt._base.jit import NOTICE_GIVEN
from ql_fgt._baselines.paper_scheme import PaperScheme
from ql_fgt._induction.european.value import european_sums
from ql_fgt._induction.valuation import Valuation
from ql_fgt._plugin.engines import FgtSwaptionEngine
from ql_fgt._plugin.monte_carlo_engine import MonteCarloSwaptionEngine
from ql_fgt._plugin.multi_leg_option import MultiLegOption
from ql_fgt._plugin.result import valuation_of
from ql_fgt._risk.executors import usable_cores
from ql_fgt._transform.scattered.gauss_transform import gauss_transform

# These are the methods of `_Tour`, in the order in which workers take them. A kernel that two workers need at the same
# time is compiled twice. So the stops that need nothing from "bermudan" run beside it, and those that need the kernels
# of "prices" come last.
STOPS = (
    "bermudan",
    "transform",
    "europeans",
    "caps",
    "prices",
    "calibration",
    "risk",
    "large_passes",
    "market_fit",
    "baselines",
    "assets",
    "coupon_risk",
    "exposure",
)
_MOST_WORKERS = 3  # More workers would only wait for the first price's stages, or compile them again.


def main(level: str | None = None) -> None:
    """Run the tour in a few processes, which share stages through the cache, and say where the compiled code is.

    Args:
        level: One of `PORTABLE_LEVELS`, or None for this machine's processor.

    Raises:
        FgtError: If this processor cannot run the level, or if any of the code could not be kept.
    """
    if level is not None and level not in (runnable := levels_within(_host_features())):
        raise FgtError(
            f"this processor cannot run {level} code, as compiling must; choose from {', '.join(runnable)}"
        )
    print("Compiling every kernel that is not in the cache, which takes about half a minute.", flush=True)
    files: set[Path | None] = set()
    workers = min(usable_cores(), _MOST_WORKERS)
    pool = ProcessPoolExecutor(workers, get_context("spawn"), _start_worker, (level,))
    try:
        for finished in as_completed([pool.submit(visit, stop) for stop in STOPS]):
            stop, seconds, used = finished.result()
            print(f"  {stop.replace('_', ' '):<20}{seconds:5.1f} s", flush=True)
            files |= used
    except BrokenExecutor as error:
        raise FgtError(
            "a compiling process died, perhaps for lack of memory: each needs about 600 MB"
        ) from error
    finally:
        for worker in active_children():  # After Ctrl-C, each would go on to the stop that is queued for it.
            worker.terminate()
        pool.shutdown()
    if not files or None in files:
        raise FgtError(
            "the kernels were not kept. Set NUMBA_CACHE_DIR to a writable folder, unset NUMBA_DISABLE_JIT, "
            "and install the package with its .py files"
        )
    folders = ", ".join(sorted({str(file.parent) for file in files if file}))
    processors = f"any {level} processor" if level else "this kind of processor"
    print(f"They are in {folders}, for {processors} and any user who may read there.")


def visit(stop: str) -> tuple[str, float, set[Path | None]]:
    """Run one of the `STOPS`. Return its name, its seconds, and the files of all the code used so far."""
    start = time.perf_counter()
    getattr(_Tour(), stop)()
    from ql_fgt._base.compiler.cache import FILES  # This is imported late because it imports numba.

    return stop, time.perf_counter() - start, set(FILES.values())


def _start_worker(level: str | None) -> None:
    """Choose the processor to compile for. numba reads these variables when it is imported, which is later."""
    NOTICE_GIVEN.set()
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    if level is not None:
        os.environ.update(NUMBA_CPU_NAME=level, NUMBA_CPU_FEATURES="")


def _exit_with_parent() -> None:
    """End this worker when its parent ends. If the parent is killed, a pool's workers would wait for ever."""
    if parent := parent_process():
        parent.join()
        os._exit(1)


def _host_features() -> str:
    """Return LLVM's list of this processor's features, which is empty where LLVM cannot read them."""
    from llvmlite import binding

    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


class _Tour:
    """A small market and a few trades, with one method to exercise each feature of the package."""

    def __init__(self) -> None:
        self.today = ql.Settings.instance().evaluationDate = ql.Date(16, 6, 2025)
        self.curve = ql.YieldTermStructureHandle(ql.FlatForward(self.today, 0.03, ql.Actual365Fixed()))
        self.model = ql.G2(self.curve, 0.5, 0.009, 0.05, 0.008, -0.7)
        self.engine = FgtSwaptionEngine(self.model)
        index = ql.Euribor6M(self.curve)
        self.swap = ql.MakeVanillaSwap(ql.Period("3Y"), index, 0.03, ql.Period("1Y"))
        self.exercise = ql.BermudanExercise(self.swap.fixedSchedule().dates()[:-1])
        self.swaption = ql.Swaption(self.swap, self.exercise)
        floored = ql.IborLeg([1.0], self.swap.floatingSchedule(), index, floors=[0.02])
        floater = MultiLegOption([self.swap.fixedLeg(), floored], [True, False], self.exercise)
        self.floored_swap = ql.Swap(self.swap.fixedLeg(), floored)
        self.european = ql.Swaption(self.swap, ql.EuropeanExercise(self.swap.startDate()))
        self.trades = [self.swaption, floater, self.european, ql.Cap(self.swap.floatingLeg(), [0.03])]
        self.vols = ql.ConstantSwaptionVolatility(
            0, ql.TARGET(), ql.Following, 0.008, ql.Actual365Fixed(), ql.Normal
        )

    def bermudan(self) -> None:
        """Price one Bermudan swaption, which compiles the kernels that most other stops need."""
        self.engine.calculate(self.swaption)

    def europeans(self) -> None:
        """Price a European by quadrature, and then a payoff that needs the quadrature's rarest route."""
        self.engine.calculate(self.european)
        # This exercise boundary is a closed curve, which no ordinary trade has.
        means, loadings = np.array([1.0, 1.0, 1.0, 1.0, -3.5]), np.vstack([np.eye(2), -np.eye(2), [0.0, 0.0]])
        european_sums(np.array([0, 5], np.int64), means, loadings, np.eye(2)[None], np.array([1e-3]))

    def caps(self) -> None:
        """Find a cap's risk."""
        str(risk(self.trades[-1], self.engine))

    def prices(self) -> None:
        """Price each kind of trade, alone with all its results and then in a book."""
        for trade in self.trades:
            result = self.engine.calculate(trade)
            _ = result.to_dict(), result.error_estimate, result.exercise_boundaries
        price_book([*self.trades, self.floored_swap], self.engine, progress=False)

    def large_passes(self) -> None:
        """Price a trade whose grids are large enough to use the kernels that only large passes need."""
        monthly = ql.MakeVanillaSwap(
            ql.Period("5Y"), ql.Euribor1M(self.curve), 0.03, ql.Period("0D"), fixedLegTenor=ql.Period("1M")
        )
        dense = ql.Swaption(monthly, ql.BermudanExercise(monthly.fixedSchedule().dates()[1:-1]))
        singular = ql.G2(self.curve, 0.5, 0.009, 0.05, 0.008, -1.0)
        large = valuation_of(FgtSwaptionEngine(singular).calculate(dense))
        assert isinstance(large, Valuation)
        # This is the route of a pass that is too long for a single compiled call.
        large.problem().solve(large.accuracy)

    def risk(self) -> None:
        """Find a Bermudan's risk, alone and in a book, as the two use different kernels."""
        str(risk(self.swaption, self.engine))
        risk([self.swaption], self.engine, progress=False)

    def coupon_risk(self) -> None:
        """Find the risk of an option on floored coupons, and of a European."""
        for trade in self.trades[1:-1]:
            str(risk(trade, self.engine))

    def calibration(self) -> None:
        """Calibrate a model to co-terminal helpers by least squares."""
        str(
            calibrate(
                ql.HullWhite(self.curve), coterminal_helpers(self.swaption, self.vols), fixed=[True, False]
            )
        )

    def market_fit(self) -> None:
        """Price each trade under `vols=`, and find a Bermudan's risk through that fit."""
        for trade in self.trades:
            str(FgtSwaptionEngine(self.model, vols=self.vols).calculate(trade).calibration)
        risk(self.swaption, FgtSwaptionEngine(self.model, vols=self.vols))

    def exposure(self) -> None:
        """Simulate the exposure of the options and of two swaps."""
        dates = [self.today + ql.Period(months, ql.Months) for months in range(0, 48, 5)]
        start, end = self.swap.startDate(), self.swap.maturityDate()
        compounded = ql.ZeroCouponSwap(
            ql.Swap.Payer, 1.0, start, end, 0.1, ql.Euribor6M(self.curve), ql.TARGET()
        )
        exposure([*self.trades, self.floored_swap, compounded], self.engine, dates, paths=2000)

    def assets(self) -> None:
        """Price a Bermudan option on two assets."""
        vol = ql.BlackConstantVol(self.today, ql.NullCalendar(), 0.2, ql.Actual365Fixed())
        spot = ql.QuoteHandle(ql.SimpleQuote(1.0))
        share = ql.BlackScholesProcess(spot, self.curve, ql.BlackVolTermStructureHandle(vol))
        price_asset_option(
            lambda first, second: first - second, [share, share], self.exercise, correlation=0.3
        )

    def baselines(self) -> None:
        """Price a Bermudan by Monte Carlo, and by both forms of the paper's scheme."""
        MonteCarloSwaptionEngine(self.model, paths=1000).calculate(self.swaption)
        for fast in (True, False):
            FgtSwaptionEngine(self.model, scheme=PaperScheme(intervals=60, fast=fast)).calculate(
                self.swaption
            )

    def transform(self) -> None:
        """Run a Gauss transform of scattered points."""
        points = np.random.default_rng(0).random((3000, 2))
        gauss_transform(points, np.ones(len(points)), points, 0.1)
