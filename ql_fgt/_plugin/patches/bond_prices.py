"""A callable bond's prices and spread measures, as `Bond` and `CallableBond` define them in C++."""

from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import holds_signals
from ql_fgt._base.warning import FgtApproximationWarning, warn
from ql_fgt._fit.bootstrap.targets import QuotedTargets
from ql_fgt._induction.limits import TIGHTEST
from ql_fgt._model.contract import Contract
from ql_fgt._plugin.binding import active_binding
from ql_fgt._plugin.engines import FgtEngine, pricer_of
from ql_fgt._plugin.own_instrument import OwnInstrument
from ql_fgt._plugin.patches.registry import Original, patch
from ql_fgt._risk.spreads import SpreadPrices
from ql_fgt._risk.trade_warnings import warn_of_trades

# Pricing errors may change the duration and the convexity by at most this much, in years and years squared. In practice
# the errors mostly cancel.
_DURATION_ERROR, _CONVEXITY_ERROR = 0.005, 1.0
_CONTINUOUS = ql.Continuous, ql.NoFrequency


def _settlement_value(bond: Any) -> float:
    """Return the bond's NPV compounded to its settlement date, or 0 if it has expired."""
    binding = active_binding(bond)
    assert binding is not None
    price = binding.priced(bond)
    return 0.0 if price is None else price.result.npv / price.reading.settlement_discount


def _dirty_price(bond: Any) -> float:
    """Return the settlement value per 100 of the nominal outstanding, or 0 if none is."""
    notional = bond.notional(bond.settlementDate())
    return float(_settlement_value(bond) * 100 / notional) if notional else 0.0


def _clean_price(bond: Any) -> float:
    """Return the dirty price less the interest accrued by the settlement date."""
    return float(_dirty_price(bond) - bond.accruedAmount(bond.settlementDate()))


_PRICES = {"settlementValue": _settlement_value, "dirtyPrice": _dirty_price, "cleanPrice": _clean_price}


@patch(ql.Bond, *_PRICES)
def _price(original: Original, bond: Any, *args: Any) -> Any:
    """Return our price for the overload without arguments. The other overloads do not use the engine."""
    return original(bond, *args) if args or active_binding(bond) is None else _PRICES[original.__name__](bond)


@patch(ql.Bond, "bondYield")
def _bond_yield(original: Original, bond: Any, *args: Any) -> Any:
    """Return the yield of our clean price, for the overload that takes no price. Other calls go to QuantLib."""
    if len(args) < 3 or not isinstance(args[0], ql.DayCounter) or active_binding(bond) is None:
        return original(bond, *args)
    if not bond.notional(bond.settlementDate()):
        return 0.0
    price = ql.BondPrice(_clean_price(bond), ql.BondPrice.Clean)
    return original(bond, price, *args[:3], bond.settlementDate(), *args[3:])


