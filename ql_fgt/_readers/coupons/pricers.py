"""Reads a coupon's convexity and option values from its own QuantLib pricer.

The pricer is asked about a copy of the coupon, with no gearing, spread or cap, so the user's coupon is not touched.
For `delta` and `gamma` the copy is on shifted curves, and so is a copy of any pricer that holds curves or a cube.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._fit.adjusters.marks import FARTHEST, LEAST_DEVIATION
from ql_fgt._fit.formulas import implied_volatilities, time_value_formulas, time_values
from ql_fgt._model.contract import CALL, LINEAR
from ql_fgt._readers.bindings import address, cpp_class, native
from ql_fgt._readers.coupons.caches import set_pricer
from ql_fgt._readers.coupons.hidden_terms import overnight_index_of, overnight_swap_index_on, spread_legs
from ql_fgt._readers.releases import failure
from ql_fgt._readers.terms import Part
from ql_fgt._readers.vols.constructor_arguments import Arguments
from ql_fgt._readers.vols.cube_copies import ShiftedCurves

CMS_PRICERS = ql.LinearTsrPricer, ql.AnalyticHaganPricer, ql.NumericHaganPricer, ql.LognormalCmsSpreadPricer
# The key is the C++ pricer's address and class, because a leg keeps no proxy. A new pricer at an old address replaces
# the entry.
_ARGUMENTS: dict[tuple[int | None, int | None], Arguments] = {}
_TYPICAL_DEVIATION = 0.01  # The search for an implied standard deviation starts here.


def note_pricer_arguments(original: Callable[..., None], pricer: Any, *args: Any, **kwargs: Any) -> None:
    """Run the `__init__` of one of the `CMS_PRICERS`, and record its arguments."""
    original(pricer, *args, **kwargs)
    _ARGUMENTS[address(pricer), cpp_class(pricer)] = Arguments.of(pricer, CMS_PRICERS, args, kwargs)


class Pricers:
    """Reads coupons' pricers, in the current market or on `shifted` curves.

    `own` is the curve for an index that has none.

    Attributes:
        is_exact: False once a pricer could not be copied onto the shifted curves.
    """

    def __init__(self, own: Any, shifted: ShiftedCurves | None = None) -> None:
        self._own, self._shifted, self.is_exact = own, shifted, True
        self._indexes: dict[int | None, Any] = {}
        self._pricers: dict[int | None, Any] = {}

    def readings(self, coupon: Any, parts: Sequence[Part]) -> Floats | None:
        """Return one column of `PricerMarks.readings`, or None unless the coupon has a pricer with a vol."""
        if self._shifted is None:
            # A coupon passes on a change of its pricer, or of that pricer's quotes, only once asked for its rate.
            failure(coupon.rate)
        if (pricer := coupon.pricer()) is None:
            return None
        copy = self._plain_copy(coupon)
        if _lacks_a_vol(copy, pricer):
            return None
        set_pricer(copy, pricer := self._pricer(pricer))
        mean = copy.rate()  # This call also initialises the pricer for the coupon.
        strikes = np.array([mean if part.kind == LINEAR else part.strike for part in parts])
        extras = [0.0 if part.kind == LINEAR else _time_value(pricer, part, mean) for part in parts]
        guesses = np.full(len(parts), _TYPICAL_DEVIATION)
        deviations = implied_volatilities(
            time_value_formulas(True, mean + 0 * strikes, strikes), np.array(extras), guesses
        )
        deviations = np.maximum(deviations, np.abs(mean - strikes) / FARTHEST + LEAST_DEVIATION)
        remainders = (extras - time_values(True, mean, strikes, deviations)) * [
            part.kind != LINEAR for part in parts
        ]
        convexity = 0.0 if isinstance(copy, ql.OvernightIndexedCoupon) else mean - self._forward(coupon, copy)
        readings = np.concatenate([[convexity], deviations, remainders])
        if not np.isfinite(readings).all():
            raise FgtError(
                f"the pricer of the coupon paid on {coupon.date().ISO()} gives NaN: check its quotes"
            )
        return readings

    def _forward(self, coupon: Any, copy: Any) -> float:
        """Return the forward rate of a coupon's copy, as the contract has it.

        An overnight swap index forecasts its fixing from a vanilla swap, whose dates differ around the ends of months.
        """
        if isinstance(copy, ql.IborCoupon):  # A par coupon's rate has its own period, and not the index's.
            return float(copy.indexFixing())
        index, date = native.FloatingRateCoupon_index(coupon.this), copy.fixingDate()
        legs = [(self._index(part), gearing) for part, gearing in spread_legs(index) or [(index, 1.0)]]
        return float(
            sum(
                gearing * own.underlyingSwap(date).fairRate()
                if isinstance(own, ql.OvernightIndexedSwapIndex) and not own.hasHistoricalFixing(date)
                else gearing * own.fixing(date)
                for own, gearing in legs
            )
        )

    def _plain_copy(self, coupon: Any) -> Any:
        """Return a copy of the coupon and its index, with a nominal and a gearing of 1 and no spread or cap."""
        index = self._index(native.FloatingRateCoupon_index(coupon.this))
        head = coupon.date(), 1.0, coupon.accrualStartDate(), coupon.accrualEndDate()
        period = coupon.referencePeriodStart(), coupon.referencePeriodEnd(), coupon.dayCounter()
        if isinstance(coupon, ql.OvernightIndexedCoupon):
            days = coupon.fixingDays(), coupon.lockoutDays(), coupon.applyObservationShift(), False
            ends = coupon.rateComputationStartDate(), coupon.rateComputationEndDate()
            conventions = index.fixingDays(), index.currency(), index.fixingCalendar(), index.dayCounter()
            # The bindings have no cast to the overnight index that the constructor needs.
            index = ql.OvernightIndex(index.familyName(), *conventions, index.forwardingTermStructure())
            return ql.OvernightIndexedCoupon(
                *head, index, 1.0, 0.0, *period, False, coupon.averagingMethod(), *days, *ends
            )
        kind = {ql.IborIndex: ql.IborCoupon, ql.SwapSpreadIndex: ql.CmsSpreadCoupon}.get(
            type(index), ql.CmsCoupon
        )
        tail = coupon.isInArrears(), ql.Date(), coupon.fixingConvention()
        return kind(*head, coupon.fixingDays(), index, 1.0, 0.0, *period, *tail)

    def _index(self, index: Any) -> Any:
        """Return a copy of any index, of its own class, on the curves that it is to be asked about."""
        if (key := address(index)) not in self._indexes:
            # Holding the original keeps its address from being reused.
            self._indexes[key] = (
                index,
                self._new_index(index),
            )
        return self._indexes[key][1]

    def _new_index(self, index: Any) -> Any:
        """Build the copy of an index that `_index` caches."""
        if (ibor := ql.as_iborindex(index)) is not None:
            return ibor.clone(self._curve(ibor.forwardingTermStructure()))
        if (legs := spread_legs(index)) is not None:
            (first, first_gearing), (second, second_gearing) = legs
            return ql.SwapSpreadIndex(
                index.familyName(), self._index(first), self._index(second), first_gearing, second_gearing
            )
        swap = ql.as_swap_index(index)
        forwarding = self._curve(swap.forwardingTermStructure())
        if (overnight := overnight_index_of(swap)) is not None:
            return overnight_swap_index_on(swap, overnight, forwarding)
        discounting = swap.discountingTermStructure()
        return swap.clone(forwarding, self._curve(discounting)) if discounting else swap.clone(forwarding)

    def _curve(self, curve: Any) -> Any:
        """Return an index's curve, or `own` if its handle is empty, with the shift if there is one."""
        return self._shifted.curve(curve or self._own) if self._shifted else curve or self._own

    def _pricer(self, pricer: Any) -> Any:
        """Return the pricer rebuilt on the shifted curves, or itself if there is no shift or no record of it."""
        if self._shifted is None:
            return pricer
        if (key := address(pricer)) not in self._pricers:
            arguments = _ARGUMENTS.get((key, cpp_class(pricer)))
            self._pricers[key] = pricer if arguments is None else arguments.build(self._argument)
        return self._pricers[key]

    def _argument(self, argument: Any) -> Any:
        """Return an argument of a pricer's constructor on the shifted curves."""
        assert self._shifted is not None
        if isinstance(argument, ql.YieldTermStructureHandle):
            return self._shifted.curve(argument)
        if isinstance(argument, ql.SwaptionVolatilityStructureHandle):
            twin = self._shifted.vols(argument)
            self.is_exact &= twin is not None
            return argument if twin is None else twin
        return self._pricer(argument) if isinstance(argument, ql.FloatingRateCouponPricer) else argument


