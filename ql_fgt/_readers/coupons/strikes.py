"""Finds the cap and floor of an Ibor coupon, which the bindings hide once the coupon is in a leg.

The coupon is temporarily given pricers whose option values are known, and then gets its own pricer back. With gearing g
its rate is the plain rate plus g * (Put(low) - Call(high)), where the options are on the index's forward F.

No decision here reads the wording of an error. Errors are only compared with those of coupons of our own.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._readers.coupons.caches import set_pricer
from ql_fgt._readers.coupons.floating import Strikes
from ql_fgt._readers.hidden_pricers import coupon_pricer
from ql_fgt._readers.releases import failure, fixing_convention

Refusal = Callable[[str], FgtError]

_NOT_IBOR = (
    "is not a plain, capped or floored Ibor coupon: QuantLib's own range accrual and digital coupons are not "
    "supported, so use `range_accrual_leg`"
)
_RATE_TOLERANCE = 1e-12  # This allows for rounding in the probes' rates, which are of the order of 1.
# A strike is rounded to this many decimals. Later digits are noise that depends on the day's market.
_DIGITS = 14
_SATURATING = 40.0  # At this lognormal standard deviation a call is worth its forward and a put its strike.
# The lognormal shift must exceed minus the strike. The small one is tried first, because it loses no digits.
_SHIFT, _VAST_SHIFT = 4.0, 1e6
# The first normal standard deviation is sensitive to strikes near the forward, and the second to far ones.
_CHECKING_DEVIATIONS = 0.003, 0.1


def plain_copy(coupon: Any, index: Any, strikes: Strikes | None = None) -> Any:
    """Return a new Ibor coupon with the same terms and no pricer. It has a cap or floor only if `strikes` does."""
    head = (coupon.date(), coupon.nominal(), coupon.accrualStartDate(), coupon.accrualEndDate())
    rate = (coupon.fixingDays(), index, coupon.gearing(), coupon.spread())
    period = (coupon.referencePeriodStart(), coupon.referencePeriodEnd(), coupon.dayCounter())
    tail = (*period, False, ql.Date(), *fixing_convention(coupon))
    if strikes is None:
        return ql.IborCoupon(*head, *rate, *tail)
    levels = [ql.nullDouble() if level is None else level for level in strikes]
    return ql.CappedFlooredIborCoupon(*head, *rate, *levels, *tail)


def find_strikes(coupon: Any, index: Any, refusal: Refusal) -> Strikes:
    """Return the cap and floor of a coupon that fixes after today, verified under two further pricers."""
    if _works_without_volatility(coupon, index):
        return Strikes()
    probe = _Probe(coupon, index)  # This is outside the `try`, so that a curve's failure is reported as such.
    with _restoring_pricer(coupon, index, refusal):
        try:
            strikes = probe.strikes()
        except RuntimeError as error:
            raise refusal(f"{_NOT_IBOR} (QuantLib says: {error})") from error
    if strikes is None:
        raise refusal(_NOT_IBOR)
    return strikes


def amount_under_default_pricer(coupon: Any, index: Any, refusal: Refusal) -> float:
    """Return the amount of a coupon that has fixed but has no pricer."""
    with _restoring_pricer(coupon, index, refusal):
        set_pricer(coupon, ql.BlackIborCouponPricer())
        return float(coupon.amount())


def _failure(coupon: Any) -> str:
    """Return the error message that asking for the coupon's rate gives, or "" if it gives none."""
    return failure(coupon.rate)


def _works_without_volatility(coupon: Any, index: Any) -> bool:
    """Return whether the coupon's pricer has no vols and yet values it, which proves that it has no cap or floor."""
    if coupon_pricer(coupon) is None or _failure(coupon):
        return False
    capped = plain_copy(coupon, index, Strikes(cap=1.0))
    set_pricer(capped, coupon_pricer(coupon))
    failure = _failure(capped)
    set_pricer(capped, ql.BlackIborCouponPricer())  # This pricer has no volatility.
    return bool(failure) and failure == _failure(capped)


