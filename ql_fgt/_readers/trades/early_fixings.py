"""Checks for rates that fix after today but before the right that delivers them.

Such a rate is path dependent: the model's state on the exercise date does not determine it.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np

from ql_fgt._base.errors import FgtError
from ql_fgt._base.warning import FgtApproximationWarning, warn
from ql_fgt._model.contract import DIGITAL, Contract
from ql_fgt._readers.coupons.floating import FloatingFlow
from ql_fgt._readers.coupons.range_coupons import RangeFlow
from ql_fgt._readers.market import Market, iso
from ql_fgt._readers.trades.callability import Right

_LONGEST_FIXING_LAG = 20 / 365  # This time, in years, exceeds any lookback or fixing lag, including holidays.
# This many days cover an Ibor fixing lag, or the gap between a call date and its adjusted coupon date.
_FEW_DAYS = 7
_MOVE_IN_LAG = 0.0015  # This is two standard deviations of a rate over two days, at a vol of 100 bp a year.
_NEAR_PAR = 0.01  # This is the relative value of a margin of `_MOVE_IN_LAG` over a note's life.
_HIGH_RATE = 0.1  # This rate is used to bound the interest on an amount.
_DAYS_COUNTED = (
    "{} depends on how many of a range accrual's days have been counted by then, which is not supported: {}"
)


def warn_of_early_fixings(contract: Contract) -> None:
    """Warn if a right delivers a rate that fixes well before the exercise date, which makes the price approximate."""
    flows = contract.flows
    lead = contract.times[flows.last] - np.minimum(flows.fixing, flows.start)
    early = (flows.power != 0) & (lead > _LONGEST_FIXING_LAG)
    _check_early_coupons(contract)
    if early.any():
        # This is each term's derivative with respect to its rate.
        by_rate = flows.value * flows.power * (flows.end - flows.start)
        at_stake = np.abs(np.bincount(flows.last[early], by_rate[early])).max() / 100
        warn(
            FgtApproximationWarning,
            "exercise delivers a floating rate that is set weeks before the exercise date (with `pro_rata`, or "
            "compounded in advance). It is valued at that date's rates, which can overstate the price by a few "
            f"percent whatever the tolerance. Each 1% between the two rates is worth up to {at_stake:.3g} to one "
            "right: exercise on reset dates to avoid that",
        )


def _check_early_coupons(contract: Contract) -> None:
    """Warn of coupons that fix before the right that delivers them, and refuse a range accrual that is well under way.

    A rate that is not that of the coupon's own period, such as a CMS rate, matters however short the lag is.
    """
    slopes, days = np.zeros((2, len(contract.times)))
    for coupon in contract.coupons:
        lead = contract.times[coupon.last] - coupon.resets.fixing[0]
        if lead > _LONGEST_FIXING_LAG * coupon.at_forward:
            is_day = coupon.parts.kind[0] == DIGITAL
            if is_day and lead > _FEW_DAYS / 360:
                raise FgtError(
                    _DAYS_COUNTED.format("exercise", "exercise on coupon dates or before, without `pro_rata`")
                )
            (days if is_day else slopes)[coupon.last] += abs(coupon.parts.weight[0])
    if slopes.any() or days.any():
        sizes = [f"each 1% between the two rates is worth up to {slopes.max() / 100:.3g}"] * bool(
            slopes.any()
        )
        sizes += [f"the range accrual's days pay up to {days.max():.3g}"] * bool(days.any())
        warn(
            FgtApproximationWarning,
            "exercise delivers a coupon whose rate is set between today and the exercise date. It is valued at that "
            f"date's rates, whatever the tolerance. To one right, {' and '.join(sizes)}: exercise on the fixing dates "
            "or before to avoid that",
        )


def _check_counted_days(coupon: RangeFlow, rights: Sequence[Right], set_from: int) -> float:
    """Return the most that one right can gain or lose, per 100, from range accrual days before its decision.

    Raise FgtError if a right forfeits more than a few such days.
    """
    most = 0.0
    for right in (right for right in rights if right.day < coupon.payment):
        days = sum(
            count
            for day, count in coupon.days_by_fixing(coupon.payment).items()
            if set_from <= day < right.decision
        )
        share = 1.0
        # The days are paid whether or not the right is exercised, so only the interest on them is at stake.
        if coupon in right.accruing:
            share = _HIGH_RATE * (coupon.payment - right.day) / 365
        elif days > _FEW_DAYS:
            raise FgtError(
                _DAYS_COUNTED.format(
                    f"the right of {iso(right.day)}", "give it a clean price, or a coupon date"
                )
            )
        most = max(most, 100 * share * days * abs(coupon.daily_amount / (coupon.nominal or 1.0)))
    return most


def warn_of_running_rates(coupons: Sequence[FloatingFlow], rights: Sequence[Right], market: Market) -> None:
    """Warn if a bond's right gives up a coupon whose rate is set before the decision, unless accrual offsets it."""
    decisions, counted, has_warned = [right.decision for right in rights], 0.0, False
    for coupon in coupons:
        if (set_from := coupon.open_from(market)) is None:
            continue
        later = rights[bisect_right(decisions, set_from) : bisect_left(decisions, coupon.payment)]
        if isinstance(coupon, RangeFlow):
            counted = max(counted, _check_counted_days(coupon, later, set_from))
            continue
        for right in later if not has_warned else ():
            lost = _years_at_stake(coupon, right)
            if lost > _FEW_DAYS / 360 and (
                right.decision - set_from > _FEW_DAYS
                or not coupon.follows_funding
                or _is_close(coupon, right, market)
            ):
                warn(
                    FgtApproximationWarning,
                    f"the right of {iso(right.day)} gives up a floating coupon whose rate is set, at least in "
                    "part, between today and the decision. That rate is valued at the decision day's rates. Each "
                    f"1% between the two is worth up to {lost * abs(coupon.proxy.gearing()):.2f} per 100 to this "
                    "right, whatever the tolerance. A right that is decided before the rate is set is exact",
                )
                has_warned = True
                break
    if counted:
        warn(
            FgtApproximationWarning,
            "a right gives up days of a range accrual that are counted between today and its decision. They are "
            f"counted at the decision day's rates, which can be worth up to {counted:.1e} per 100 to one right, at any "
            "tolerance. A right on a coupon date that is decided before the period's first fixing is exact",
        )


def _years_at_stake(coupon: FloatingFlow, right: Right) -> float:
    """Return the part of the accrual period, in years, over which the right's value depends on an earlier fixing."""
    is_paid = coupon in right.accruing
    if right.day >= coupon.payment or (is_paid and coupon.past_rate_cancels()):
        return 0.0
    return float(coupon.proxy.accrualPeriod() * (1 - coupon.accrued_share(right.day) if is_paid else 1))


def _is_close(coupon: FloatingFlow, right: Right, market: Market) -> bool:
    """Return whether the decision is so close that the rate's move over a fixing lag could change it."""
    at_par = math.isclose(right.amount, coupon.nominal or 0.0, rel_tol=_NEAR_PAR)
    return at_par and coupon.is_near_par(market, _MOVE_IN_LAG)
