"""Reads a `ql.CapHelper`.

The helper does not expose its cap, so the cap is rebuilt from the constructor's arguments.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._fit.formulas import instrument_formula
from ql_fgt._fit.least_squares.helper_errors import RELATIVE_PRICE_ERROR
from ql_fgt._fit.quoted_options import quoted_instrument
from ql_fgt._readers.bindings import owned
from ql_fgt._readers.coupons.leg_reader import LegReader
from ql_fgt._readers.helpers.helper_reading import HelperReading, annuity_of, root_time, tenor_text
from ql_fgt._readers.market import Dates
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.terms import Terms


class CapArguments(NamedTuple):
    """The arguments of `ql.CapHelper`, in its order and under its names."""

    length: Any
    volatility: Any
    index: Any
    fixedLegFrequency: int
    fixedLegDayCounter: Any
    includeFirstSwaplet: bool
    termStructure: Any
    errorType: int = RELATIVE_PRICE_ERROR
    type: int = ql.ShiftedLognormal
    shift: float = 0.0


def note_cap_arguments(original: Callable[..., None], helper: Any, *args: Any, **kwargs: Any) -> None:
    """Run `CapHelper.__init__`, and record its arguments on the proxy."""
    original(helper, *args, **kwargs)
    helper._fgt_cap = CapArguments._make(map(owned, CapArguments(*args, **kwargs)))


def cap_arguments(helper: Any) -> CapArguments:
    """Return the recorded constructor arguments of a `ql.CapHelper`, or raise FgtError if there are none."""
    arguments: CapArguments | None = vars(helper).get("_fgt_cap")
    if arguments is None:
        raise FgtError(
            "a ql.CapHelper does not show its cap: build it after `import ql_fgt`, which notes its terms"
        )
    return arguments


def read_cap_helper(helper: Any, model: ModelReader) -> HelperReading:
    """Return the helper's cap in the current market, as one European option for each caplet."""
    cap, dates = cap_arguments(helper), Dates()
    leg, _, strike = cap_legs(cap)
    market, curve = model.market(dates), cap.termStructure
    today, normal = market.settings.today, cap.type == ql.Normal
    shift = 0.0 if normal else cap.shift
    options, quoted, on_model_curve = [], [], []
    for flow in LegReader(dates, uncapped=True).describe(leg, 1.0):
        coupon, terms = flow.proxy, Terms(market)
        fixing, accrual, forward = coupon.fixingDate().serialNumber(), coupon.accrualPeriod(), coupon.rate()
        root = root_time(fixing, today)
        annuity = accrual * curve.discount(coupon.date())
        quoted.append((annuity, 1.0, forward + shift, strike + shift, root))
        if flow.payment > market.reference:  # An earlier payment leaves the option with no flows.
            flow.add_to(terms)
            terms.add_known(-strike * accrual, flow.payment)
            on_model_curve.append(
                (accrual * model.nearest_curve.discount(coupon.date()), 1.0, forward, strike, root)
            )
        options.append(
            (market.payment(fixing)[1], terms.flows(), annuity_of([flow.payment], accrual, market))
        )
    return HelperReading(
        label=f"cap {tenor_text(leg[-1].date().serialNumber() - today)}",
        nominal=1.0,
        quoted=quoted_instrument(options, instrument_formula(normal, *quoted), math.nan),
        on_model_curve=instrument_formula(True, *on_model_curve),
        observables=[cap.index, curve],
    )


def cap_legs(cap: CapArguments) -> tuple[Any, Any, float]:
    """Return the floating leg, a fixed leg at a rate of 1, and their fair rate, which is the cap's strike.

    They are built as in `CapHelper::performCalculations`.
    """
    index, curve = cap.index, cap.termStructure
    reference, convention = curve.referenceDate(), index.businessDayConvention()
    start, end = reference if cap.includeFirstSwaplet else reference + index.tenor(), reference + cap.length

    def schedule(tenor: Any, rule: int) -> Any:
        """Return a schedule over the cap's life with this tenor and business-day convention."""
        return ql.Schedule(
            start, end, tenor, index.fixingCalendar(), rule, rule, ql.DateGeneration.Forward, False
        )

    leg = ql.IborLeg(
        [1.0], schedule(index.tenor(), convention), index, paymentConvention=convention, fixingDays=[0]
    )
    fixed_dates = schedule(ql.Period(cap.fixedLegFrequency), ql.Unadjusted)
    unit_leg = ql.FixedRateLeg(fixed_dates, cap.fixedLegDayCounter, [1.0], [1.0], convention)
    floating, annuity = (
        ql.CashFlows.npv(flows, curve, False, reference, reference) for flows in (leg, unit_leg)
    )
    return leg, unit_leg, floating / annuity
