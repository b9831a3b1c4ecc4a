"""`coterminal_helpers`, which builds calibration helpers from an option's co-terminal or representative swaptions."""

import math
from typing import Any, Literal

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import holds_signals
from ql_fgt._plugin.binding import engine_of
from ql_fgt._plugin.engines import Engine, pricer_of
from ql_fgt._plugin.gaussian_model import GaussianModel, Model
from ql_fgt._readers.coupon_legs import CouponLeg, PlainSwap, coupon_legs, period_months
from ql_fgt._readers.helpers.any_helper import naming
from ql_fgt._readers.helpers.coterminal_terms import HelperTerms, representative_terms, rest_of_swap
from ql_fgt._readers.helpers.helper_reading import root_time
from ql_fgt._readers.models import ModelReader, model_reader
from ql_fgt._readers.releases import is_normal
from ql_fgt._readers.targets.target_reader import TargetReader, is_at_the_money
from ql_fgt._readers.trades.reading import trade_of
from ql_fgt._readers.vols.vol_reader import VolReader

_ERROR_TYPES = (
    ql.BlackCalibrationHelper.RelativePriceError,
    ql.BlackCalibrationHelper.PriceError,
    ql.BlackCalibrationHelper.ImpliedVolError,
)


@holds_signals
def coterminal_helpers(
    swaption: ql.Instrument,
    volatility: ql.SwaptionVolatilityStructure | ql.SwaptionVolatilityStructureHandle,
    *,
    strike: Literal["atm", "deal"] = "atm",
    discount_curve: ql.YieldTermStructureHandle | None = None,
    error_type: int = ql.BlackCalibrationHelper.RelativePriceError,
    model: Model | None = None,
) -> list[ql.SwaptionHelper]:
    """Return a `ql.SwaptionHelper` for each future exercise date, per unit of the trade's largest nominal.

    A swaption on a plain swap gets the rest of that swap. Any other option gets the representative swaptions
    that an engine with `vols` fits to, with their lengths rounded to months. As QuantLib's helpers do, each starts
    on the index's spot date after its expiry, whatever the deal's notice.

    Args:
        swaption: Any option that the engines price, callable bonds included. Of exercise dates that deliver the
            same fixed coupons only the last gets a helper.
        volatility: A swaption vol structure or its handle. It is read now: each helper gets a `ql.SimpleQuote` of its
            own, with the structure's vol type and shift.
        strike: "atm", or "deal" for the trade's own, net of the floating spread and of any rebate.
        discount_curve: By default the one that discounts in the trade's FGT engine, or else that of `model`,
            or else the index's forecast curve.
        error_type: One of the three error types of `ql.BlackCalibrationHelper`.
        model: The model under which the representative swaptions are matched to the trade. By default it is that of the
            trade's FGT engine, or else one factor with no reversion.

    Returns:
        The helpers, by expiry.

    Raises:
        FgtError: If an argument is bad, no exercise date is left, or a bond comes with no curve.
    """
    if not isinstance(swaption, ql.Instrument):
        raise FgtError(f"give a swaption or another option, not {type(swaption).__name__}")
    if error_type not in _ERROR_TYPES:
        raise FgtError(
            "`error_type` must be ql.BlackCalibrationHelper's RelativePriceError, PriceError or ImpliedVolError"
        )
    vols = VolReader(volatility, "volatility")
    at_the_money = is_at_the_money(strike)
    legs = coupon_legs(swaption)
    swap = legs.quoted_swap if isinstance(swaption, ql.Swaption | ql.NonstandardSwaption) else None
    index = _index_of(swaption, swap)
    reader = _model_of(swaption, model, discount_curve, index)
    curve = reader.curves.discounting()
    fixed = swap.fixed if swap else legs.conventional_fixed
    if swap is None:
        swaptions = representative_terms(
            swaption, TargetReader(reader, vols, at_the_money=at_the_money), period_months(fixed)
        )
    else:
        swaptions = rest_of_swap(swaption, swap, curve)

    tenor, day_count = ql.Period(period_months(fixed), ql.Months), _day_count(fixed)
    index = index or ql.IborIndex(
        "Standard", tenor, 0, ql.Currency(), ql.NullCalendar(), ql.Unadjusted, False, day_count, reader.curve
    )
    floating = legs.floating[0] if legs.floating else None
    overnight = floating and ql.as_overnight_indexed_coupon(floating.coupons[0])
    today = ql.Settings.instance().evaluationDate.serialNumber()

    def helper(terms: HelperTerms, rate: float, quote: ql.SimpleQuote) -> ql.SwaptionHelper:
        """Return a `ql.SwaptionHelper` with these terms, the strike `rate`, and this vol quote."""
        return ql.SwaptionHelper(
            terms.expiry,
            terms.end,
            ql.QuoteHandle(quote),
            index,
            tenor,
            day_count,
            _day_count(floating or fixed),
            curve,
            error_type,
            rate,
            terms.nominal,
            ql.Normal if is_normal(volatility) else ql.ShiftedLognormal,
            0.0 if vols.normal else volatility.shift(terms.expiry, terms.length),
            index.fixingDays(),
            overnight.averagingMethod() if overnight else ql.RateAveraging.Compound,
        )

    helpers = []
    for terms in swaptions:
        with naming(f"the co-terminal swaption that expires on {terms.expiry.ISO()}"):
            quote, rate = ql.SimpleQuote(0.01), ql.nullDouble() if at_the_money else terms.strike
            if terms.forward is not None and not at_the_money:
                # Keeping the same distance from the money keeps the option's value.
                rate += _strike_of(helper(terms, ql.nullDouble(), quote)) - terms.forward
            helpers.append(helper(terms, rate, quote))
            # The vol is converted through the variance, because the structure and the helper may count time
            # differently.
            variance = volatility.blackVariance(terms.expiry, terms.length, _strike_of(helpers[-1]))
            quote.setValue(math.sqrt(variance) / root_time(terms.expiry.serialNumber(), today))
    return helpers


