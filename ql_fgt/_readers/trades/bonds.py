"""Reads a callable or puttable bond as the straight bond plus rights to exchange its remaining flows for a price."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._base.warning import FgtInputWarning, warn
from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupons.floating import FloatingFlow
from ql_fgt._readers.coupons.flow import Flow
from ql_fgt._readers.market import Cutoffs, Market, current_settings, iso
from ql_fgt._readers.terms import Terms
from ql_fgt._readers.trades.callability import (
    FLAT_RATE_DAYS,
    KnownPayments,
    ListedRight,
    Notice,
    Right,
    add_postponements,
    best_rights,
    choices,
    listed_right,
    shared_decisions,
)
from ql_fgt._readers.trades.early_fixings import warn_of_running_rates
from ql_fgt._readers.trades.legs import Legs
from ql_fgt._readers.trades.principal import Principal
from ql_fgt._readers.trades.term_warnings import likely_mistakes
from ql_fgt._readers.trades.trade import DROPPED_BY_SETTING, Reading, Trade, check_right_count, reading_of

_LONG_WEEKEND = 4  # A long weekend lasts this many days.
_WEEKS_INTEREST = 0.002  # This share of the nominal is about a week's interest at 10% a year.
_DROPPED_BY_SETTLEMENT = (
    "It takes effect on {day}, and a buyer settles on {settlement}. As in QuantLib's tree, a bond's rights count "
    "only after its settlement date, even under `includeReferenceDateEvents`: if the "
    "right is exercised, book a bond that ends on its date"
)


class BondTrade(Trade):
    """A callable bond. As in QuantLib's tree engine, only the coupons and rights after the settlement date count."""

    def __init__(self, bond: Any, callability: Sequence[Any], notice: Notice | None = None) -> None:
        check_right_count(len(callability))
        legs = Legs(bond, [(cashflows := bond.cashflows(), 1.0)])
        self.dates, self.indexes, self.observables = legs.dates, legs.indexes, legs.observables
        self._flows, self._notice = legs.flows, notice
        self._coupons = sorted((f for f in self._flows if f.nominal is not None), key=attrgetter("payment"))
        self._payments = [coupon.payment for coupon in self._coupons]
        self._calendar, self._settlement_days = bond.calendar(), bond.settlementDays()
        self._issue = bond.issueDate().serialNumber()
        self._principal = principal = Principal(bond, cashflows, self._flows, self.dates)
        self._nominal, self._cutoff = principal.largest or 1.0, principal.cutoff
        listed = [listed_right(entry, self.dates) for entry in callability]
        self._rights = best_rights([right for entry in listed if (right := self._right(entry))])
        self._mistakes = likely_mistakes(listed, self._issue, principal, pays_coupons=len(self._flows) > 1)

    def _running(self, day: int) -> list[Flow]:
        """Return the coupons that are accruing on this day. As in `Bond::accruedAmount`, only those paid next count."""
        first = bisect_right(self._payments, day)
        stop = bisect_right(self._payments, self._payments[first]) if first < len(self._payments) else first
        return [coupon for coupon in self._coupons[first:stop] if coupon.cutoff < day]

    def accrued(self, day: int) -> float:
        """Return the accrued interest that a buyer pays for settlement on this day, in currency."""
        settings = current_settings()
        if day == settings.today and settings.flows_today and day in self._payments:
            return sum(coupon.accrued_amount(day) for coupon in self._coupons if coupon.payment == day)
        return sum(coupon.accrued_amount(day) for coupon in self._running(day))

    def _right(self, listed: ListedRight) -> Right | None:
        """Return the right with its price in currency, or None if no principal is outstanding on its day."""
        day, owner = listed.day, listed.owner
        if not (outstanding := self._principal.redeemed_by_right(day)):
            return None
        if outstanding < 0:
            raise FgtError(
                f"the bond's nominal is negative on {iso(day)}, the date of a call or put: give a positive "
                "nominal, and a negative quantity for a short position"
            )
        amount = listed.price * outstanding / 100
        accruing = () if listed.is_dirty else self._running(day)
        for coupon in accruing:
            if type(coupon) is Flow:
                amount += native.Coupon_accruedAmount(coupon.proxy.this, self.dates[day])
                if coupon.trades_ex_coupon(day):
                    # The negative accrued interest of the ex-coupon period does not apply to a redemption.
                    amount += coupon.proxy.amount()
        return Right(self._notice.decision(day) if self._notice else day, owner, day, amount, tuple(accruing))

    def read(self, market: Market) -> Reading:
        """Return the bond as a contract that holds its remaining flows, with a right for each live call or put."""
        for mistake in self._mistakes:
            warn(FgtInputWarning, mistake)
        cutoffs = market.cutoffs
        settlement = self._settlement(cutoffs)
        bought = self._bought(settlement, cutoffs)
        # If the bond was bought ex-coupon, the accruing interest is the seller's.
        sellers = {coupon for coupon in self._coupons if coupon.payment > settlement}.difference(bought)
        live = self._live_rights(settlement, cutoffs)
        groups, dues = self._choices(
            [_without_sellers_coupons(r, sellers) for r in live] if sellers else live, bought
        )
        rights = [group[0] for group in groups]

        held, terms = self._straight_bond_terms(market, bought, rights)
        for number, right in enumerate(rights):
            terms.first = terms.last = number
            _add_price(terms, right, sellers)
        # These options must be the contract's last coupons: see `Reading.postponements`.
        for number, group in enumerate(groups if dues else ()):
            terms.first = terms.last = number
            add_postponements(terms, group, dues)
        postponements = sum(map(len, groups)) - len(groups)
        if self.indexes:
            warn_of_running_rates([f for f in bought if isinstance(f, FloatingFlow)], rights, market)
        days, owners = [right.decision for right in rights], [right.owner for right in rights]
        reading = reading_of(terms, held, days, owners, self._nominal)._replace(postponements=postponements)
        if len(live) < len(self._rights) and (rule := self._why_dropped(market, settlement, live)):
            reading = reading._replace(dropped_today=rule)
        return reading._replace(settlement_discount=market.payment(settlement)[0]) if bought else reading

    def _spot(self, trade_day: int) -> int:
        """Return the day on which a trade made on `trade_day` would settle, ignoring the issue date."""
        return int(self._calendar.advance(ql.Date(trade_day), self._settlement_days, ql.Days).serialNumber())

    def _settlement(self, cutoffs: Cutoffs) -> int:
        """Return the bond's settlement day under these cutoffs, which is never before its issue date."""
        day = cutoffs.trade_day if cutoffs.settles_at_once else self._spot(cutoffs.trade_day)
        return int(max(day, self._issue))

    def _live_rights(self, settlement: int, cutoffs: Cutoffs) -> list[Right]:
        """Return the rights that are still to be decided and that take effect after the settlement date.

        `settles_at_once` asks for the dropped rights too, to value them for a warning. Each owner's best right up
        to the usual settlement date is then taken as decided today, which ignores a few days' volatility.
        """
        open_rights = [right for right in self._rights if right.decision >= cutoffs.first_live_day]
        if not cutoffs.settles_at_once:
            return [right for right in open_rights if right.day > settlement]
        if cutoffs.is_deciding:
            return [right for right in open_rights if right.day >= settlement]
        spot = self._spot(cutoffs.trade_day)
        early = _best_by_owner([right for right in open_rights if settlement <= right.day <= spot])
        later = [right for right in open_rights if right.day > spot and right.day >= settlement]
        return sorted([right._replace(decision=cutoffs.trade_day) for right in early] + later)

    def _bought(self, settlement: int, cutoffs: Cutoffs) -> list[Flow]:
        """Return the flows that have not occurred by the settlement date, as `CashFlow::hasOccurred` decides.

        QuantLib's tree counts the final redemption until the bond expires, even if it is paid before settlement.
        """
        today, counts_today, final = cutoffs.trade_day, cutoffs.flows_today, self._principal.final
        first_day = settlement if counts_today and settlement == today else settlement + 1
        unexpired_from = cutoffs.first_live_day if counts_today is None else today + (not counts_today)
        return [
            flow
            for flow in self._flows
            if flow.payment >= (unexpired_from if flow is final else first_day)
            and not flow.trades_ex_coupon(settlement)
        ]

    def _why_dropped(self, market: Market, settlement: int, live: list[Right]) -> str:
        """Return the rule that drops a right which is decided today or falls by the settlement date.

        Return "" if no right is dropped, or if a live one is nearly as good, as under daily calls.
        """
        today = market.settings.today
        first = bisect_left(self._rights, today, key=attrgetter("decision"))
        dropped = [
            right
            for right in self._rights[
                first : bisect_right(self._rights, settlement, key=attrgetter("decision"))
            ]
            if right.day >= self._issue
            and (right.decision == today or right.day <= self._spot(today))
            and (right.day <= settlement or right.decision < market.cutoffs.first_live_day)
        ]
        for right in _best_by_owner(dropped) if market.uses_default_cutoffs else ():
            following = next((other for other in live if other.owner == right.owner), None)
            if (
                following is None
                or following.decision > max(today + 1, settlement) + _LONG_WEEKEND
                or right.owner * (right.amount - following.amount) > _WEEKS_INTEREST * self._nominal
            ):
                if right.day > settlement:
                    return DROPPED_BY_SETTING
                return _DROPPED_BY_SETTLEMENT.format(day=iso(right.day), settlement=iso(settlement))
        return ""

    def _choices(self, rights: list[Right], bought: list[Flow]) -> tuple[list[list[Right]], KnownPayments]:
        """Return the rights grouped by decision day and owner, and the bond's known payments.

        The payments are needed, and returned, only if two redemption dates share a decision day.
        """
        if not (shared := shared_decisions(rights)):
            return [[right] for right in rights], ()
        floats_from = min((flow.cutoff for flow in bought if type(flow) is not Flow), default=None)
        for one, other in shared:
            if floats_from is not None and max(one.day, other.day) + FLAT_RATE_DAYS > floats_from:
                raise FgtError(
                    f"the rights of {iso(one.day)} and {iso(other.day)} are both decided on {iso(one.decision)}, "
                    "which is supported only while the coupon is fixed: give the notice in days with no "
                    "calendar, or in business days with every right on a business day"
                )
        dues = [(self._cutoff(f), f.payment, f.proxy.amount()) for f in bought if type(f) is Flow]
        return choices(rights, dues), dues

    def _straight_bond_terms(
        self, market: Market, bought: list[Flow], rights: list[Right]
    ) -> tuple[Terms, Terms]:
        """Return the terms of the straight bond, and the negative terms by which each right cancels its later flows."""
        held, lost = Terms(market), Terms(market)
        days = sorted(right.day for right in rights)
        for flow in bought:
            cutoff, whole = self._cutoff(flow), Terms(market)
            ending = bisect_left(days, cutoff + 1)
            flow.add_to(whole)
            held.add_share(whole, 1.0)
            for first, last in _index_ranges(rights, cutoff, ending):
                lost.first, lost.last = first, last
                lost.add_share(whole, -1.0)
        return held, lost


