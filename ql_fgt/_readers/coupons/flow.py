"""The base class of all cash flows, which also describes those whose amount is known."""

from collections.abc import Sequence
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._readers.bindings import native
from ql_fgt._readers.market import Dates, iso
from ql_fgt._readers.terms import Terms


class Flow:
    """One cash flow of a leg. `sign` is -1 if the holder pays it."""

    # The rate depends on these, in addition to the coupon and its Ibor or overnight indexes.
    observables: Sequence[Any] = ()

    def __init__(self, proxy: Any, sign: float, dates: Dates) -> None:
        self.proxy, self.sign = proxy, sign
        self.payment = dates.serial(native.CashFlow_date(proxy.this))
        self.nominal: float | None = None  # This is None unless the flow is a coupon.
        # An exercise delivers the flow if it takes effect on or before this day.
        self.cutoff = self.payment - 1
        if isinstance(proxy, ql.Coupon):
            self.nominal = native.Coupon_nominal(proxy.this)
            self.cutoff = dates.serial(native.Coupon_accrualStartDate(proxy.this))

    def add_to(self, terms: Terms) -> None:
        """Add the terms that value this flow. Their number and times do not depend on quotes."""
        terms.add_known(self.sign * native.CashFlow_amount(self.proxy.this), self.payment)

    def accrued_amount(self, day: int) -> float:
        """Return a running coupon's accrued interest as the market quotes it, which is negative when ex-coupon."""
        return float(self.proxy.accruedAmount(ql.Date(day)))

    def trades_ex_coupon(self, day: int) -> bool:
        """Return whether the flow is a coupon whose ex-coupon date is on or before this day."""
        if self.nominal is None:
            return False
        return bool(0 < native.Date_serialNumber(native.Coupon_exCouponDate(self.proxy.this).this) <= day)

    def refusal(self, what: str) -> FgtError:
        """Return an error whose message names this flow and continues with `what`."""
        return FgtError(f"the cash flow paid on {iso(self.payment)} {what}")


class UnsupportedFlow(Flow):
    """A flow of an unsupported kind. It raises an error only if it has to be valued."""

    def __init__(self, proxy: Any, sign: float, dates: Dates, kind: str) -> None:
        super().__init__(native.as_coupon(proxy.this) or proxy, sign, dates)
        self._kind = kind

    def add_to(self, terms: Terms) -> None:
        raise self.refusal(
            f"is {self._kind}, which is not supported: use fixed, Ibor, overnight, CMS or CMS spread "
            "coupons, a `range_accrual_leg`, or plain cash flows"
        )
