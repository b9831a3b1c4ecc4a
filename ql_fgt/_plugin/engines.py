"""The pricing engines."""

from typing import TYPE_CHECKING, ClassVar, Literal

import QuantLib as ql

from ql_fgt._base.checks import integer_between
from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import holds_signals
from ql_fgt._baselines.paper_scheme import PaperMethod, PaperScheme
from ql_fgt._induction.method import Induction, Method
from ql_fgt._induction.valuation import check_tolerance
from ql_fgt._plugin.gaussian_model import Model
from ql_fgt._plugin.old_arguments import explains_old_arguments
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._plugin.result import FgtResult
from ql_fgt._readers.models import ModelReader, model_reader
from ql_fgt._readers.releases import HIDES_PRICERS, upgrade
from ql_fgt._readers.targets.target_reader import TargetReader, is_at_the_money
from ql_fgt._readers.trades.reading import instruments_of
from ql_fgt._readers.vols.vol_reader import VolReader
from ql_fgt._risk.pricing import Pricing


class Engine:
    """The base class of our engines, which `setPricingEngine` accepts alongside QuantLib's. Engines are immutable.

    A subclass lists in `_takes` the engine names whose `KINDS` of instrument it accepts, and supplies the `Method` that
    values them.
    """

    _takes: ClassVar[tuple[str, ...]] = ("FgtSwaptionEngine", "FgtCallableBondEngine")

    def __init__(
        self,
        model: ModelReader,
        pricing: Pricing,
        targets: TargetReader | None = None,
        *,
        use_pricers: bool = False,
    ) -> None:
        self._pricer = Pricer(
            type(self).__name__,
            instruments_of(*self._takes),
            model,
            pricing,
            targets,
            use_pricers=use_pricers,
        )

    @property
    def model(self) -> Model:
        """The model that was given, not a copy."""
        return self._pricer.model.model

    @holds_signals
    def calculate(self, instrument: ql.Instrument) -> FgtResult:
        """Price an instrument in the market as it stands, whatever engine the instrument has.

        Args:
            instrument: An instrument of a class that the engine can be set on.

        Returns:
            The price, and what lies behind it.

        Raises:
            FgtError: If the engine does not take the instrument, or its terms or market cannot be priced.
        """
        self._pricer.check(instrument)
        reading = self._pricer.read(instrument)
        return self._pricer.result(reading, self._pricer.watched_rates(instrument, reading))


def pricer_of(engine: Engine) -> Pricer:
    """Return an engine's `Pricer`. This is a function so that the pricer is not among the engine's public names."""
    return engine._pricer


class FgtEngine(Engine):
    """An engine that prices by backward induction with the fast Gauss transform."""

    def __init__(
        self,
        model: Model,
        *,
        tolerance: float = 1e-8,
        threads: int = 1,
        discount_curve: ql.YieldTermStructureHandle | None = None,
        oas: ql.QuoteHandle | None = None,
        vols: ql.SwaptionVolatilityStructure | ql.SwaptionVolatilityStructureHandle | None = None,
        strike: Literal["deal", "atm"] = "deal",
        use_pricers: bool = False,
    ) -> None:
        self._tolerance = check_tolerance(tolerance)
        integer_between("threads", threads, 1, 1024)
        method = self._method()
        reader, at_the_money = model_reader(model, discount_curve, oas), is_at_the_money(strike)
        if vols is None and at_the_money:
            raise FgtError("`strike` chooses the swaptions that the model is fitted to: give `vols` as well")
        targets = None if vols is None else TargetReader(reader, VolReader(vols), at_the_money=at_the_money)
        if not isinstance(use_pricers, bool):
            raise FgtError(
                f"`use_pricers` must be True or False, not {use_pricers!r}: pricers are set on the coupons"
            )
        if use_pricers and HIDES_PRICERS:
            raise FgtError(f"`use_pricers` needs bindings that show a coupon's pricer: {upgrade()}")
        super().__init__(reader, Pricing(method, self._tolerance), targets, use_pricers=use_pricers)

    def _method(self) -> Method:
        """Return the pricing method, which by default is the induction at the engine's tolerance."""
        return Induction(self._tolerance)

    @property
    def tolerance(self) -> float:
        """The absolute error allowed, per unit of nominal."""
        return self._tolerance

    @property
    def discount_curve(self) -> ql.YieldTermStructureHandle | None:
        """The curve that discounts in place of the model's, if one was given."""
        return self._pricer.model.curves.discount

    @property
    def oas(self) -> ql.QuoteHandle | None:
        """The spread on all discounting, if one was given."""
        return self._pricer.model.curves.oas

    @property
    def vols(self) -> ql.SwaptionVolatilityStructureHandle | None:
        """The vols that each trade's model is fitted to, if any were given."""
        return None if self._pricer.targets is None else self._pricer.targets.vols.handle

    @property
    def strike(self) -> Literal["deal", "atm"]:
        """The strike of the swaptions that the model is fitted to: "deal" or "atm"."""
        return "atm" if self._pricer.targets is not None and self._pricer.targets.at_the_money else "deal"

    @property
    def use_pricers(self) -> bool:
        """Whether a coupon that has a pricer with a vol is given the value that its pricer gives."""
        return self._pricer.use_pricers

    def __repr__(self) -> str:
        handles = "".join(f", {name}=..." for name in ("discount_curve", "oas") if getattr(self, name))
        handles += "" if self.vols is None else f", vols=..., strike={self.strike!r}"
        handles += ", use_pricers=True" * self.use_pricers
        return f"{type(self).__name__}({type(self.model).__name__}, tolerance={self.tolerance:g}{handles})"