def _best_by_owner(rights: list[Right]) -> list[Right]:
    """Return the call with the lowest price and the put with the highest price, where there are any."""
    return list({r.owner: r for r in sorted(rights, key=lambda right: right.owner * right.amount)}.values())


def _index_ranges(rights: list[Right], cutoff: int, count: int) -> list[tuple[int, int]]:
    """Return the ranges (first, last) of the indices of the `count` rights that take effect by the cutoff.

    These are normally the first `count` rights. The exception is a put that is decided on the same day as a call for a
    later date, because calls sort first.
    """
    if count and rights[count - 1].day > cutoff:
        return [*_index_ranges(rights, cutoff, count - 1), (count, count)]
    return [(0, count - 1)] if count else []


def _without_sellers_coupons(right: Right, sellers: set[Flow]) -> Right:
    """Return the right without the fixed coupons that go to the seller of a bond that was bought ex-coupon."""
    withheld = (
        coupon.proxy.amount() for coupon in right.accruing if coupon in sellers and type(coupon) is Flow
    )
    return right._replace(amount=right.amount - sum(withheld))


def _add_price(terms: Terms, right: Right, sellers: set[Flow]) -> None:
    """Add the right's redemption price, and the accrued interest of floating coupons, to `terms`."""
    terms.add_known(right.amount, right.day)
    for coupon in right.accruing:
        if isinstance(coupon, FloatingFlow):
            coupon.accrued_by(right.day).add_to(terms)
            if coupon in sellers:
                coupon.paid_on(right.day, -1.0).add_to(terms)
