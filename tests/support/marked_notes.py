"""Seeded notes whose coupons hold options, in the markets of `FittedCase`."""

import numpy as np
import QuantLib as ql

from ql_fgt import CallableNote, FgtCallableBondEngine, range_accrual_leg
from tests.support.desk import TARGET, THIRTY
from tests.support.fitted_cases import SHIFT, FittedCase
from tests.support.reference_cases import A365

COUPONS = ("ibor", "overnight", "arrears", "cms", "spread", "range")
A360 = ql.Actual360()


class MarkedNote(FittedCase):
    """A note on a nominal of 1, with a cap and a floor, or a range, near the level of rates."""

    def __init__(self, seed, coupons, vols, factors=1):
        super().__init__(seed, "bond", vols, factors)
        rng, self.coupons = np.random.default_rng([seed, COUPONS.index(coupons)]), coupons
        self.years = 2 if coupons == "range" else min(self.years, 5)
        self.start = TARGET.adjust(self.today + int(rng.choice([20, 400])))
        self.cap, self.floor = self.level + rng.uniform(0.002, 0.02), self.level - rng.uniform(0.002, 0.015)
        self.long, self.short = (
            ql.EuriborSwapIsdaFixA(ql.Period(years, ql.Years), self.curve) for years in (10, 2)
        )
        self.oas = ql.SimpleQuote(0.006 * (seed % 2))
        self.correlation = ql.SimpleQuote(0.8)

    def leg(self):
        dates, bounds = self.schedule("6M"), {"caps": [self.cap], "floors": [self.floor]}
        if self.coupons == "overnight":
            return ql.OvernightLeg([1.0], dates, self.estr, A360, spreads=[0.003], **bounds)
        if self.coupons in ("ibor", "arrears"):
            return ql.IborLeg(
                [1.0],
                dates,
                self.euribor,
                A360,
                spreads=[0.003],
                isInArrears=self.coupons == "arrears",
                **bounds,
            )
        if self.coupons == "cms":
            return ql.CmsLeg([1.0], dates, self.long, THIRTY, gearings=[0.9], spreads=[0.004], **bounds)
        if self.coupons == "spread":
            index = ql.SwapSpreadIndex("Slope", self.long, self.short)
            return ql.CmsSpreadLeg(
                [1.0], dates, index, THIRTY, gearings=[3.0], spreads=[self.level], **bounds
            )
        months = ql.Schedule([self.start, self.start + 20, self.start + 365, self.start + 385])
        rates = [2 * self.level, 0.0, 2 * self.level]  # two short periods, so that the days are few
        leg = range_accrual_leg(months, 1.0, rates, A360, self.euribor, lower=self.floor, upper=self.cap)
        return [leg[0], ql.FixedRateCoupon(months[2], 1.0, 0.0, A360, months[1], months[2]), leg[2]]

    def pricer(self):
        kind = ql.Normal if self.is_normal else ql.ShiftedLognormal
        vols = ql.OptionletVolatilityStructureHandle(
            ql.ConstantOptionletVolatility(
                0, TARGET, ql.Following, ql.QuoteHandle(self.vol), A365, kind, SHIFT * (not self.is_normal)
            )
        )
        if self.coupons == "overnight":
            return ql.BlackCompoundingOvernightIndexedCouponPricer(vols)
        if self.coupons in ("ibor", "arrears"):
            return ql.BlackIborCouponPricer(vols)
        cms = ql.LinearTsrPricer(self.vols, ql.makeQuoteHandle(0.03))
        return (
            cms
            if self.coupons == "cms"
            else ql.LognormalCmsSpreadPricer(cms, ql.QuoteHandle(self.correlation))
        )

    def bond(self, *, priced=False, periods=None):
        leg = list(self.leg())[:periods]
        if priced:
            ql.setCouponPricer(leg, self.pricer())
        return ql.Bond(0, TARGET, self.today, leg)

    def note(self, kind=ql.Callability.Call, **terms):
        """With a right at par after every second coupon; none if `kind` is None."""
        bond = self.bond(**terms)
        dates = [flow.date() for flow in bond.cashflows()[1:-2:2]] if kind is not None else []
        return CallableNote(
            bond,
            [ql.Callability(ql.BondPrice(100.0, ql.BondPrice.Clean), kind, date) for date in dates],
            notice=ql.Period("10D"),
        )

    def trade(self):
        return self.note()

    def engine(self, tolerance=1e-11, **settings):
        settings = {"vols": self.vols, "oas": ql.QuoteHandle(self.oas)} | settings
        return FgtCallableBondEngine(self.model, tolerance=tolerance, **settings)
