"""Finds the cap and floor of an Ibor coupon, which the bindings hide once the coupon is in a leg.

The coupon is lent pricers whose option values are known, and gets its own pricer back. With gearing g its
rate is the plain rate plus  g * (Put(low) - Call(high)),  the options being on the index's forward F.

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
    "is not a plain, capped or floored Ibor coupon: range accrual and digital coupons are not supported"
)
_RATE_TOLERANCE = 1e-12  # rounding in rates of the order of 1, which the probes give
_DIGITS = 14  # of a strike: those after them are rounding, which depends on the market of the day
_SATURATING = 40.0  # at this lognormal deviation a call is worth its forward and a put its strike
_SHIFT, _VAST_SHIFT = 4.0, 1e6  # must exceed minus the strike; the first costs no digits
_CHECKING_DEVIATIONS = 0.003, 0.1  # one feels strikes near the forward, the other far ones


def plain_copy(coupon: Any, index: Any, strikes: Strikes | None = None) -> Any:
    """An Ibor coupon of our own with the same terms, no pricer, and no cap or floor but these."""
    head = (coupon.date(), coupon.nominal(), coupon.accrualStartDate(), coupon.accrualEndDate())
    rate = (coupon.fixingDays(), index, coupon.gearing(), coupon.spread())
    period = (coupon.referencePeriodStart(), coupon.referencePeriodEnd(), coupon.dayCounter())
    tail = (*period, False, ql.Date(), *fixing_convention(coupon))
    if strikes is None:
        return ql.IborCoupon(*head, *rate, *tail)
    levels = [ql.nullDouble() if level is None else level for level in strikes]
    return ql.CappedFlooredIborCoupon(*head, *rate, *levels, *tail)


def find_strikes(coupon: Any, index: Any, refusal: Refusal) -> Strikes:
    """The strikes of a coupon that fixes after today, checked under pricers not used to find them."""
    if _works_without_volatility(coupon, index):
        return Strikes()
    probe = _Probe(coupon, index)  # outside the `try`, so that a curve's failure is reported as such
    with _borrowed(coupon, index, refusal):
        try:
            strikes = probe.strikes()
        except RuntimeError as error:
            raise refusal(f"{_NOT_IBOR} (QuantLib says: {error})") from error
    if strikes is None:
        raise refusal(_NOT_IBOR)
    return strikes


def amount_under_default_pricer(coupon: Any, index: Any, refusal: Refusal) -> float:
    """The amount of a coupon that has fixed but has no pricer."""
    with _borrowed(coupon, index, refusal):
        set_pricer(coupon, ql.BlackIborCouponPricer())
        return float(coupon.amount())


def _failure(coupon: Any) -> str:
    return failure(coupon.rate)


def _works_without_volatility(coupon: Any, index: Any) -> bool:
    """If its pricer can value this coupon but no cap, it has none, and need not be touched at all."""
    if coupon_pricer(coupon) is None or _failure(coupon):
        return False
    capped = plain_copy(coupon, index, Strikes(cap=1.0))
    set_pricer(capped, coupon_pricer(coupon))
    failure = _failure(capped)
    set_pricer(capped, ql.BlackIborCouponPricer())  # which has no volatility
    return bool(failure) and failure == _failure(capped)


@contextmanager
def _borrowed(coupon: Any, index: Any, refusal: Refusal) -> Iterator[None]:
    """Lending a pricer replaces that of a capped coupon's underlying too, which could not be given back."""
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
    def __init__(self, coupon: Any, index: Any) -> None:
        self._coupon, self._index = coupon, index
        self._gearing, self._spread = coupon.gearing(), coupon.spread()
        self._today = ql.Settings.instance().evaluationDate
        self._root_time = math.sqrt((coupon.fixingDate() - self._today) / 365)
        plain = plain_copy(coupon, index)
        set_pricer(plain, ql.BlackIborCouponPricer())
        self._forward, self._plain_rate = plain.indexFixing(), plain.rate()

    def _rate(self, coupon: Any, deviation: float, shift: float | None = None) -> float:
        """A coupon's rate under a normal volatility, or a lognormal one if there is a shift."""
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
        """Put(low) - Call(high)."""
        return float((self._rate(self._coupon, deviation, shift) - self._plain_rate) / self._gearing)

    def strikes(self) -> Strikes | None:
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
        """Saturated, the options are worth (low + shift) if there is a put, less (F + shift) if a call."""
        shift = _SHIFT
        try:
            once = self._options(_SATURATING, shift)
        except RuntimeError:  # a strike below -shift
            shift = _VAST_SHIFT
            once = self._options(_SATURATING, shift)
        puts_less_calls = round((self._options(_SATURATING, 2 * shift) - once) / shift)
        if puts_less_calls:
            return once - shift if puts_less_calls > 0 else None
        # Both or neither. A collar that is worth nothing under both kinds of volatility has no width.
        rates = [self._rate(self._coupon, 1.0), self._plain_rate + self._gearing * once]
        if any(abs(rate - self._plain_rate) > _RATE_TOLERANCE for rate in rates):
            return float(self._forward + once)
        return None

    def _high_strike(self, call: float) -> float | None:
        """The strike at which a call is worth this under a normal deviation of 1: none if over 600%."""
        if call * abs(self._gearing) < _RATE_TOLERANCE:
            return None

        def gap(strike: float) -> float:
            return float(ql.bachelierBlackFormula(ql.Option.Call, strike, self._forward, 1.0) - call)

        return float(ql.Brent().solve(gap, 1e-15, self._forward, 0.1))
