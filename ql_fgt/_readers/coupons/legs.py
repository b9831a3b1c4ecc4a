"""Sorts the cash flows of QuantLib legs into the kinds that can be valued and those that cannot."""

from collections.abc import Iterable
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._readers.bindings import address, native
from ql_fgt._readers.coupons.flow import Flow, RateIndex, UnsupportedFlow
from ql_fgt._readers.coupons.ibor import AnyIborFlow, IborFlow, StubFlow
from ql_fgt._readers.coupons.overnight import CappedOvernightFlow, OvernightFlow
from ql_fgt._readers.market import Dates


class LegReader:
    """Describes the legs of one trade. `uncapped` says that no Ibor coupon in them can hide a cap."""

    def __init__(self, dates: Dates, *, uncapped: bool, known_index: RateIndex | None = None) -> None:
        self._dates = dates
        self._ibor_flow = IborFlow if uncapped else AnyIborFlow
        self._indexes: dict[int | None, RateIndex | None] = {}
        if known_index is not None:
            self._indexes[address(known_index.proxy)] = known_index

    @property
    def indexes(self) -> list[Any]:
        return [index.proxy for index in self._indexes.values() if index is not None]

    def describe(self, leg: Iterable[Any], sign: float) -> list[Flow]:
        flows = [self._flow(cash_flow, sign) for cash_flow in leg]
        if len(self._indexes) > 1:
            currencies = [index.currency() for index in self.indexes]
            codes = sorted({currency.code() for currency in currencies if not currency.empty()})
            if len(codes) > 1:
                raise FgtError(f"the legs' indexes are in {' and '.join(codes)}: give legs in one currency")
        return flows

    def _flow(self, cash_flow: Any, sign: float) -> Flow:
        this = cash_flow.this
        if (coupon := native.as_fixed_rate_coupon(this)) is not None:
            return Flow(coupon, sign, self._dates)
        if (coupon := native.as_floating_rate_coupon(this)) is not None:
            return self._floating_flow(coupon, sign)
        if native.as_inflation_coupon(this) is not None:
            kind = "an inflation coupon"
        elif native.as_coupon(this) is not None:
            kind = "a coupon of an unknown kind"
        elif native.as_indexed_cashflow(this) is not None:
            kind = "linked to an inflation or equity index"
        elif native.as_fx_reset_notional_exchange(this) is not None:
            kind = "an FX-reset notional exchange"
        else:
            return Flow(cash_flow, sign, self._dates, is_coupon=False)
        return UnsupportedFlow(cash_flow, sign, self._dates, kind)

    def _floating_flow(self, coupon: Any, sign: float) -> Flow:
        this, dates = coupon.this, self._dates
        index = self._index(native.FloatingRateCoupon_index(this))
        if index is None:
            name = coupon.index().name()
            kind = f"a CMS, CMS spread or other coupon on {name}, not an Ibor or overnight index"
        elif (overnight := native.as_overnight_indexed_coupon(this)) is not None:
            return OvernightFlow(overnight, sign, dates, index)
        elif (capped := native.as_capped_floored_overnight_indexed_coupon(this)) is not None:
            return CappedOvernightFlow(capped, sign, dates, index)
        elif native.as_multiple_resets_coupon(this) is not None:
            kind = "a MultipleResetsCoupon"
        elif native.as_fx_reset_coupon(this) is not None:
            kind = "an FxResetCoupon"
        elif native.FloatingRateCoupon_isInArrears(this):
            kind = "an Ibor coupon fixed in arrears, with its convexity adjustment"
        elif (stub := native.as_stub_ibor_coupon(this)) is not None:
            return StubFlow(stub, sign, dates, index)
        else:
            return self._ibor_flow(coupon, sign, dates, index)
        return UnsupportedFlow(coupon, sign, dates, kind)

    def _index(self, proxy: Any) -> RateIndex | None:
        key = address(proxy)
        if key not in self._indexes:
            ibor = ql.as_iborindex(proxy)
            self._indexes[key] = None if ibor is None else RateIndex(ibor)
        return self._indexes[key]
