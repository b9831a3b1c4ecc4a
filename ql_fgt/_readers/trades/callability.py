"""A bond's calls and puts, and the choice between those that are decided on one day.

A contract has at most one right for each owner and time. Where a notice period gives several redemption dates the same
decision day, the right redeems on the first of them, and options that expire on the decision day postpone the
redemption to the later ones.
"""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._model.contract import CALL, HOLDER, ISSUER, PUT
from ql_fgt._readers.bindings import native
from ql_fgt._readers.market import Dates, iso
from ql_fgt._readers.terms import Part, Period, Terms, set_once

FLAT_RATE_DAYS = 7  # When dates are ranked, the forward rate is taken as flat over this many days.
_HIGHEST_RATE = 0.25  # Even at this interest rate, a call must cost more than a put of a few days earlier.
_ROUNDING = 1e-13  # Prices within this relative distance of a straight line count as lying on it.

# Each entry is (cutoff, payment day, amount): a known amount that is paid unless the bond is redeemed by the cutoff.
KnownPayments = Sequence[tuple[int, int, float]]


class Notice(NamedTuple):
    """A notice period, and the calendar on which it is counted."""

    period: ql.Period
    calendar: ql.Calendar

    def decision(self, day: int) -> int:
        """Return the day on which notice is given for a redemption on `day`. Holidays can only lengthen the notice."""
        return int(self.calendar.advance(ql.Date(day), -self.period, ql.Preceding).serialNumber())


class ListedRight(NamedTuple):
    """A `ql.Callability` as the user gave it."""

    day: int
    owner: int
    price: float  # per 100 of the nominal outstanding
    is_dirty: bool


def listed_right(callability: Any, dates: Dates) -> ListedRight:
    """Return the day, owner and price of a `ql.Callability`."""
    price = native.Callability_price(callability.this)
    return ListedRight(
        dates.serial(native.Callability_date(callability.this)),
        ISSUER if native.Callability_type(callability.this) == ql.Callability.Call else HOLDER,
        native.BondPrice_amount(price.this),
        native.BondPrice_type(price.this) == ql.BondPrice.Dirty,
    )


class Right(NamedTuple):
    """One call or put of a bond. Rights sort by decision day, with the calls first."""

    decision: int
    owner: int
    day: int  # The bond is redeemed on this day.
    # This is paid on redemption, in currency. It includes the accrued interest of fixed coupons.
    amount: float
    accruing: tuple[Any, ...]  # The accrued interest of these `Flow`s is added to a clean price.


def best_rights(rights: list[Right]) -> list[Right]:
    """Return the rights in order, keeping only the lowest call and the highest put of each day."""
    if any(right.amount != right.amount for right in rights):
        raise FgtError("a call or put price is NaN")
    best = {(r.day, r.owner): r for r in sorted(rights, key=lambda right: right.owner * right.amount)}
    for (day, owner), put in best.items():
        if owner == HOLDER and (day, ISSUER) in best and best[day, ISSUER].amount < put.amount:
            raise FgtError(f"on {iso(day)} the put price is above the call price: change one of them")
    return sorted(best.values())


def shared_decisions(rights: list[Right]) -> list[tuple[Right, Right]]:
    """Return the pairs of adjacent rights that are decided on the same day but take effect on different days."""
    return [(a, b) for a, b in pairwise(rights) if a.decision == b.decision and a.day != b.day]


def choices(rights: list[Right], dues: KnownPayments) -> list[list[Right]]:
    """Return the rights grouped by decision day and owner, without the dates that cannot be the owner's best choice."""
    groups = [list(group) for _, group in groupby(rights, key=lambda right: (right.decision, right.owner))]
    for calls, puts in pairwise(groups):
        if calls[0].decision == puts[0].decision:
            _check_calls_above_puts(calls, puts, dues)
    # A date also competes with the owner's next right that is decided later, or else with the maturity.
    later = {owner: Right(0, owner, max(due[0] for due in dues) + 1, 0.0, ()) for owner in (ISSUER, HOLDER)}
    chosen = []
    for group in reversed(groups):
        rival, later[group[0].owner] = later[group[0].owner], group[0]
        if len(group) > 1 and rival.day - group[-1].day <= FLAT_RATE_DAYS:
            chosen.append(_envelope([*group, rival], dues)[:-1])
        else:
            chosen.append(_envelope(group, dues))
    return chosen[::-1]


def add_postponements(terms: Terms, dates: list[Right], dues: KnownPayments) -> None:
    """Add the owner's option to postpone redemption from each of these dates to the next.

    Each is an option on the ratio of the two dates' discount factors.
    """
    market = terms.market
    for early, late in pairwise(dates):
        (near, start), (far, end) = market.payment(early.day), market.payment(late.day)
        given_up, received = early.amount * near, late.amount * far
        for cutoff, payment, amount in dues:
            # The value of a payment between the two dates is shared between them by linear interpolation.
            if early.day <= cutoff < late.day:
                value = amount * market.payment(payment)[0]
                way = (payment - early.day) / (late.day - early.day)
                given_up, received = given_up - (1 - way) * value, received + way * value
        ratio, decided = Period(given_up / received, 1.0, start, end), set_once(market.times[early.decision])
        option = Part(early.owner * received / far, CALL if early.owner == ISSUER else PUT, 0.0)
        terms.add_on_period([option], ratio, decided, late.day)


def _total(right: Right, since: int, dues: KnownPayments) -> float:
    """Return the undiscounted sum that the holder receives after the day `since` if the right is exercised."""
    return right.amount + sum(amount for cutoff, _, amount in dues if since <= cutoff < right.day)


def _envelope(rights: list[Right], dues: KnownPayments) -> list[Right]:
    """Return the rights that are the owner's best choice at some flat interest rate r.

    To first order a date is worth total * (1 - r * days), so these are the vertices of the convex hull of the points
    (day, total).
    """
    if len(rights) < 3:
        return rights
    totals = {right.day: _total(right, rights[0].day, dues) for right in rights}

    def is_corner(before: Right, right: Right, after: Right) -> bool:
        """Return whether the owner strictly prefers the right's total to the chord between its neighbours'."""
        way = (right.day - before.day) / (after.day - before.day)
        chord = (1 - way) * totals[before.day] + way * totals[after.day]
        return right.owner * (totals[right.day] - chord) > _ROUNDING * abs(chord)

    hull: list[Right] = []
    for right in rights:
        while len(hull) > 1 and not is_corner(hull[-2], hull[-1], right):
            hull.pop()
        hull.append(right)
    return hull


def _check_calls_above_puts(calls: list[Right], puts: list[Right], dues: KnownPayments) -> None:
    """Raise FgtError unless every call pays clearly more than every put that is decided on the same day.

    Otherwise both sides could give notice, and the contract does not say whose would count.
    """
    for call in calls:
        for put in (put for put in puts if put.day != call.day):
            since, interest = min(call.day, put.day), _HIGHEST_RATE * abs(call.day - put.day) / 365
            if _total(call, since, dues) < (1 + interest) * _total(put, since, dues):
                raise FgtError(
                    f"the call of {iso(call.day)} and the put of {iso(put.day)} are both decided on "
                    f"{iso(call.decision)}, and the call's price is not clearly the higher: change a date or a "
                    "price, or give the notice in days with no calendar"
                )
