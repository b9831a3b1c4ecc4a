"""A bond's principal: how much is outstanding on each day, and which cash flow is its final redemption."""

from collections.abc import Sequence
from typing import Any

import QuantLib as ql

from ql_fgt._readers.bindings import address, cpp_class, native
from ql_fgt._readers.coupons.flow import Flow
from ql_fgt._readers.market import Dates

_REPAYMENT_CLASSES = {
    cpp_class(flow)
    for flow in ql.Leg([kind(1.0, ql.Date.minDate()) for kind in (ql.Redemption, ql.AmortizingPayment)])
}


class Principal:
    """What `notionals()` and `redemptions()` say of a `ql.Bond`. `flows` describe its `cashflows`, one for one.

    Attributes:
        largest: The largest notional.
        final: The redemption that brings the notional to zero for good. Coupons on no nominal may follow it.
        maturity: The day on which that falls due. It may be paid a few days later.
        unlisted: Earlier repayments that the notionals do not follow, as the bond was built with one face amount.
    """

    def __init__(self, bond: Any, cashflows: Sequence[Any], flows: Sequence[Flow], dates: Dates) -> None:
        self._this, self._dates = bond.this, dates
        notionals = bond.notionals()  # redemption i takes the notional from notionals[i] to notionals[i + 1]
        last = max((step for step, notional in enumerate(notionals) if notional), default=0)
        self.largest: float = max(map(abs, notionals))
        self._last_notional: float = notionals[last]
        named = address(bond.redemptions()[last])
        self.final = next(flows[k] for k in reversed(range(len(flows))) if address(cashflows[k]) == named)
        self.unlisted: list[Flow] = []
        if len(notionals) == 2:
            plain = [pair for pair in zip(flows, cashflows, strict=True) if pair[0].nominal is None]
            repayments = [flow for flow, source in plain if cpp_class(source) in _REPAYMENT_CLASSES]
            self.final = _true_redemption(self.final, repayments, [flow for flow, _ in plain])
            self.unlisted = [flow for flow in repayments if flow.payment < self.final.payment]
        self.maturity = min(self.final.payment, dates.serial(bond.maturityDate()))

    def redeemed_by_right(self, day: int) -> float:
        """Return the nominal on which a call or put of that day pays its price, or 0 if none is outstanding.

        A sinking payment of the same day comes first. The final redemption does not, as the price replaces it.
        """
        if day > self.final.payment:
            return 0.0
        notional: float = native.Bond_notional(self._this, self._dates[day])
        return notional or (self._last_notional if day >= self.maturity else 0.0)

    def cutoff(self, flow: Flow) -> int:
        """Return the last day on which a call or put cancels the flow.

        What falls due on the day of a call is still paid, but for the final redemption. A plain cash flow has no
        accrued interest to make up for it, so one that is paid after the maturity counts as due at the maturity.
        """
        if flow is self.final:
            return flow.payment
        return (flow.payment if flow.nominal is not None else min(flow.payment, self.maturity)) - 1


def _true_redemption(named: Flow, repayments: list[Flow], plain: list[Flow]) -> Flow:
    """The constructor with a face amount names the last flow in its list, even if the list ends with a coupon."""
    if named in repayments or (named in plain and not repayments):
        return named
    return max(repayments or plain, key=lambda flow: (abs(flow.proxy.amount()), flow.payment), default=named)
