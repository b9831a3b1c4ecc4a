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
# A flow below this share of the face amount is more likely to be a partial repayment.
_LEAST_REDEMPTION = 0.9


class Principal:
    """The principal of a `ql.Bond`, from its `notionals()` and `redemptions()`. `flows[i]` describes `cashflows[i]`.

    Attributes:
        largest: The largest notional.
        final: The redemption that brings the notional to zero for good. Coupons on no nominal may follow it.
        maturity: The day on which `final` falls due. It may be paid a few days later.
        unlisted: The repayments before `final` that do not reduce the notional. A bond that was built with a face
            amount keeps that notional to the end, whatever its cash flows repay.
        is_unclear: Whether `final` is not a `ql.Redemption` and is too small to be the whole principal.
    """

    def __init__(self, bond: Any, cashflows: Sequence[Any], flows: Sequence[Flow], dates: Dates) -> None:
        self._this, self._dates = bond.this, dates
        notionals = bond.notionals()  # Redemption i takes the notional from notionals[i] to notionals[i + 1].
        last = max((step for step, notional in enumerate(notionals) if notional), default=0)
        self.largest: float = max(map(abs, notionals))
        self._last_notional: float = notionals[last]
        named = address(bond.redemptions()[last])
        self.final = next(flows[k] for k in reversed(range(len(flows))) if address(cashflows[k]) == named)
        self._final_parts = [self.final]
        self.unlisted: list[Flow] = []
        self.is_unclear = False
        maturity = dates.serial(bond.maturityDate())
        if len(notionals) == 2:  # The constructor with a face amount gives one notional followed by zero.
            self._find_redemption(cashflows, flows, maturity)
        self.maturity = min(self.final.payment, maturity)

    def _find_redemption(self, cashflows: Sequence[Any], flows: Sequence[Flow], maturity: int) -> None:
        """Correct `final`, because the constructor with a face amount takes the last listed flow as the redemption.

        The candidates are the flows whose class is that of a repayment, or failing those all that are not coupons.
        """
        plain = [pair for pair in zip(flows, cashflows, strict=True) if pair[0].nominal is None]
        repayments = [flow for flow, source in plain if cpp_class(source) in _REPAYMENT_CLASSES]
        candidates = repayments or [flow for flow, _ in plain]
        if self.final not in candidates:
            self.final = max(candidates, key=_size_and_day, default=self.final)
        elif not repayments:  # A last coupon that is a plain cash flow may be listed after the principal.
            due = min(self.final.payment, maturity)
            self.final = max((flow for flow in candidates if flow.payment >= due), key=_size_and_day)
        self._final_parts = [self.final]
        self.unlisted = [flow for flow in repayments if flow.payment < self.final.payment]
        if self.final.nominal is not None:  # The bond has nothing but coupons.
            self.is_unclear = True
        elif abs(self.final.proxy.amount()) < _LEAST_REDEMPTION * self.largest:
            self.is_unclear = not repayments
            self._final_parts += [flow for flow in repayments if flow.payment == self.final.payment]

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

        A flow that is paid on the day of a call survives it, except for the final redemption, which the call price
        replaces. A call at maturity cancels a coupon that is paid with a lag, and pays it as accrued interest. A
        plain cash flow accrues nothing, so one that is paid after the maturity survives a call at maturity.
        """
        if flow in self._final_parts:
            return flow.payment
        return (flow.payment if flow.nominal is not None else min(flow.payment, self.maturity)) - 1


def _size_and_day(flow: Flow) -> tuple[float, int]:
    """Return a sort key that ranks flows by the size of their amounts, and then by payment day."""
    return abs(flow.proxy.amount()), flow.payment
