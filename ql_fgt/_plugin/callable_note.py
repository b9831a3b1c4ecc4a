"""`CallableNote`, which adds calls and puts to any bond."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import holds_signals
from ql_fgt._plugin.own_instrument import OwnInstrument, check_notice
from ql_fgt._readers.bindings import owned
from ql_fgt._readers.market import explaining
from ql_fgt._readers.trades.bonds import BondTrade
from ql_fgt._readers.trades.callability import Notice
from ql_fgt._readers.trades.reading import KINDS, Kind, kind_of
from ql_fgt._readers.trades.trade import check_right_count


class CallableNote(OwnInstrument, ql.CallableBond):  # type: ignore[misc]
    """A bond with calls and puts. `FgtCallableBondEngine` prices it, and it has a callable bond's methods.

    A right whose notice day has passed is taken as not exercised. Results list the rights by decision day. As with
    QuantLib's callable bonds, `NPV()` leaves out a payment between today and the settlement date.

    A call in the middle of a floating coupon can depend on a rate that was set before the decision. The price
    is then approximate, and pricing warns.

    Args:
        bond: The straight bond: fixed, step-up, zero or amortising; floating on Ibor, overnight, CMS or CMS spread
            rates, with caps and floors; or with the coupons of a `range_accrual_leg`. It keeps its own engine.
        callability: A `ql.Callability` for each right, with its date of redemption and its price per 100 of the
            nominal that is outstanding then.
        notice: The `ql.Period` by which the decision comes before that date, for calls and puts alike.
        calendar: The calendar on which the notice is counted. By default every day counts.

    Raises:
        FgtError: If an argument is of the wrong type, a price is not positive, a right is after the last
            payment, or a put's price is above the same day's call's.

    Example:
        >>> note = CallableNote(bond, calls, notice=ql.Period("30D"))
        >>> note.setPricingEngine(FgtCallableBondEngine(model))
        >>> note.cleanPrice()
    """

    @holds_signals
    def __init__(
        self,
        bond: ql.Bond,
        callability: Iterable[ql.Callability],
        *,
        notice: ql.Period | None = None,
        calendar: ql.Calendar | None = None,
    ) -> None:
        _check_bond(bond)
        check_notice(notice, calendar)
        counted = ql.NullCalendar() if calendar is None else owned(calendar)
        terms = Notice(owned(notice), counted) if notice is not None and notice.length() else None
        with explaining():
            self._bond, self._callability = bond, _checked_rights(callability, bond)
            self.this = _native_bond(bond).this
            self._fgt_trade = BondTrade(bond, self._callability, terms)

    def __repr__(self) -> str:
        return f"<CallableNote maturing on {self.maturityDate().ISO()}, {len(self._callability)} rights>"

    def callability(self) -> tuple[ql.Callability, ...]:
        """Return the rights as they were given."""
        return self._callability

    def cashflows(self) -> tuple[ql.CashFlow, ...]:
        """Return the straight bond's cash flows."""
        return tuple(self._bond.cashflows())

    def redemptions(self) -> tuple[ql.CashFlow, ...]:
        """Return the straight bond's redemptions."""
        return tuple(self._bond.redemptions())

    def redemption(self) -> ql.CashFlow:
        """Return the straight bond's redemption, if it has only one."""
        return self._bond.redemption()

    def maturityDate(self) -> ql.Date:
        """Return the straight bond's maturity date."""
        return self._bond.maturityDate()

    @holds_signals
    def accruedAmount(self, settlement: ql.Date | None = None) -> float:
        """Return the straight bond's accrued interest. A capped or floored coupon needs no pricer for it.

        Args:
            settlement: The date to which interest accrues. By default it is the bond's settlement date.

        Returns:
            The amount per 100 of the nominal outstanding.

        Raises:
            FgtError: If the running coupon cannot be read, as when it lacks a fixing.
        """
        date = settlement or self.settlementDate()
        try:
            return float(self._bond.accruedAmount(date))
        except RuntimeError:
            with explaining():
                return float(100 * self._fgt_trade.accrued(date.serialNumber()) / self.notional(date))

    def impliedVolatility(self, *args: Any) -> float:
        """Raise `FgtError`, because a note has no Black volatility."""
        raise FgtError("a CallableNote has no Black volatility: use `OAS`, or an engine with `vols`")


