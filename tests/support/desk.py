"""A market on quotes and relinkable handles, and trades on it, for the tests that go through QuantLib."""

from functools import cached_property

import QuantLib as ql

from ql_fgt import FgtSwaptionEngine
from tests.support.reference_cases import A365, PAYER, curve, exercise, schedule, set_today

TARGET = ql.TARGET()
THIRTY = ql.Thirty360(ql.Thirty360.BondBasis)
G2_PARAMS = (0.5, 0.009, 0.05, 0.008, -0.7)
ZEROS = (0.022, 0.021, 0.022, 0.025, 0.028, 0.026)


def quotes(*values):
    return [ql.QuoteHandle(ql.SimpleQuote(value)) for value in values]


def price(instrument, model, tolerance=1e-8):
    return FgtSwaptionEngine(model, tolerance=tolerance).calculate(instrument).npv


class Desk:
    """Sloping curves, each with a parallel shift on a quote. With no `basis` there is just one curve."""

    def __init__(self, basis=0.0015, zeros=ZEROS):
        self.today = set_today(16, 6, 2025)
        self.start = ql.Date(18, 6, 2026)
        self.shift, self.basis = ql.SimpleQuote(0.0), ql.SimpleQuote(basis or 0.0)
        shifted = ql.ZeroSpreadedTermStructure(curve(self.today, zeros), ql.QuoteHandle(self.shift))
        self.discount = self.forecast = ql.RelinkableYieldTermStructureHandle(shifted)
        if basis is not None:
            spreaded = ql.ZeroSpreadedTermStructure(
                ql.YieldTermStructureHandle(shifted), ql.QuoteHandle(self.basis)
            )
            self.forecast = ql.RelinkableYieldTermStructureHandle(spreaded)
        self.euribor, self.estr = ql.Euribor6M(self.forecast), ql.Estr(self.forecast)

    @cached_property
    def g2(self):
        return ql.G2(self.discount, *G2_PARAMS)

    @cached_property
    def hull_white(self):
        return ql.HullWhite(self.discount, 0.05, 0.008)

    def schedule(self, tenor, years=4, convention=ql.ModifiedFollowing):
        return schedule(self.start, years, tenor, TARGET, convention)

    def swap(self, side=PAYER, strike=0.027, years=4, nominal=1.0, spread=0.0):
        fixed, floating = self.schedule("1Y", years), self.schedule("6M", years)
        return ql.VanillaSwap(
            side, nominal, fixed, strike, THIRTY, floating, self.euribor, spread, ql.Actual360()
        )

    def exercise(self, years=4, notice_days=2):
        return exercise(self.schedule("1Y", years), TARGET, notice_days)

    def swaption(self, years=4, **terms):
        return ql.Swaption(self.swap(years=years, **terms), self.exercise(years))

    def roll_to(self, date, rate=0.03):
        """Move today on, with a flat curve that starts there."""
        ql.Settings.instance().evaluationDate = date
        for handle in (self.discount, self.forecast):
            handle.linkTo(ql.FlatForward(date, rate, A365))

    def value(self, cash_flows):
        return sum(flow.amount() * self.discount.discount(flow.date()) for flow in cash_flows)
