"""The pricing engines."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, ClassVar

import QuantLib as ql

from ql_fgt._adapter.models import model_reader
from ql_fgt._adapter.multi_leg_option import MultiLegOption
from ql_fgt._adapter.reading import read_contract
from ql_fgt._adapter.result import FgtResult
from ql_fgt._adapter.trade import Reading
from ql_fgt._base.checks import integer_between
from ql_fgt._base.errors import FgtError
from ql_fgt._induction.paper_scheme import PaperScheme, PaperValuation
from ql_fgt._induction.valuation import Valuation, check_tolerance
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel

SWAPTIONS = (ql.Swaption, ql.NonstandardSwaption, MultiLegOption)
BONDS = (ql.CallableBond,)


class Engine:
    """What `setPricingEngine` accepts beside QuantLib's own engines. It never changes once made.

    A subclass names the `_instruments` it takes and supplies `_value`, the one step from plain data to a
    valuation. That should pickle, so that it can run in another process. The valuation needs `npv` and
    `error_estimate`, and whatever else of `Valuation` the result is to offer.
    """

    _instruments: ClassVar[tuple[type, ...]] = SWAPTIONS + BONDS

    def __init__(self, model: Any, value: Callable[[Contract, FactorModel], Any]) -> None:
        self._reader = model_reader(model)
        self._value = value

    @property
    def model(self) -> Any:
        return self._reader.model

    def calculate(self, instrument: Any) -> FgtResult:
        """Price an instrument in the market as it stands, whatever engine the instrument has."""
        return self._result(self._read(instrument))

    def _check(self, instrument: Any) -> None:
        if not isinstance(instrument, self._instruments):
            names = ", ".join(kind.__name__ for kind in self._instruments)
            raise FgtError(
                f"{type(self).__name__} cannot price {type(instrument).__name__}: it takes {names}"
            )

    def _read(self, instrument: Any) -> Reading:
        self._check(instrument)
        return read_contract(instrument, self._reader)

    def _result(self, reading: Reading) -> FgtResult:
        return FgtResult(self._value(reading.contract, self._reader.factor_model()), reading.days)

    @cached_property
    def _relay(self) -> Any:
        return self._reader.relay()


class FgtEngine(Engine):
    """Backward induction with the fast Gauss transform."""

    _scheme: PaperScheme | None = None

    def __init__(self, model: Any, *, tolerance: float = 1e-8, threads: int = 1) -> None:
        self._tolerance = check_tolerance(tolerance)
        self._threads = integer_between("threads", threads, 1, 1024)
        super().__init__(model, partial(Valuation, tolerance=self._tolerance, threads=self._threads))

    @property
    def tolerance(self) -> float:
        return self._tolerance

    def __repr__(self) -> str:
        return f"{type(self).__name__}({type(self.model).__name__}, tolerance={self.tolerance:g})"


def check_default_scheme(engine: object, user: str) -> None:
    """Risk and exposure work on the default scheme's own grids."""
    if not isinstance(engine, FgtEngine) or engine._scheme is not None:
        kind = "one with a PaperScheme" if isinstance(engine, FgtEngine) else type(engine).__name__
        raise FgtError(f"{user} needs an FgtSwaptionEngine or an FgtCallableBondEngine, not {kind}")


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

    _instruments = SWAPTIONS

    def __init__(
        self, model: Any, *, tolerance: float = 1e-8, threads: int = 1, scheme: PaperScheme | None = None
    ) -> None:
        if not isinstance(scheme, PaperScheme | None):
            raise FgtError(f"`scheme` must be a PaperScheme or None, not {scheme!r}")
        super().__init__(model, tolerance=tolerance, threads=threads)
        self._scheme = scheme
        if scheme is not None:
            self._value = partial(
                PaperValuation, settings=scheme, tolerance=self._tolerance, threads=self._threads
            )

    def __repr__(self) -> str:
        return (
            super().__repr__()
            if self._scheme is None
            else f"{super().__repr__()[:-1]}, scheme={self._scheme})"
        )


class FgtCallableBondEngine(FgtEngine):
    """Prices `ql.CallableFixedRateBond` and `ql.CallableZeroCouponBond`, with calls, puts or both.

    Args:
        model: A `ql.G2`, `ql.HullWhite`, `ql.Gsr` or `GaussianModel`.
        tolerance: The absolute error allowed per unit of face amount, from 1e-11 to 1e-4.
        threads: How many threads one large trade may use.

    The bond's `NPV`, `settlementValue`, `cleanPrice`, `dirtyPrice`, `bondYield`, `OAS`, `cleanPriceOAS`,
    `effectiveDuration` and `effectiveConvexity` keep QuantLib's signatures and meanings.
    """

    _instruments = BONDS
