"""The pricing engines."""

from typing import Any, ClassVar

from ql_fgt._base.checks import integer_between
from ql_fgt._base.errors import FgtError
from ql_fgt._baselines.paper_scheme import PaperMethod, PaperScheme
from ql_fgt._induction.method import Induction, Method
from ql_fgt._induction.valuation import check_tolerance
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._plugin.result import FgtResult
from ql_fgt._readers.models import model_reader
from ql_fgt._readers.trades.reading import instruments_of


class Engine:
    """What `setPricingEngine` accepts beside QuantLib's own engines. It never changes once made.

    A subclass names the engines whose `KINDS` of instrument it `_takes`, and supplies the `Method` that values them.
    """

    _takes: ClassVar[tuple[str, ...]] = ("FgtSwaptionEngine", "FgtCallableBondEngine")

    def __init__(self, model: Any, method: Method) -> None:
        self._pricer = Pricer(type(self).__name__, instruments_of(*self._takes), model_reader(model), method)

    @property
    def model(self) -> Any:
        return self._pricer.model.model

    def calculate(self, instrument: Any) -> FgtResult:
        """Price an instrument in the market as it stands, whatever engine the instrument has."""
        self._pricer.check(instrument)
        return self._pricer.result(self._pricer.read(instrument))


def pricer_of(engine: Engine) -> Pricer:
    """The package's way into an engine, which keeps those parts out of the engine's public names."""
    return engine._pricer


class FgtEngine(Engine):
    """Backward induction with the fast Gauss transform."""

    def __init__(self, model: Any, *, tolerance: float = 1e-8, threads: int = 1) -> None:
        self._tolerance = check_tolerance(tolerance)
        super().__init__(model, self._method(integer_between("threads", threads, 1, 1024)))

    def _method(self, threads: int) -> Method:
        return Induction(self._tolerance, threads)

    @property
    def tolerance(self) -> float:
        return self._tolerance

    def __repr__(self) -> str:
        return f"{type(self).__name__}({type(self.model).__name__}, tolerance={self.tolerance:g})"


def induction_pricer(engine: object, user: str) -> Pricer:
    """Risk and exposure work on the default scheme's own grids, so they refuse any other engine."""
    if not isinstance(engine, FgtEngine) or not isinstance(pricer_of(engine).method, Induction):
        kind = "one with a PaperScheme" if isinstance(engine, FgtEngine) else type(engine).__name__
        raise FgtError(f"{user} needs an FgtSwaptionEngine or an FgtCallableBondEngine, not {kind}")
    return pricer_of(engine)


class FgtSwaptionEngine(FgtEngine):
    """Prices `ql.Swaption`, `ql.NonstandardSwaption` and `MultiLegOption`: European, Bermudan or American.

    Args:
        model: A `ql.G2`, `ql.HullWhite`, `ql.Gsr` or `GaussianModel`. Its curve discounts, and each index's
            forecast curve keeps a deterministic spread to it.
        tolerance: The absolute error allowed per unit of the largest nominal, from 1e-11 to 1e-4.
        threads: How many threads one large trade may use.
        scheme: A `PaperScheme`, to price by the paper's midpoint rule. The tolerance then bears only on the
            error estimate.

    Exercise delivers the coupons that start accruing on or after the exercise date. ParYieldCurve settlement
    is refused. The bindings hide the rebates of a `ql.RebatedExercise`, so they are not counted: use the
    `fees` of a `MultiLegOption`.

        swaption.setPricingEngine(FgtSwaptionEngine(model))
        swaption.NPV(), swaption.errorEstimate()
    """

    _takes = ("FgtSwaptionEngine",)

    def __init__(
        self, model: Any, *, tolerance: float = 1e-8, threads: int = 1, scheme: PaperScheme | None = None
    ) -> None:
        if not isinstance(scheme, PaperScheme | None):
            raise FgtError(f"`scheme` must be a PaperScheme or None, not {scheme!r}")
        self._scheme = scheme
        super().__init__(model, tolerance=tolerance, threads=threads)

    def _method(self, threads: int) -> Method:
        default = Induction(self._tolerance, threads)
        return default if self._scheme is None else PaperMethod(self._scheme, default)

    def __repr__(self) -> str:
        text = super().__repr__()
        return text if self._scheme is None else f"{text[:-1]}, scheme={self._scheme})"


class FgtCallableBondEngine(FgtEngine):
    """Prices `ql.CallableFixedRateBond` and `ql.CallableZeroCouponBond`, with calls, puts or both.

    Args:
        model: A `ql.G2`, `ql.HullWhite`, `ql.Gsr` or `GaussianModel`.
        tolerance: The absolute error allowed per unit of face amount, from 1e-11 to 1e-4.
        threads: How many threads one large trade may use.

    The bond's `NPV`, `settlementValue`, `cleanPrice`, `dirtyPrice`, `bondYield`, `OAS`, `cleanPriceOAS`,
    `effectiveDuration` and `effectiveConvexity` keep QuantLib's signatures and meanings.
    """

    _takes = ("FgtCallableBondEngine",)
