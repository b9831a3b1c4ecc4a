"""Callable and puttable bonds: the straight bond, and rights to swap the rest of it for a price."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._model.contract import HOLDER, ISSUER
from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupons.floating import FloatingFlow
from ql_fgt._readers.coupons.flow import Flow
from ql_fgt._readers.market import Market, iso
from ql_fgt._readers.terms import Terms
from ql_fgt._readers.trades.callability import (
    NEAR,
    Dues,
    Notice,
    Right,
    add_postponements,
    best_rights,
    choices,
    shared_decisions,
)
from ql_fgt._readers.trades.cautions import warn_of_running_rates
from ql_fgt._readers.trades.legs import Legs
from ql_fgt._readers.trades.trade import Reading, Trade, check_right_count, reading_of


class BondTrade(Trade):
    """As in QuantLib's tree engine, only the coupons and rights after the settlement date count."""

    def __init__(self, bond: Any, callability: Sequence[Any], notice: Notice | None = None) -> None:
        check_right_count(len(callability))
        legs = Legs(bond, [(bond.cashflows(), 1.0)])
        self.dates, self.indexes, self.observables = legs.dates, legs.indexes, legs.observables
        self._flows, self._notice = legs.flows, notice
        self._coupons = [flow for flow in self._flows if flow.nominal is not None]
        self._payments = [coupon.payment for coupon in self._coupons]
        self._calendar, self._settlement_days = bond.calendar(), bond.settlementDays()
        self._issue, self._maturity = bond.issueDate().serialNumber(), max(f.payment for f in self._flows)
        notionals = bond.notionals()
        self._nominal = max(map(abs, notionals)) or 1.0
        self._last_notional = next((notional for notional in reversed(notionals) if notional), 0.0)
        rights = [self._right(bond, entry) for entry in callability]
        last_day = max(map(self._cutoff, self._flows))
        self._rights = best_rights([right for right in rights if right.day <= last_day])

    def _cutoff(self, flow: Flow) -> int:
        """What falls due on the day of a call is still paid, but the price replaces the last redemption."""
        return flow.payment if flow.nominal is None and flow.payment == self._maturity else flow.payment - 1

    def _running(self, day: int) -> list[Flow]:
        """The coupons that have accrued by then. As in `Bond::accruedAmount`, only the next to be paid count."""
        first = bisect_right(self._payments, day)
        stop = bisect_right(self._payments, self._payments[first]) if first < len(self._payments) else first
        return [coupon for coupon in self._coupons[first:stop] if coupon.cutoff < day]

    def accrued(self, day: int) -> float:
        """The interest that a buyer pays for, in currency."""
        return sum(coupon.accrued_amount(day) for coupon in self._running(day))

    def _right(self, bond: Any, callability: Any) -> Right:
        day = self.dates.serial(native.Callability_date(callability.this))
        owner = ISSUER if native.Callability_type(callability.this) == ql.Callability.Call else HOLDER
        price = native.Callability_price(callability.this)
        outstanding = native.Bond_notional(bond.this, self.dates[day]) or self._last_notional
        amount = native.BondPrice_amount(price.this) * outstanding / 100
        accruing = () if native.BondPrice_type(price.this) == ql.BondPrice.Dirty else self._running(day)
        for coupon in accruing:
            if type(coupon) is Flow:
                amount += native.Coupon_accruedAmount(coupon.proxy.this, self.dates[day])
                if coupon.trades_ex_coupon(day):
                    # The market's negative accrued does not apply to a redemption.
                    amount += coupon.proxy.amount()
        return Right(self._notice.decision(day) if self._notice else day, owner, day, amount, tuple(accruing))

    def read(self, market: Market) -> Reading:
        date = self._calendar.advance(ql.Date(market.cutoffs.trade_day), self._settlement_days, ql.Days)
        settlement, first_live_day = max(date.serialNumber(), self._issue), market.cutoffs.first_live_day
        bought = [flow for flow in self._flows if self._is_bought(flow, settlement, first_live_day)]
        # If the bond was bought ex-coupon, the accruing interest is the seller's.
        sellers = {coupon for coupon in self._coupons if coupon.payment > settlement}.difference(bought)
        live = [r for r in self._rights if r.day > settlement and r.decision >= first_live_day]
        groups, dues = self._choices([_less(r, sellers) for r in live] if sellers else live, bought)
        rights = [group[0] for group in groups]

        held, terms = self._straight(market, bought, rights)
        for number, right in enumerate(rights):
            terms.first = terms.last = number
            _add_price(terms, right, sellers)
        for number, group in enumerate(groups if dues else ()):  # after all other caplets
            terms.first = terms.last = number
            add_postponements(terms, group, dues)
        postponements = sum(map(len, groups)) - len(groups)
        if self.indexes:
            warn_of_running_rates([f for f in bought if isinstance(f, FloatingFlow)], rights, market)
        days, owners = [right.decision for right in rights], [right.owner for right in rights]
        reading = reading_of(terms, held, days, owners, self._nominal)._replace(postponements=postponements)
        return reading._replace(settlement_discount=market.payment(settlement)[0]) if bought else reading

    def _is_bought(self, flow: Flow, settlement: int, first_live_day: int) -> bool:
        if self._cutoff(flow) == flow.payment:
            return flow.payment >= first_live_day
        return flow.payment > settlement and not flow.trades_ex_coupon(settlement)

    def _choices(self, rights: list[Right], bought: list[Flow]) -> tuple[list[list[Right]], Dues]:
        """The rights by decision day and owner, and the known amounts if any two dates share such a day."""
        if not (shared := shared_decisions(rights)):
            return [[right] for right in rights], ()
        floats_from = min((flow.cutoff for flow in bought if type(flow) is not Flow), default=None)
        for one, other in shared:
            if floats_from is not None and max(one.day, other.day) + NEAR > floats_from:
                raise FgtError(
                    f"the rights of {iso(one.day)} and {iso(other.day)} are both decided on {iso(one.decision)}, "
                    "which is supported only while the coupon is fixed: give the notice in days with no "
                    "calendar, or in business days with every right on a business day"
                )
        dues = [(self._cutoff(f), f.payment, f.proxy.amount()) for f in bought if type(f) is Flow]
        return choices(rights, dues), dues

    def _straight(self, market: Market, bought: list[Flow], rights: list[Right]) -> tuple[Terms, Terms]:
        """The straight bond, and the loss of its rest that each right delivers."""
        held, lost = Terms(market), Terms(market)
        days = sorted(right.day for right in rights)
        for flow in bought:
            cutoff, whole = self._cutoff(flow), Terms(market)
            ending = bisect_left(days, cutoff + 1)
            (flow.add_to if ending else flow.add_held)(whole)
            held.add_share(whole, 1.0)
            for first, last in _runs(rights, cutoff, ending):
                lost.first, lost.last = first, last
                lost.add_share(whole, -1.0)
        return held, lost


def _runs(rights: list[Right], cutoff: int, count: int) -> list[tuple[int, int]]:
    """The first and last numbers of each run of the `count` rights that take effect by the cutoff.

    They come first, except where a put is decided with a call for a later date.
    """
    if count and rights[count - 1].day > cutoff:
        return [*_runs(rights, cutoff, count - 1), (count, count)]
    return [(0, count - 1)] if count else []


def _less(right: Right, sellers: set[Flow]) -> Right:
    """Without the fixed coupons that go to the seller."""
    withheld = (
        coupon.proxy.amount() for coupon in right.accruing if coupon in sellers and type(coupon) is Flow
    )
    return right._replace(amount=right.amount - sum(withheld))


def _add_price(terms: Terms, right: Right, sellers: set[Flow]) -> None:
    terms.add_known(right.amount, right.day)
    for coupon in right.accruing:
        if isinstance(coupon, FloatingFlow):
            coupon.accrued_by(right.day).add_to(terms)
            if coupon in sellers:
                coupon.paid_on(right.day, -1.0).add_to(terms)
