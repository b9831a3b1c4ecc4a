"""The European swaptions that make up a Bermudan one, as calibration helpers."""

import math
from itertools import pairwise
from statistics import median
from typing import Any, Literal

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._plugin.binding import engine_of
from ql_fgt._plugin.engines import Engine, pricer_of
from ql_fgt._readers.helpers.instruments import root_time
from ql_fgt._readers.helpers.reading import naming
from ql_fgt._readers.trades.exercises import visible_rebates

_ERROR_TYPES = (
    ql.BlackCalibrationHelper.RelativePriceError,
    ql.BlackCalibrationHelper.PriceError,
    ql.BlackCalibrationHelper.ImpliedVolError,
)


def coterminal_helpers(
    swaption: Any,
    volatility: Any,
    *,
    strike: Literal["atm", "deal"] = "atm",
    discount_curve: Any = None,
    error_type: int = ql.BlackCalibrationHelper.RelativePriceError,
) -> list[Any]:
    """A `ql.SwaptionHelper` of unit nominal for each future exercise date, on the rest of the swap.

    As QuantLib's helpers do, each starts on the index's spot date after its expiry, whatever the deal's notice.

    Args:
        swaption: A `ql.Swaption` or `ql.NonstandardSwaption`. Of exercise dates that deliver the same fixed
            coupons only the last gets a helper.
        volatility: A `ql.SwaptionVolatilityStructure` or a handle of one. It is read now: each helper gets a
            `ql.SimpleQuote` of its own, with the structure's vol type and shift.
        strike: "atm", or "deal" for the rate of the remaining fixed coupons net of the floating spread and of
            any rebate.
        discount_curve: A `ql.YieldTermStructureHandle`, normally the model's. By default it is the one that
            discounts in the swaption's FGT engine or, without one, the index's forecast curve.
        error_type: One of `ql.BlackCalibrationHelper`'s three.
    """
    _check_arguments(swaption, volatility, strike, discount_curve, error_type)
    swap = swaption.underlying() if isinstance(swaption, ql.Swaption) else swaption.underlyingSwap()
    fixed = [coupon for coupon in map(ql.as_fixed_rate_coupon, swap.fixedLeg()) if coupon is not None]
    floating = [
        coupon for coupon in map(ql.as_floating_rate_coupon, swap.floatingLeg()) if coupon is not None
    ]
    index, overnight = swap.iborIndex(), ql.as_overnight_indexed_coupon(floating[0])
    if discount_curve is None:
        engine = engine_of(swaption)
        discount_curve = (
            pricer_of(engine).model.curves.discounting()
            if isinstance(engine, Engine)
            else index.forwardingTermStructure()
        )
    end, tenor = fixed[-1].accrualEndDate(), _tenor(swap.fixedSchedule())
    helpers = []
    for start, expiry in _starts_and_expiries(swaption.exercise(), fixed).items():
        with naming(f"the co-terminal swaption that expires on {expiry.ISO()}"):
            length = ql.Period(max(round((end - start) / 30.4375), 1), ql.Months)
            quote, kind = ql.SimpleQuote(0.01), volatility.volatilityType()
            helper = ql.SwaptionHelper(
                expiry,
                end,
                ql.QuoteHandle(quote),
                index,
                tenor,
                swap.fixedDayCount(),
                swap.floatingDayCount(),
                discount_curve,
                error_type,
                ql.nullDouble()
                if strike == "atm"
                else _deal_strike(fixed, floating, expiry, discount_curve)
                + _rebate_spread(swaption, swap, expiry, discount_curve),
                1.0,
                kind,
                0.0 if kind == ql.Normal else volatility.shift(expiry, length),
                index.fixingDays(),
                ql.RateAveraging.Compound if overnight is None else overnight.averagingMethod(),
            )
            # By way of the variance, as the structure's clock need not be the helper's.
            variance = volatility.blackVariance(expiry, length, helper.swaptionStrike())
            today = ql.Settings.instance().evaluationDate
            quote.setValue(math.sqrt(variance) / root_time(expiry.serialNumber(), today.serialNumber()))
        helpers.append(helper)
    return helpers


