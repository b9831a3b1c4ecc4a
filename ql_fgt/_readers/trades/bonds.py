"""Callable and puttable bonds: the straight bond, and rights to swap the rest of it for a price."""

from bisect import bisect_left, bisect_right
from typing import Any, NamedTuple

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._model.contract import HOLDER, ISSUER
from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupons.flow import Flow
from ql_fgt._readers.coupons.legs import LegReader
from ql_fgt._readers.market import Dates, Market, iso
from ql_fgt._readers.terms import Terms
from ql_fgt._readers.trades.trade import Reading, Trade, check_right_count, reading_of


class _Right(NamedTuple):
    day: int
    owner: int
    amount: float  # the dirty price, in currency
    accruing: Flow | None  # the coupon whose accrued interest was added to a clean price


class BondTrade(Trade):
    """As in QuantLib's tree engine, only the coupons and rights after the settlement date count."""

    def __init__(self, bond: Any) -> None:
        self.dates = Dates()
        schedule = bond.callability()
        check_right_count(len(schedule))
        self._flows = LegReader(self.dates, uncapped=True).describe(bond.cashflows(), 1.0)
        self._coupons = [flow for flow in self._flows if flow.nominal is not None]
        self._payments = [coupon.payment for coupon in self._coupons]
        self._face = float(bond.notionals()[0])
        self._calendar, self._settlement_days = bond.calendar(), bond.settlementDays()
        self._issue = bond.issueDate().serialNumber()
        for flow in self._flows:
            # A coupon that falls on the day of exercise is still paid, but the price replaces the redemption.
            flow.cutoff = flow.payment if flow.nominal is None else flow.payment - 1
        last_day = max(flow.cutoff for flow in self._flows)
        self._rights = _best_rights([right for right in map(self._right, schedule) if right.day <= last_day])

    def _right(self, callability: Any) -> _Right:
        day = self.dates.serial(native.Callability_date(callability.this))
        owner = ISSUER if native.Callability_type(callability.this) == ql.Callability.Call else HOLDER
        price = native.Callability_price(callability.this)
        amount = native.BondPrice_amount(price.this) * self._face / 100
        running = bisect_right(self._payments, day)
        if native.BondPrice_type(price.this) == ql.BondPrice.Dirty or running == len(self._coupons):
            return _Right(day, owner, amount, None)
        coupon = self._coupons[running]
        amount += native.Coupon_accruedAmount(coupon.proxy.this, self.dates[day])
        if coupon.trades_ex_coupon(day):  # the market's negative accrued does not apply to a redemption
            amount += coupon.proxy.amount()
        return _Right(day, owner, amount, coupon)

    def read(self, market: Market) -> Reading:
        date = self._calendar.advance(ql.Date(market.settings.today), self._settlement_days, ql.Days)
        settlement = max(date.serialNumber(), self._issue)
        rights = [right for right in self._rights if right.day > settlement]
        days = [right.day for right in rights]
        held, terms, owned = Terms(market), Terms(market), set()
        for flow in self._flows:
            redeems = flow.nominal is None and flow.payment >= market.settings.first_live_day
            if redeems or (flow.payment > settlement and not flow.trades_ex_coupon(settlement)):
                owned.add(flow)
                flow.add_to(held)
                terms.last = bisect_left(days, flow.cutoff + 1) - 1
                if terms.last >= 0:
                    flow.add_amount(terms, -flow.proxy.amount())
        for number, (day, _, amount, accruing) in enumerate(rights):
            # If the bond was bought ex-coupon, the accruing interest is the seller's.
            withheld = 0.0 if accruing is None or accruing in owned else accruing.proxy.amount()
            terms.first = terms.last = number
            terms.add_known(amount - withheld, day)
        reading = reading_of(terms, held, days, [right.owner for right in rights], abs(self._face) or 1.0)
        return reading._replace(settlement_discount=market.payment(settlement)[0]) if owned else reading


def _best_rights(rights: list[_Right]) -> list[_Right]:
    """In order of date, with only the lowest call and the highest put of each day."""
    if any(right.amount != right.amount for right in rights):
        raise FgtError("a call or put price is NaN")
    best = {(r.day, r.owner): r for r in sorted(rights, key=lambda right: right.owner * right.amount)}
    for (day, owner), put in best.items():
        if owner == HOLDER and (day, ISSUER) in best and best[day, ISSUER].amount < put.amount:
            raise FgtError(f"on {iso(day)} the put price is above the call price: change one of them")
    return [best[key] for key in sorted(best)]