def _index_of(swaption: Any, swap: PlainSwap | None) -> Any:
    """Return the trade's Ibor or overnight index, or None if it has none."""
    if swap is not None:  # This works even if the engines refuse the swaption's settlement.
        return (
            swaption.underlying() if isinstance(swaption, ql.Swaption) else swaption.underlyingSwap()
        ).iborIndex()
    return next(iter(trade_of(swaption).indexes), None)


def _model_of(swaption: Any, model: Any, discount_curve: Any, index: Any) -> ModelReader:
    """Return the reader of the model and curves to use, with the defaults that `coterminal_helpers` documents."""
    engine, oas = engine_of(swaption), None
    if isinstance(engine, Engine):
        curves = pricer_of(engine).model.curves
        model, oas = engine.model if model is None else model, curves.oas
        discount_curve = curves.discount if discount_curve is None else discount_curve
    if model is None:
        curve = (
            index.forwardingTermStructure()
            if discount_curve is None and index is not None
            else discount_curve
        )
        if not isinstance(curve, ql.YieldTermStructureHandle):
            raise FgtError(
                f"`discount_curve` must be a ql.YieldTermStructureHandle, not {type(curve).__name__}. It may be "
                "left out only if there is a `model`, or the trade has an index or an FGT engine"
            )
        model = GaussianModel(curve, [0.0], [0.01])
    return model_reader(model, discount_curve, oas)


def _strike_of(helper: ql.SwaptionHelper) -> float:
    """Return the helper's strike. On old releases its own `swaptionStrike` fails for an overnight index."""
    return float(helper.swaption().underlying().fixedRate())


def _day_count(leg: CouponLeg | None) -> ql.DayCounter:
    """Return the day counter of a leg's first coupon, or Actual/365 (Fixed) if there is no leg."""
    return ql.Actual365Fixed() if leg is None else ql.as_coupon(leg.coupons[0]).dayCounter()
