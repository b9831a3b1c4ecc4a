"""Warnings of terms that look like mistakes, and of prices that rest on a convention or an approximation."""

import math
from bisect import bisect_left
from collections.abc import Sequence

from ql_fgt._base.warning import FgtConventionWarning, warn
from ql_fgt._model.contract import ISSUER
from ql_fgt._readers.market import iso
from ql_fgt._readers.trades.callability import ListedRight
from ql_fgt._readers.trades.principal import Principal

_LONGEST_ROLL = 13  # Holidays and date conventions can separate two legs' dates by up to this many days.
_LOWEST_PRICE = 5.0  # Only a zero-coupon bond can plausibly have a call or put price below this, per 100.
_HIGHEST_YIELD = 0.15  # A zero-coupon bond's call price may accrete at up to this yield.
# A put price below this is too low even per unit of nominal, so it is meant to disable the put.
_WORTHLESS_PUT = 0.1


def likely_mistakes(
    rights: Sequence[ListedRight], issue: int, principal: Principal, *, pays_coupons: bool
) -> list[str]:
    """Return a message for each kind of term that is priced as given but looks like a mistake."""

    def is_per_unit(right: ListedRight) -> bool:
        """Return whether the price is too low to be per 100, even for a zero-coupon bond that accretes to par."""
        years = 0.0 if pays_coupons else (principal.maturity - right.day) / 365
        is_switched_off = right.owner != ISSUER and right.price < _WORTHLESS_PUT
        return not is_switched_off and right.price < 100 * math.exp(-_HIGHEST_YIELD * years)

    mistakes = []
    if low := next((right for right in rights if right.price < _LOWEST_PRICE and is_per_unit(right)), None):
        mistakes.append(
            f"the {_label(low)} has a price of {low.price:g}, which is taken per 100 of the nominal. If that is "
            f"per unit, give {100 * low.price:g}"
        )
    if early := next((right for right in rights if right.day < issue), None):
        mistakes.append(
            f"the {_label(early)} is before the bond's issue date, {iso(issue)}, and is ignored: check both dates"
        )
    if rights and principal.unlisted:
        mistakes.append(
            f"the bond repays principal on {iso(principal.unlisted[0].payment)} but was built with one face amount, "
            "so later calls and puts pay their price on all of that amount. For a sinking bond use "
            "ql.Bond(settlementDays, calendar, issueDate, coupons), which takes the notionals from the coupons"
        )
    if rights and principal.is_unclear:
        mistakes.append(
            f"the bond's final redemption is taken to be its cash flow of {iso(principal.final.payment)}, which does "
            f"not look like the face amount of {principal.largest:g}. Calls and puts pay their price on all of that "
            "amount. List the principal as a ql.Redemption, or for a sinking bond use "
            "ql.Bond(settlementDays, calendar, issueDate, coupons)"
        )
    return mistakes


def _label(right: ListedRight) -> str:
    """Return a right's name for a message, such as "call of 2030-06-15"."""
    return f"{'call' if right.owner == ISSUER else 'put'} of {iso(right.day)}"


def warn_of_free_coupons(pairs: Sequence[tuple[list[int], list[int]]], days: list[int]) -> None:
    """Warn if an exercise delivers two legs that start weeks apart, so that one side gets a coupon for nothing.

    This happens because exercise leaves out a coupon that has already started. Each pair holds the period bounds of a
    paid and a received leg: the coupons' start days, followed by the last coupon's end day.
    """
    for one, other in pairs:
        if one == other:
            continue
        last, other_last = len(one) - 1, len(other) - 1
        for day in days:
            place, other_place = bisect_left(one, day, 0, last), bisect_left(other, day, 0, other_last)
            gap = one[place] - other[other_place]
            if -_LONGEST_ROLL <= gap <= _LONGEST_ROLL:
                continue
            dropped, bounds, first = (place, other, other_place) if gap > 0 else (other_place, one, place)
            if dropped and first < len(bounds) - 1:
                warn(
                    FgtConventionWarning,
                    f"exercise that takes effect on {iso(day)} delivers legs that start {abs(gap)} days apart, so "
                    f"one side gets a coupon for nothing: about {abs(gap) / 365:.2g} per 100 of the nominal for each "
                    "1% of its rate. That is QuantLib's convention. For the usual contract, "
                    "give a ql.BermudanExercise on or just before dates on which both legs start a period, or use "
                    "MultiLegOption(..., pro_rata=True)",
                )
                return