def _check_arguments(swaption: Any, volatility: Any, strike: str, curve: Any, error_type: int) -> None:
    if not isinstance(swaption, ql.Swaption | ql.NonstandardSwaption):
        raise FgtError(f"give a ql.Swaption or a ql.NonstandardSwaption, not {type(swaption).__name__}")
    if not isinstance(volatility, ql.SwaptionVolatilityStructure | ql.SwaptionVolatilityStructureHandle):
        raise FgtError(
            "`volatility` must be a ql.SwaptionVolatilityStructure or a handle of one, such as "
            f"ql.SwaptionVolatilityMatrix or ql.ConstantSwaptionVolatility, not {type(volatility).__name__}"
        )
    if strike not in ("atm", "deal"):
        raise FgtError(f'`strike` must be "atm" or "deal", not {strike!r}')
    if curve is not None and not isinstance(curve, ql.YieldTermStructureHandle):
        raise FgtError(f"`discount_curve` must be a ql.YieldTermStructureHandle, not {type(curve).__name__}")
    if error_type not in _ERROR_TYPES:
        raise FgtError(
            "`error_type` must be ql.BlackCalibrationHelper's RelativePriceError, PriceError or ImpliedVolError"
        )


def _starts_and_expiries(exercise: Any, fixed: list[Any]) -> dict[Any, Any]:
    """For each first accrual date that a future exercise can deliver, the last exercise date that does."""
    starts, dates = [coupon.accrualStartDate() for coupon in fixed], sorted(exercise.dates())
    if exercise.type() == ql.Exercise.American:
        dates = [*(start for start in starts if dates[0] <= start < dates[-1]), dates[-1]]
    today = ql.Settings.instance().evaluationDate
    expiries = {next(s for s in starts if s >= date): date for date in dates if today < date <= starts[-1]}
    if not expiries:
        raise FgtError("the swaption has no exercise date after today that delivers a fixed coupon")
    return expiries


def _tenor(schedule: Any) -> Any:
    if schedule.hasTenor() and schedule.tenor().length():
        return schedule.tenor()
    dates = list(schedule)
    days = median(later - earlier for earlier, later in pairwise(dates))
    return ql.Period(max(round(days / 30.4375), 1), ql.Months)


def _deal_strike(fixed: list[Any], floating: list[Any], expiry: Any, curve: Any) -> float:
    """The one fixed rate that is worth the delivered fixed coupons less the floating leg's spread."""

    def delivered(coupons: list[Any]) -> list[tuple[Any, float]]:
        """Each with the value of one unit of its rate."""
        coupons = [coupon for coupon in coupons if coupon.accrualStartDate() >= expiry]
        return [(c, c.nominal() * c.accrualPeriod() * curve.discount(c.date())) for c in coupons]

    fixed_parts, floating_parts = delivered(fixed), delivered(floating)
    annuity = sum(unit for _, unit in fixed_parts)
    if not annuity or any(coupon.gearing() != 1 for coupon, _ in floating_parts):
        raise FgtError('a swap with gearings or with no nominal left has no one strike: use strike="atm"')
    value = sum(coupon.rate() * unit for coupon, unit in fixed_parts)
    return float((value - sum(coupon.spread() * unit for coupon, unit in floating_parts)) / annuity)


def _rebate_spread(swaption: Any, swap: Any, expiry: Any, curve: Any) -> float:
    """What a rebate adds to the deal's strike.

    A bond's call price is a rebate that stands for the capital and for a floating leg that has no nominal,
    so the rebate counts net of those.
    """
    exercise = swaption.exercise()
    rebates = [
        r for date, r in zip(exercise.dates(), visible_rebates(exercise), strict=False) if date == expiry
    ]
    if not rebates:
        return 0.0
    amount, paid = max(rebates)
    value = (-amount if swap.payer(0) else amount) * curve.discount(ql.Date(paid))
    fixed = [c for c in map(ql.as_coupon, swap.fixedLeg()) if c and c.accrualStartDate() >= expiry]
    start = fixed[0].accrualStartDate()
    for leg, sign in ((swap.fixedLeg(), 1), (swap.floatingLeg(), -1)):
        capital = [flow for flow in leg if ql.as_coupon(flow) is None and flow.date() > start]
        value += sign * sum(flow.amount() * curve.discount(flow.date()) for flow in capital)
    for coupon in filter(None, map(ql.as_floating_rate_coupon, swap.floatingLeg())):
        middle = coupon.accrualStartDate() + coupon.accrualDays() // 2
        beside = [c for c in fixed if c.accrualStartDate() <= middle]
        if beside and (missing := beside[-1].nominal() - coupon.nominal()):
            value += missing * coupon.indexFixing() * coupon.accrualPeriod() * curve.discount(coupon.date())
    return float(value / sum(c.nominal() * c.accrualPeriod() * curve.discount(c.date()) for c in fixed))
