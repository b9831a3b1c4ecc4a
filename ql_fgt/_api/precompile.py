"""`python -m ql_fgt --compile`: a small use of every feature, which leaves all the kernels in the cache.

numba compiles for the types that it is given, so only real calls are sure to compile what real calls need.
A test fails if Python can call a kernel that this tour does not reach.
"""

import time

import numpy as np
import QuantLib as ql

from ql_fgt._api.assets import price_asset_option
from ql_fgt._api.book import price_book
from ql_fgt._api.calibrate import calibrate
from ql_fgt._api.coterminal import coterminal_helpers
from ql_fgt._api.exposure import exposure
from ql_fgt._api.risk import risk
from ql_fgt._base.errors import FgtError
from ql_fgt._base.jit import NOTICE_GIVEN, OUTER_KERNELS
from ql_fgt._baselines.paper_scheme import PaperScheme
from ql_fgt._induction.european.value import european_sums
from ql_fgt._induction.valuation import Valuation
from ql_fgt._plugin.engines import FgtSwaptionEngine
from ql_fgt._plugin.monte_carlo_engine import MonteCarloSwaptionEngine
from ql_fgt._plugin.multi_leg_option import MultiLegOption
from ql_fgt._plugin.result import valuation_of
from ql_fgt._transform.scattered.transform import gauss_transform


def main() -> None:
    """Run the tour, and say where the compiled code is.

    Raises:
        FgtError: If any of it could not be kept.
    """
    NOTICE_GIVEN.set()
    print("Compiling every kernel that is not in the cache, which takes about a minute.", flush=True)
    tour = _Tour()
    for stop in (
        tour.prices,
        tour.risk,
        tour.calibration,
        tour.exposure,
        tour.assets,
        tour.baselines,
        _transform,
    ):
        start = time.perf_counter()
        stop()
        print(f"  {stop.__name__.strip('_'):<12}{time.perf_counter() - start:5.1f} s", flush=True)
    folders = {compiled.stats.cache_path for kernel in OUTER_KERNELS for compiled in kernel.compiled.values()}
    if not folders or None in folders:
        raise FgtError(
            "the kernels were not kept. Set NUMBA_CACHE_DIR to a writable folder, unset NUMBA_DISABLE_JIT, "
            "and install the package with its .py files"
        )
    print(f"They are in {', '.join(folders)}, for this kind of processor and users who may write there.")


class _Tour:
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
        european = ql.Swaption(self.swap, ql.EuropeanExercise(self.swap.startDate()))
        self.trades = [self.swaption, floater, european, ql.Cap(self.swap.floatingLeg(), [0.03])]

    def prices(self) -> None:
        for trade in self.trades:
            result = self.engine.calculate(trade)
            _ = result.to_dict(), result.error_estimate, result.exercise_boundaries
        price_book([*self.trades, self.floored_swap], self.engine, progress=False)
        # Grids large enough for the carry, for steering and for threads.
        monthly = ql.MakeVanillaSwap(
            ql.Period("5Y"), ql.Euribor1M(self.curve), 0.03, ql.Period("0D"), fixedLegTenor=ql.Period("1M")
        )
        dense = ql.Swaption(monthly, ql.BermudanExercise(monthly.fixedSchedule().dates()[1:-1]))
        singular = ql.G2(self.curve, 0.5, 0.009, 0.05, 0.008, -1.0)
        large = valuation_of(FgtSwaptionEngine(singular, tolerance=1e-10).calculate(dense))
        assert isinstance(large, Valuation)
        large.problem().solve(large.accuracy, threads=2)  # as for a pass that is too long for a single call
        # A boundary that closes on itself, which no ordinary trade has.
        means, loadings = np.array([1.0, 1.0, 1.0, 1.0, -3.5]), np.vstack([np.eye(2), -np.eye(2), [0.0, 0.0]])
        european_sums(np.array([0, 5], np.int64), means, loadings, np.eye(2)[None], np.array([1e-3]))

    def risk(self) -> None:
        for trade in self.trades:
            str(risk(trade, self.engine))

    def calibration(self) -> None:
        vols = ql.ConstantSwaptionVolatility(
            0, ql.TARGET(), ql.Following, 0.008, ql.Actual365Fixed(), ql.Normal
        )
        str(calibrate(ql.HullWhite(self.curve), coterminal_helpers(self.swaption, vols), fixed=[True, False]))
        for trade in self.trades:
            str(FgtSwaptionEngine(self.model, vols=vols).calculate(trade).calibration)

    def exposure(self) -> None:
        dates = [self.today + ql.Period(months, ql.Months) for months in range(0, 48, 5)]
        start, end = self.swap.startDate(), self.swap.maturityDate()
        compounded = ql.ZeroCouponSwap(
            ql.Swap.Payer, 1.0, start, end, 0.1, ql.Euribor6M(self.curve), ql.TARGET()
        )
        exposure([*self.trades, self.floored_swap, compounded], self.engine, dates, paths=2000)

    def assets(self) -> None:
        vol = ql.BlackConstantVol(self.today, ql.NullCalendar(), 0.2, ql.Actual365Fixed())
        spot = ql.QuoteHandle(ql.SimpleQuote(1.0))
        share = ql.BlackScholesProcess(spot, self.curve, ql.BlackVolTermStructureHandle(vol))
        price_asset_option(
            lambda first, second: first - second, [share, share], self.exercise, correlation=0.3
        )

    def baselines(self) -> None:
        MonteCarloSwaptionEngine(self.model, paths=1000).calculate(self.swaption)
        for fast in (True, False):
            FgtSwaptionEngine(self.model, scheme=PaperScheme(intervals=60, fast=fast)).calculate(
                self.swaption
            )


def _transform() -> None:
    points = np.random.default_rng(0).random((3000, 2))
    gauss_transform(points, np.ones(len(points)), points, 0.1)