@contextmanager
def _restoring_pricer(coupon: Any, index: Any, refusal: Refusal) -> Iterator[None]:
    """Restore the coupon's pricer on exit.

    Refuse a capped coupon whose pricer is set on its underlying only, because setting a pricer replaces the
    underlying's too, and that one could not be restored.
    """
    pricer = coupon_pricer(coupon)
    if pricer is None:
        failure, copies = _failure(coupon), (plain_copy(coupon, index, s) for s in (None, Strikes(cap=1.0)))
        if not failure or failure not in map(_failure, copies):
            raise refusal(
                "has its pricer on its underlying coupon only: set it with ql.setCouponPricer(leg, ...)"
                + (f" (QuantLib says: {failure})" if failure else "")
            )
    try:
        yield
    finally:
        set_pricer(coupon, pricer)


class _Probe:
    """Infers a coupon's strikes from its rates under Black pricers with known volatilities."""

    def __init__(self, coupon: Any, index: Any) -> None:
        self._coupon, self._index = coupon, index
        self._gearing, self._spread = coupon.gearing(), coupon.spread()
        self._today = ql.Settings.instance().evaluationDate
        self._root_time = math.sqrt((coupon.fixingDate() - self._today) / 365)
        plain = plain_copy(coupon, index)
        set_pricer(plain, ql.BlackIborCouponPricer())
        self._forward, self._plain_rate = plain.indexFixing(), plain.rate()

    def _rate(self, coupon: Any, deviation: float, shift: float | None = None) -> float:
        """Return a coupon's rate at this normal standard deviation, or at this lognormal one if a shift is given."""
        kind = (ql.Normal, 0.0) if shift is None else (ql.ShiftedLognormal, shift)
        volatility = ql.ConstantOptionletVolatility(
            self._today,
            ql.NullCalendar(),
            ql.Following,
            deviation / self._root_time,
            ql.Actual365Fixed(),
            *kind,
        )
        set_pricer(coupon, ql.BlackIborCouponPricer(ql.OptionletVolatilityStructureHandle(volatility)))
        return float(coupon.rate())

    def _options(self, deviation: float, shift: float | None = None) -> float:
        """Return the value Put(low) - Call(high) that the coupon's rate implies at this standard deviation."""
        return float((self._rate(self._coupon, deviation, shift) - self._plain_rate) / self._gearing)

    def strikes(self) -> Strikes | None:
        """Return the coupon's cap and floor, or None if no capped or floored Ibor coupon has the same rates."""
        low = self._low_strike()
        put = 0.0 if low is None else ql.bachelierBlackFormula(ql.Option.Put, low, self._forward, 1.0)
        high = self._high_strike(put - self._options(1.0))
        levels = [
            None if k is None else round(self._gearing * k + self._spread, _DIGITS) for k in (high, low)
        ]
        cap, floor = levels if self._gearing > 0 else reversed(levels)
        strikes = Strikes(cap if cap is None or floor is None else max(cap, floor), floor)
        copy = plain_copy(self._coupon, self._index, strikes)
        gap = max(abs(self._rate(copy, v) - self._rate(self._coupon, v)) for v in _CHECKING_DEVIATIONS)
        return strikes if gap <= _RATE_TOLERANCE * (1 + abs(self._gearing)) else None

    def _low_strike(self) -> float | None:
        """Return the put's strike, or None if there is no put.

        At a huge lognormal vol the put is worth low + shift and the call F + shift, so the slope in the shift counts
        puts minus calls.
        """
        shift = _SHIFT
        try:
            once = self._options(_SATURATING, shift)
        except RuntimeError:  # The strike is below -shift.
            shift = _VAST_SHIFT
            once = self._options(_SATURATING, shift)
        puts_less_calls = round((self._options(_SATURATING, 2 * shift) - once) / shift)
        if puts_less_calls:
            return once - shift if puts_less_calls > 0 else None
        # The coupon has both options or neither. If they are worth nothing under both kinds of volatility, it has
        # neither.
        rates = [self._rate(self._coupon, 1.0), self._plain_rate + self._gearing * once]
        if any(abs(rate - self._plain_rate) > _RATE_TOLERANCE for rate in rates):
            return float(self._forward + once)
        return None

    def _high_strike(self, call: float) -> float | None:
        """Return the strike at which a call has this value at a normal standard deviation of 1.

        Return None if the value is negligible, as it is for strikes above about 600%.
        """
        if call * abs(self._gearing) < _RATE_TOLERANCE:
            return None

        def gap(strike: float) -> float:
            """Return Bachelier's call value at this strike less the value that is sought."""
            return float(ql.bachelierBlackFormula(ql.Option.Call, strike, self._forward, 1.0) - call)

        return float(ql.Brent().solve(gap, 1e-15, self._forward, 0.1))
