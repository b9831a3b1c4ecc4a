"""A bond's calls and puts, and the choice between those that are decided on one day.

A contract has one right for each owner and time. So where notice gives several dates one decision day, the right
is to the first of them, and options that are set on that day put it off to the later ones.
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

NEAR = 7  # days, over which the forward rate is taken as flat in ranking dates
_HIGHEST_RATE = 0.25  # at which a call must still cost more than a put of a few days earlier
_ROUNDING = 1e-13  # relative, in prices that lie on one line

# A known amount that is received unless the bond is redeemed by the cutoff: (cutoff, payment day, amount).
Dues = Sequence[tuple[int, int, float]]


class Notice(NamedTuple):
    period: ql.Period
    calendar: ql.Calendar

    def decision(self, day: int) -> int:
        """Holidays can only lengthen the notice."""
        return int(self.calendar.advance(ql.Date(day), -self.period, ql.Preceding).serialNumber())


class ListedRight(NamedTuple):
    """A `ql.Callability` as the user gave it."""

    day: int
    owner: int
    price: float  # per 100 of the nominal outstanding
    is_dirty: bool


def listed_right(callability: Any, dates: Dates) -> ListedRight:
    price = native.Callability_price(callability.this)
    return ListedRight(
        dates.serial(native.Callability_date(callability.this)),
        ISSUER if native.Callability_type(callability.this) == ql.Callability.Call else HOLDER,
        native.BondPrice_amount(price.this),
        native.BondPrice_type(price.this) == ql.BondPrice.Dirty,
    )


class Right(NamedTuple):
    """Rights sort by decision day, with the calls first."""

    decision: int
    owner: int
    day: int  # of the redemption
    amount: float  # paid then, in currency, with the accrued interest of fixed coupons
    accruing: tuple[Any, ...]  # the `Flow`s whose accrued interest goes with a clean price


def best_rights(rights: list[Right]) -> list[Right]:
    """In order, with only the lowest call and the highest put of each day."""
    if any(right.amount != right.amount for right in rights):
        raise FgtError("a call or put price is NaN")
    best = {(r.day, r.owner): r for r in sorted(rights, key=lambda right: right.owner * right.amount)}
    for (day, owner), put in best.items():
        if owner == HOLDER and (day, ISSUER) in best and best[day, ISSUER].amount < put.amount:
            raise FgtError(f"on {iso(day)} the put price is above the call price: change one of them")
    return sorted(best.values())


def shared_decisions(rights: list[Right]) -> list[tuple[Right, Right]]:
    """Neighbours that are decided on one day but take effect on two."""
    return [(a, b) for a, b in pairwise(rights) if a.decision == b.decision and a.day != b.day]


def choices(rights: list[Right], dues: Dues) -> list[list[Right]]:
    """For each decision day and owner, the dates that are the best at some level of rates."""
    groups = [list(group) for _, group in groupby(rights, key=lambda right: (right.decision, right.owner))]
    for calls, puts in pairwise(groups):
        if calls[0].decision == puts[0].decision:
            _check_calls_above_puts(calls, puts, dues)
    # A date that is decided later is at least as good to have, and so is the maturity.
    later = {owner: Right(0, owner, max(due[0] for due in dues) + 1, 0.0, ()) for owner in (ISSUER, HOLDER)}
    chosen = []
    for group in reversed(groups):
        rival, later[group[0].owner] = later[group[0].owner], group[0]
        if len(group) > 1 and rival.day - group[-1].day <= NEAR:
            chosen.append(_envelope([*group, rival], dues)[:-1])
        else:
            chosen.append(_envelope(group, dues))
    return chosen[::-1]


def add_postponements(terms: Terms, dates: list[Right], dues: Dues) -> None:
    """The owner's option to move from each of these dates to the next, on the ratio of their discount factors."""
    market = terms.market
    for early, late in pairwise(dates):
        (near, start), (far, end) = market.payment(early.day), market.payment(late.day)
        given_up, received = early.amount * near, late.amount * far
        for cutoff, payment, amount in dues:
            if early.day <= cutoff < late.day:  # it moves with both dates' factors, by its distance to each
                value = amount * market.payment(payment)[0]
                way = (payment - early.day) / (late.day - early.day)
                given_up, received = given_up - (1 - way) * value, received + way * value
        ratio, decided = Period(given_up / received, 1.0, start, end), set_once(market.times[early.decision])
        option = Part(early.owner * received / far, CALL if early.owner == ISSUER else PUT, 0.0)
        terms.add_on_period([option], ratio, decided, late.day)


def _total(right: Right, since: int, dues: Dues) -> float:
    """All that a holder receives after the day `since`, if the right is exercised."""
    return right.amount + sum(amount for cutoff, _, amount in dues if since <= cutoff < right.day)


def _envelope(rights: list[Right], dues: Dues) -> list[Right]:
    """At a flat rate r a date is worth  total * (1 - r * days),  so only the corners of the hull can be the best."""
    if len(rights) < 3:
        return rights
    totals = {right.day: _total(right, rights[0].day, dues) for right in rights}

    def is_corner(before: Right, right: Right, after: Right) -> bool:
        way = (right.day - before.day) / (after.day - before.day)
        chord = (1 - way) * totals[before.day] + way * totals[after.day]
        return right.owner * (totals[right.day] - chord) > _ROUNDING * abs(chord)

    hull: list[Right] = []
    for right in rights:
        while len(hull) > 1 and not is_corner(hull[-2], hull[-1], right):
            hull.pop()
        hull.append(right)
    return hull


def _check_calls_above_puts(calls: list[Right], puts: list[Right], dues: Dues) -> None:
    """Otherwise both sides could give notice, and a contract does not say whose would count."""
    for call in calls:
        for put in (put for put in puts if put.day != call.day):
            since, interest = min(call.day, put.day), _HIGHEST_RATE * abs(call.day - put.day) / 365
            if _total(call, since, dues) < (1 + interest) * _total(put, since, dues):
                raise FgtError(
                    f"the call of {iso(call.day)} and the put of {iso(put.day)} are both decided on "
                    f"{iso(call.decision)}, and the call's price is not clearly the higher: change a date or a "
                    "price, or give the notice in days with no calendar"
                )