KINDS[CallableNote] = Kind(lambda note: note._fgt_trade, "FgtCallableBondEngine")


def _check_bond(bond: Any) -> None:
    """Raise FgtError unless this is a straight bond whose outstanding nominal is known."""
    if not isinstance(bond, ql.Bond):
        raise FgtError(f"`bond` must be a ql.Bond, not {type(bond).__name__}")
    if kind_of(bond.__class__).engine is not None:
        raise FgtError(f"`bond` is a {type(bond).__name__}, with rights of its own: give the straight bond")
    if not bond.cashflows():
        raise FgtError("`bond` has no cash flows")
    nominals = {coupon.nominal() for coupon in map(ql.as_coupon, bond.cashflows()) if coupon is not None}
    if len(nominals - {0.0}) > 1 and len(set(bond.notionals()) - {0.0}) == 1:
        raise FgtError(
            "`bond` has one face amount but coupons on several nominals, so the nominal outstanding is not known: "
            "build it as ql.Bond(settlementDays, calendar, issueDate, coupons)"
        )


def _checked_rights(callability: Any, bond: ql.Bond) -> tuple[ql.Callability, ...]:
    """Return the calls and puts as a tuple, or raise FgtError if a type, date or price is not valid."""
    if not isinstance(callability, Iterable) and not isinstance(callability, ql.CallabilitySchedule):
        raise FgtError(f"`callability` must be a list of ql.Callability, not {type(callability).__name__}")
    rights = tuple(callability)
    check_right_count(len(rights))
    last = max(bond.maturityDate(), *(flow.date() for flow in bond.cashflows()))
    for right in rights:
        if not isinstance(right, ql.Callability) or isinstance(right, ql.SoftCallability):
            raise FgtError(f"`callability` must hold ql.Callability, not {type(right).__name__}")
        if not right.date():
            raise FgtError("a call or put has no date")
        if right.date() > last:
            raise FgtError(
                f"the right of {right.date().ISO()} is after the bond's last payment, on {last.ISO()}"
            )
        if not 0 < (price := right.price().amount()) < math.inf:
            raise FgtError(f"the right of {right.date().ISO()} has a price of {price}: give a positive one")
    return rights


def _native_bond(bond: ql.Bond) -> ql.Bond:
    """Return a new C++ bond with the same payments and notionals, to hold our engine and be passed to QuantLib."""
    head, flows = (bond.settlementDays(), bond.calendar()), bond.cashflows()
    if coupons := [flow for flow in flows if ql.as_coupon(flow) is not None]:
        # This is the only constructor that gives an amortising notional.
        at_par = ql.Bond(*head, bond.issueDate(), coupons)
        steps = [bond.maturityDate(), *(flow.date() for flow in at_par.redemptions())]
        days = [day - before for day in steps for before in (0, 1)]
        if all(at_par.notional(day) == bond.notional(day) for day in days):
            premiums: Counter[ql.Date] = Counter()
            for sign, source in ((1, flows), (-1, at_par.redemptions())):
                for flow in (flow for flow in source if ql.as_coupon(flow) is None):
                    premiums[flow.date()] += sign * flow.amount()
            extra = [ql.SimpleCashFlow(amount, date) for date, amount in premiums.items() if amount]
            return ql.Bond(*head, bond.issueDate(), [*extra, *coupons]) if extra else at_par
    end = min(day for day in (bond.maturityDate(), bond.redemptions()[-1].date()) if not bond.notional(day))
    return ql.Bond(*head, bond.notionals()[0], end, bond.issueDate(), flows)