def _time_value(pricer: Any, part: Part, mean: float) -> float:
    """Return the pricer's caplet or floorlet rate for a part, less its intrinsic value at the rate `mean`."""
    if part.kind == CALL:
        return float(pricer.capletRate(part.strike) - max(mean - part.strike, 0.0))
    return float(pricer.floorletRate(part.strike) - max(part.strike - mean, 0.0))


def _lacks_a_vol(copy: Any, pricer: Any) -> bool:
    """Return whether the pricer fails on a cap just as one of QuantLib's does that was given no vol."""
    bare: tuple[Any, ...] = ()
    if isinstance(copy, ql.OvernightIndexedCoupon):
        bare = ql.CompoundingOvernightIndexedCouponPricer, ql.BlackCompoundingOvernightIndexedCouponPricer
    elif isinstance(copy, ql.IborCoupon):
        bare = (ql.BlackIborCouponPricer,)

    def failure_of(pricer: Any) -> str:
        """Return the error message that this pricer gives for a caplet on the copy, or "" if it gives none."""
        set_pricer(copy, pricer)
        return failure(lambda: pricer.capletRate(copy.rate()))

    if not bare:  # A CMS pricer cannot be built without a vol.
        return False
    own_failure = failure_of(pricer)
    return bool(own_failure) and any(failure_of(kind()) == own_failure for kind in bare)