def induction_of(engine: object, user: str) -> Induction:
    """Return the engine's `Induction`, or raise an FgtError that names `user` if it has another method.

    Risk and exposure need the grids of the default scheme.
    """
    method = pricer_of(engine).pricing.method if isinstance(engine, FgtEngine) else None
    if not isinstance(method, Induction):
        kind = "one with a PaperScheme" if isinstance(engine, FgtEngine) else type(engine).__name__
        raise FgtError(f"{user} needs an FgtSwaptionEngine or an FgtCallableBondEngine, not {kind}")
    return method


class FgtSwaptionEngine(FgtEngine):
    """Prices `ql.Swaption`, `ql.NonstandardSwaption`, `ql.FloatFloatSwaption` and `MultiLegOption`, with any exercise.

    Exercise delivers the coupons that start accruing on or after the exercise date. The rebates of a
    `ql.RebatedExercise` count, each on its own payment date. Settlement may be physical or in cash.
    `ParYieldCurve` cash settlement is supported for a European or Bermudan `ql.Swaption`.

    It also prices `ql.Cap`, `ql.Floor` and `ql.Collar`, which need no grid.

    Args:
        model: A `ql.G2`, `ql.HullWhite`, `ql.Gsr` or `GaussianModel`. Every other curve keeps a
            deterministic spread to the model's.
        tolerance: The absolute error allowed per unit of the largest nominal, from 1e-11 to 1e-4.
        threads: Has no effect: one trade is priced on one thread. `price_book` and `risk` use every core.
        scheme: A `PaperScheme`, to price by the paper's midpoint rule. The tolerance then bears only on the
            error estimate.
        discount_curve: The curve that discounts, in place of the model's. Forecasts do not change.
        oas: A spread on all discounting, continuously compounded on the clock of the model's curve.
        vols: A swaption vol structure or its handle. Each trade is then priced under a copy of the model whose
            vols are scaled, piecewise in time, so that the trade's own Europeans have their market prices.
        strike: The strike of those Europeans: "deal" for the trade's own, or "atm".
        use_pricers: Whether a coupon that has one of QuantLib's pricers with a vol is adjusted to that pricer's
            value today. Other caps, floors, barriers and CMS rates are adjusted to the values that `vols` give.
            Without `vols` they keep the model's values. By default every coupon's pricer is ignored.

    Raises:
        FgtError: If the model is not supported, or a setting is of the wrong type or out of range.

    Example:
        >>> swaption.setPricingEngine(FgtSwaptionEngine(model))
        >>> swaption.NPV(), swaption.errorEstimate()
    """

    _takes = ("FgtSwaptionEngine",)

    @explains_old_arguments
    def __init__(
        self,
        model: Model,
        *,
        tolerance: float = 1e-8,
        threads: int = 1,
        scheme: PaperScheme | None = None,
        discount_curve: ql.YieldTermStructureHandle | None = None,
        oas: ql.QuoteHandle | None = None,
        vols: ql.SwaptionVolatilityStructure | ql.SwaptionVolatilityStructureHandle | None = None,
        strike: Literal["deal", "atm"] = "deal",
        use_pricers: bool = False,
    ) -> None:
        if scheme is not None and not isinstance(scheme, PaperScheme):
            raise FgtError(f"`scheme` must be a PaperScheme or None, not {scheme!r}")
        self._scheme = scheme
        super().__init__(
            model,
            tolerance=tolerance,
            threads=threads,
            discount_curve=discount_curve,
            oas=oas,
            vols=vols,
            strike=strike,
            use_pricers=use_pricers,
        )

    def _method(self) -> Method:
        default = Induction(self._tolerance)
        return default if self._scheme is None else PaperMethod(self._scheme, default)

    def __repr__(self) -> str:
        text = super().__repr__()
        return text if self._scheme is None else f"{text[:-1]}, scheme={self._scheme})"


class FgtCallableBondEngine(FgtEngine):
    """Prices `ql.CallableFixedRateBond`, `ql.CallableZeroCouponBond` and `CallableNote`, with calls, puts or both.

    The bond's `NPV`, `settlementValue`, `cleanPrice`, `dirtyPrice`, `bondYield`, `OAS`, `cleanPriceOAS`,
    `effectiveDuration` and `effectiveConvexity` keep QuantLib's signatures and meanings.

    Args:
        model: A `ql.G2`, `ql.HullWhite`, `ql.Gsr` or `GaussianModel`.
        tolerance: The absolute error allowed per unit of face amount, from 1e-11 to 1e-4.
        threads: Has no effect: one trade is priced on one thread. `price_book` and `risk` use every core.
        discount_curve: The curve that discounts, in place of the model's.
        oas: A spread on all discounting, continuously compounded on the clock of the model's curve. The
            spread of the bond's own methods comes on top of it.
        vols: A swaption vol structure or its handle. Each bond is then priced under a copy of the model whose
            vols are scaled, piecewise in time, to the market prices of swaptions that stand for its calls.
        strike: The strike of those swaptions: "deal" for the one that matches the call, or "atm".
        use_pricers: Whether a coupon that has one of QuantLib's pricers with a vol is adjusted to that pricer's
            value today. Other caps, floors, barriers and CMS rates are adjusted to the values that `vols` give.
            Without `vols` they keep the model's values. By default every coupon's pricer is ignored.

    Raises:
        FgtError: If the model is not supported, or a setting is of the wrong type or out of range.
    """

    _takes = ("FgtCallableBondEngine",)

    if not TYPE_CHECKING:  # A type checker would lose the signature through this wrapper.
        __init__ = explains_old_arguments(FgtEngine.__init__)
