"""Sorts the cash flows of QuantLib legs into the kinds that can be valued and those that cannot."""

from collections.abc import Callable, Iterable
from typing import Any

from ql_fgt._base.errors import FgtError
from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupons.capped_overnight import CappedOvernightFlow
from ql_fgt._readers.coupons.daily_caps import DailyCappedFlow
from ql_fgt._readers.coupons.fixing_rates import Indexes
from ql_fgt._readers.coupons.floating import FloatingFlow
from ql_fgt._readers.coupons.flow import Flow, UnsupportedFlow
from ql_fgt._readers.coupons.hidden_terms import strikes_of
from ql_fgt._readers.coupons.ibor import AnyIborFlow, IborFlow, StubFlow
from ql_fgt._readers.coupons.on_fixing import FixingFlow
from ql_fgt._readers.coupons.overnight import OvernightFlow
from ql_fgt._readers.coupons.range_coupons import PLACEHOLDER, RangeFlow, range_terms_of
from ql_fgt._readers.coupons.resets import CompoundedIborFlow
from ql_fgt._readers.market import Dates
from ql_fgt._readers.releases import cast


def _capped_overnight_flow(proxy: Any, *rest: Any) -> Flow:
    """Return the flow of a capped overnight coupon, whose cap is either on each day's rate or on the period's."""
    return (DailyCappedFlow if proxy.dailyCapFloor() else CappedOvernightFlow)(proxy, *rest)


# A new kind of coupon on its own period's rate is added here. The first cast that succeeds gives the coupon's reader
# or, if the kind is not supported, its name for the error message.
_FLOATING_KINDS: dict[Callable[[Any], Any], Callable[..., Flow] | str] = {
    native.as_overnight_indexed_coupon: OvernightFlow,
    cast("as_capped_floored_overnight_indexed_coupon"): _capped_overnight_flow,
    cast("as_multiple_resets_coupon"): CompoundedIborFlow,
    cast("as_fx_reset_coupon"): "an FxResetCoupon",
    cast("as_stub_ibor_coupon"): StubFlow,
}
_OTHER_KINDS = {
    native.as_inflation_coupon: "an inflation coupon",
    native.as_coupon: "a coupon of an unknown kind",
    native.as_indexed_cashflow: "linked to an inflation or equity index",
    cast("as_fx_reset_notional_exchange"): "an FX-reset notional exchange",
}


def check_one_currency(indexes: Iterable[Any]) -> None:
    """Raise FgtError if the indexes are in more than one currency. Indexes with no currency are ignored."""
    currencies = [index.currency() for index in indexes]
    codes = sorted({currency.code() for currency in currencies if not currency.empty()})
    if len(codes) > 1:
        raise FgtError(f"the legs' indexes are in {' and '.join(codes)}: give legs in one currency")


class LegReader:
    """Describes the legs of one trade. `uncapped` promises that none of their Ibor coupons has a cap or floor."""

    def __init__(self, dates: Dates, *, uncapped: bool) -> None:
        self._dates = dates
        self._ibor_flow = IborFlow if uncapped else AnyIborFlow
        self._indexes = Indexes(dates)
        self.observables: list[Any] = []  # These are the other indexes that the flows observe.
        self.indexes: list[Any] = []  # The flows use the curves of these `ql.IborIndex`es.

    def describe(self, leg: Iterable[Any], sign: float) -> list[Flow]:
        """Return a `Flow` for each cash flow of the leg, and record the indexes that they use."""
        flows = [self._flow(cash_flow, sign) for cash_flow in leg]
        used = (index.proxy for flow in flows if isinstance(flow, FloatingFlow) for index in flow.indexes)
        self.indexes = list({id(index): index for index in (*self.indexes, *used)}.values())
        others = (index for flow in flows for index in flow.observables)
        self.observables = list({id(index): index for index in (*self.observables, *others)}.values())
        if len(self.indexes) > 1:
            check_one_currency(self.indexes)
        return flows

    def _flow(self, cash_flow: Any, sign: float) -> Flow:
        """Return the description of one cash flow, according to its C++ class."""
        if (coupon := native.as_fixed_rate_coupon(cash_flow.this)) is not None:
            return Flow(coupon, sign, self._dates)
        if (coupon := native.as_floating_rate_coupon(cash_flow.this)) is not None:
            return self._floating_flow(coupon, sign)
        for as_kind, name in _OTHER_KINDS.items():
            if as_kind(cash_flow.this) is not None:
                return UnsupportedFlow(cash_flow, sign, self._dates, name)
        return Flow(cash_flow, sign, self._dates)

    def _floating_flow(self, coupon: Any, sign: float) -> Flow:
        """Return the description of a floating coupon, according to its class and its index."""
        if (terms := range_terms_of(coupon)) is not None:
            rate = self._indexes.rate(terms.index)
            assert rate is not None
            return RangeFlow(coupon, sign, self._dates, rate, terms)
        index = self._indexes.ibor(native.FloatingRateCoupon_index(coupon.this))
        if index is None:
            return self._fixing_flow(coupon, sign)
        if index.name.startswith(PLACEHOLDER):
            return UnsupportedFlow(coupon, sign, self._dates, "a range accrual inside another coupon")
        in_arrears = native.FloatingRateCoupon_isInArrears(coupon.this)
        for as_kind, kind in _FLOATING_KINDS.items():
            if (proxy := as_kind(coupon.this)) is not None:
                if isinstance(kind, str):
                    return UnsupportedFlow(coupon, sign, self._dates, kind)
                if not (in_arrears and kind is StubFlow):
                    return kind(proxy, sign, self._dates, index)
        return (
            self._fixing_flow(coupon, sign)
            if in_arrears
            else self._ibor_flow(coupon, sign, self._dates, index)
        )

    def _fixing_flow(self, coupon: Any, sign: float) -> Flow:
        """Return the description of a CMS, CMS spread or in-arrears coupon."""
        index = native.FloatingRateCoupon_index(coupon.this)
        rate, strikes = self._indexes.rate(index), strikes_of(coupon)
        if rate is None or strikes is None:
            name = f"a coupon on {index.name()} of an unknown kind, an interpolated stub in arrears, or capped twice"
            return UnsupportedFlow(coupon, sign, self._dates, name)
        return FixingFlow(coupon, sign, self._dates, rate, strikes)
