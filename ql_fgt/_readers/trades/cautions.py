"""Warnings of terms that look like mistakes, and of prices that rest on a convention or an approximation."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np

from ql_fgt._base.warning import FgtApproximationWarning, FgtConventionWarning, warn
from ql_fgt._model.contract import ISSUER, Contract
from ql_fgt._readers.coupons.floating import FloatingFlow
from ql_fgt._readers.market import Market, iso
from ql_fgt._readers.trades.callability import ListedRight, Right
from ql_fgt._readers.trades.principal import Principal

_LONGEST_FIXING_LAG = 20 / 365  # longer than any lookback or fixing lag, with its holidays
_FEW_DAYS = 7  # as many as an Ibor fixing lag, or as part a call date from the coupon date that it stands for
_MOVE_IN_LAG = 0.0015  # two standard deviations of a rate over two days, at 100 bp a year
_NEAR_PAR = 0.01  # what such a margin is worth over a note's life
_LONGEST_ROLL = 13  # days by which holidays and conventions can part two legs' dates
_LOWEST_PRICE = 5.0  # per 100, for a call or put; only a zero-coupon bond's may rightly be lower
_HIGHEST_YIELD = 0.15  # at which a zero-coupon bond's call price may accrete
_WORTHLESS_PUT = 0.1  # a price that is too low even as one per unit, so it is meant to switch the put off


def bond_slips(
    rights: Sequence[ListedRight], issue: int, principal: Principal, *, pays_coupons: bool
) -> list[str]:
    """Return a message for each kind of term that is priced as given but looks like a mistake."""

    def is_per_unit(right: ListedRight) -> bool:
        """Whether the price is too low to be per 100, even for a zero-coupon bond that accretes to par."""
        years = 0.0 if pays_coupons else (principal.maturity - right.day) / 365
        is_switched_off = right.owner != ISSUER and right.price < _WORTHLESS_PUT
        return not is_switched_off and right.price < 100 * math.exp(-_HIGHEST_YIELD * years)

    slips = []
    if low := next((right for right in rights if right.price < _LOWEST_PRICE and is_per_unit(right)), None):
        slips.append(
            f"the {_name(low)} has a price of {low.price:g}, which is taken per 100 of the nominal. If that is "
            f"per unit, give {100 * low.price:g}"
        )
    if early := next((right for right in rights if right.day < issue), None):
        slips.append(
            f"the {_name(early)} is before the bond's issue date, {iso(issue)}, and is ignored: check both dates"
        )
    if rights and principal.unlisted:
        slips.append(
            f"the bond repays principal on {iso(principal.unlisted[0].payment)} but was built with one face amount, "
            "so later calls and puts pay their price on all of that amount. For a sinking bond use "
            "ql.Bond(settlementDays, calendar, issueDate, coupons), which takes the notionals from the coupons"
        )
    if rights and principal.is_unclear:
        slips.append(
            f"the bond's final redemption is taken to be its cash flow of {iso(principal.final.payment)}, which does "
            f"not look like the face amount of {principal.largest:g}. Calls and puts pay their price on all of that "
            "amount. List the principal as a ql.Redemption, or for a sinking bond use "
            "ql.Bond(settlementDays, calendar, issueDate, coupons)"
        )
    return slips


def _name(right: ListedRight) -> str:
    return f"{'call' if right.owner == ISSUER else 'put'} of {iso(right.day)}"


def warn_of_early_fixings(contract: Contract) -> None:
    """The state on an exercise date does not show a rate that was set earlier, so the price is approximate."""
    flows = contract.flows
    lead = contract.times[flows.last] - np.minimum(flows.fixing, flows.start)
    if (early := (flows.power != 0) & (lead > _LONGEST_FIXING_LAG)).any():
        by_rate = flows.value * flows.power * (flows.end - flows.start)  # each term's derivative to its rate
        at_stake = np.abs(np.bincount(flows.last[early], by_rate[early])).max() / 100
        warn(
            FgtApproximationWarning,
            "exercise delivers a floating rate that is set weeks before the exercise date (with `pro_rata`, or "
            "compounded in advance). It is valued at that date's rates, which can overstate the price by a few "
            f"percent whatever the tolerance. Each 1% between the two rates is worth up to {at_stake:.3g} to one "
            "right: exercise on reset dates to avoid that",
        )


def warn_of_running_rates(coupons: Sequence[FloatingFlow], rights: Sequence[Right], market: Market) -> None:
    """Warn if a bond's right gives up a coupon whose rate is set before the decision, unless accrual offsets it."""
    decisions = [right.decision for right in rights]
    for coupon in coupons:
        if (set_from := coupon.open_from(market)) is None:
            continue
        for right in rights[bisect_right(decisions, set_from) : bisect_left(decisions, coupon.payment)]:
            lost = _years_at_stake(coupon, right)
            if lost > _FEW_DAYS / 360 and (
                right.decision - set_from > _FEW_DAYS or _is_close(coupon, right, market)
            ):
                warn(
                    FgtApproximationWarning,
                    f"the right of {iso(right.day)} gives up a floating coupon whose rate is set, at least in "
                    "part, between today and the decision. That rate is valued at the decision day's rates. Each "
                    f"1% between the two is worth up to {lost * abs(coupon.proxy.gearing()):.2f} per 100 to this "
                    "right, whatever the tolerance. A right that is decided before the rate is set is exact",
                )
                return


def _years_at_stake(coupon: FloatingFlow, right: Right) -> float:
    """Of the coupon's accrual period, those on which the right's value depends on a rate that was set earlier."""
    is_paid = coupon in right.accruing
    if right.day >= coupon.payment or (is_paid and coupon.past_rate_cancels()):
        return 0.0
    return float(coupon.proxy.accrualPeriod() * (1 - coupon.accrued_share(right.day) if is_paid else 1))


def _is_close(coupon: FloatingFlow, right: Right, market: Market) -> bool:
    """Whether so little else decides the right that the rate's move over a fixing lag can."""
    at_par = math.isclose(right.amount, coupon.nominal or 0.0, rel_tol=_NEAR_PAR)
    return at_par and coupon.is_near_par(market, _MOVE_IN_LAG)


def warn_of_free_coupons(pairs: Sequence[tuple[list[int], list[int]]], days: list[int]) -> None:
    """Exercise drops a running coupon. If that runs on weeks after the opposite leg starts, those weeks are free.

    Each pair has the bounds of a paid and a received leg: the coupons' starts, then the last one's end.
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
