"""Cash settlement by `ParYieldCurve`: the swap is valued on its own rate, as a flat yield."""

from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._model.contract import LINEAR, ParYield, RateTerms
from ql_fgt._readers.terms import Part, Terms, set_once
from ql_fgt._readers.trades.legs import Legs


class ParYieldLegs(Legs):
    """The underlying of a swaption that is settled in cash at the par yield.

    Each right pays a payer  (swap rate - strike) * cash annuity,  on the day when the swap would start.

    As in `BlackSwaptionEngine`, the yield compounds at the fixed leg's frequency and runs by its day counter.
    """

    def __init__(self, swap: Any) -> None:
        super().__init__(
            swap, [(swap.leg(number), -1.0 if swap.payer(number) else 1.0) for number in range(2)]
        )
        if swap.spread():
            raise FgtError(
                "ParYieldCurve settlement with a floating spread is not supported: move it into the fixed rate"
            )
        schedule = swap.fixedSchedule()
        self._frequency = int(schedule.tenor().frequency()) if schedule.hasTenor() else 1
        if not 1 <= self._frequency <= ql.Daily:
            raise FgtError(
                "ParYieldCurve settlement needs a fixed leg whose tenor divides a year: change its schedule"
            )
        self._strike, self._day_counter = swap.fixedRate(), swap.fixedDayCount()

    def add_delivered(self, terms: Terms, days: list[int]) -> None:
        for right, day in enumerate(days):
            fixed, floating = ([flow for flow in leg if flow.cutoff >= day] for leg in self._legs)
            if fixed and fixed[0].nominal:
                terms.first = terms.last = right
                self._add_settlement(terms, day, fixed, floating)

    def _add_settlement(self, terms: Terms, day: int, fixed: list[Any], floating: list[Any]) -> None:
        """Add the cash settlement of one right, as a coupon on the par rate of the remaining swap."""
        market, legs, start = terms.market, Terms(terms.market), fixed[0].cutoff
        for flow in floating:
            flow.add_to(legs)
        if legs.coupons() or not floating:
            raise FgtError(
                "ParYieldCurve settlement needs plain floating coupons beside the fixed ones, on every date"
            )
        # The size is positive for a payer swap.
        count, size = len(legs.flows().value), -fixed[0].sign * fixed[0].nominal
        accruals = np.array([flow.nominal * flow.proxy.accrualPeriod() for flow in fixed]) / fixed[0].nominal
        for flow, accrual in zip(fixed, accruals.tolist(), strict=True):
            legs.add_known(size * accrual, flow.payment)
        flows = legs.flows()
        offsets = np.array([0, count, len(flows.value)], np.int64)
        rate = RateTerms(flows.value / size, flows.payment, flows.start, flows.end, flows.power, offsets)
        times = np.array(
            [self._day_counter.yearFraction(ql.Date(start), flow.proxy.date()) for flow in fixed]
        )
        settlement = ParYield(self._strike, float(self._frequency), accruals, times)
        terms.add_coupon(
            [Part(size, LINEAR, 0.0)], rate, set_once(market.times[day]), start, par_yield=settlement
        )