class _SpreadPricer:
    """Prices a bond with a spread added to the short rate. Its public methods have QuantLib's signatures."""

    def __init__(self, bond: Any, engine: FgtEngine) -> None:
        pricer = pricer_of(engine)
        reading, self._bond = pricer.read(bond), bond

        def requote(contract: Contract) -> QuotedTargets | None:
            """Return the bond's calibration targets quoted again for a changed contract, or None if it has none."""
            reader, quoted = pricer.targets, reading.targets
            return (
                reader.quoted(reading._replace(contract=contract), quoted.targets)
                if reader and quoted
                else None
            )

        self.prices = SpreadPrices(
            reading.job(pricer.model.factor_model()),
            pricer.pricing,
            postponements=reading.postponements,
            requote=requote,
        )

    def _notional_and_accrued(self, settlement: Any) -> tuple[float, float]:
        """Return the nominal outstanding and the accrued interest per 100, by default on the settlement date."""
        date = self._bond.settlementDate() if settlement is None or settlement == ql.Date() else settlement
        if not (notional := self._bond.notional(date)):
            raise FgtError(f"the bond has been redeemed by {date.ISO()}, so it has no spread")
        return notional, self._bond.accruedAmount(date)

    def _converted(self, spread: float, curve: Any, day_counter: Any, source: Any, target: Any) -> float:
        """Return a spread over the zero rate to maturity, converted between (compounding, frequency) conventions."""
        period = curve.referenceDate(), self._bond.maturityDate()
        zero = curve.zeroRate(period[1], day_counter, *source).rate()
        base, spreaded = (
            ql.InterestRate(rate, day_counter, *source).equivalentRate(day_counter, *target, *period).rate()
            for rate in (zero, zero + spread)
        )
        return float(spreaded - base)

    def OAS(
        self,
        cleanPrice: float,
        engineTS: Any,
        dc: Any,
        compounding: int,
        freq: int,
        settlementDate: Any = None,
        accuracy: float = 1e-10,
        maxIterations: int = 100,
        guess: float = 0.0,
    ) -> float:
        """Return the spread at which the bond has this clean price, in the given compounding convention."""
        notional, accrued = self._notional_and_accrued(settlementDate)
        target = (cleanPrice + accrued) * notional / 100
        if not 0 < target < np.inf:
            raise FgtError(f"no spread gives a clean price of {cleanPrice}: give a positive price")
        spread = self.prices.implied_spread(target, guess, accuracy, maxIterations)
        return self._converted(spread, engineTS, dc, _CONTINUOUS, (compounding, freq))

    def cleanPriceOAS(
        self,
        oas: float,
        engineTS: Any,
        dayCounter: Any,
        compounding: int,
        frequency: int,
        settlementDate: Any = None,
    ) -> float:
        """Return the clean price at this spread, per 100 of the nominal outstanding."""
        notional, accrued = self._notional_and_accrued(settlementDate)
        if not np.isfinite(oas):
            raise FgtError("the spread is NaN or infinite")
        spread = self._converted(oas, engineTS, dayCounter, (compounding, frequency), _CONTINUOUS)
        return self.prices.npv(spread) * 100 / notional - accrued

    def _bumped(
        self, oas: float, bump: float, error: float, tolerance: float, *conventions: Any
    ) -> list[float]:
        """Return the dirty prices at the spreads oas - bump, oas and oas + bump.

        A finite difference magnifies the prices' errors, so they are computed to `tolerance` if the engine's is looser.
        They then move the result by no more than `error`.
        """
        if not bump:
            raise FgtError("`bump` must not be zero")
        if tolerance < TIGHTEST:
            warn(
                FgtApproximationWarning,
                f"a `bump` of {bump:g} is so small that the prices' own errors may move the result by up to "
                f"{error * TIGHTEST / tolerance:.1g}: use a larger one, such as the default of 2e-4",
            )
        self.prices.tighten(max(tolerance, TIGHTEST))
        accrued = self._bond.accruedAmount()
        return [self.cleanPriceOAS(oas + step, *conventions) + accrued for step in (-bump, 0.0, bump)]

    def effectiveDuration(
        self, oas: float, engineTS: Any, dayCounter: Any, compounding: int, frequency: int, bump: float = 2e-4
    ) -> float:
        """Return (P(oas - bump) - P(oas + bump)) / (2 P(oas) bump), where P is the dirty price."""
        tolerance = _DURATION_ERROR * abs(bump)
        down, price, up = self._bumped(
            oas, bump, _DURATION_ERROR, tolerance, engineTS, dayCounter, compounding, frequency
        )
        return (down - up) / (2 * price * bump) if price else 0.0

    def effectiveConvexity(
        self, oas: float, engineTS: Any, dayCounter: Any, compounding: int, frequency: int, bump: float = 2e-4
    ) -> float:
        """Return (P(oas - bump) - 2 P(oas) + P(oas + bump)) / (P(oas) bump^2), where P is the dirty price."""
        tolerance = _CONVEXITY_ERROR * bump**2 / 4
        down, price, up = self._bumped(
            oas, bump, _CONVEXITY_ERROR, tolerance, engineTS, dayCounter, compounding, frequency
        )
        return (down + up - 2 * price) / (bump**2 * price) if price else 0.0


@patch(ql.CallableBond, "OAS", "cleanPriceOAS", "effectiveDuration", "effectiveConvexity")
@holds_signals
def _spread_measure(original: Original, bond: Any, *args: Any, **kwargs: Any) -> Any:
    """Return the bond's OAS, or a measure at an OAS, from `_SpreadPricer` if the bond has an FGT engine."""
    binding = active_binding(bond)
    if binding is None or not isinstance(binding.engine, FgtEngine):
        if isinstance(bond, OwnInstrument):
            raise FgtError(f"`{original.__name__}` needs an engine: give the note an FgtCallableBondEngine")
        return original(bond, *args, **kwargs)
    pricer = _SpreadPricer(bond, binding.engine)
    measure = float(getattr(pricer, original.__name__)(*args, **kwargs))
    warn_of_trades({"": pricer.prices.warnings})
    return measure
