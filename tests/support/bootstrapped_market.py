"""Curves bootstrapped from quotes, for the tests and the benchmark of risk."""

import QuantLib as ql

from tests.support.reference_cases import A365, set_today


class Bootstrapped:
    """An ESTR discount curve and a Euribor curve, each from one swap quote for each of `years`."""

    def __init__(self, years=(1, 2, 3, 5, 7), kind=ql.PiecewiseLogLinearDiscount):
        self.today, target = set_today(16, 6, 2025), ql.TARGET()
        rates = [0.02 + 0.008 * term / (term + 5) for term in years]
        overnight, swaps = ([ql.SimpleQuote(rate + basis) for rate in rates] for basis in (0.0, 0.0015))
        self.quotes = overnight + swaps
        terms = [ql.Period(term, ql.Years) for term in years]
        helpers = [
            ql.OISRateHelper(2, term, ql.QuoteHandle(quote), ql.Estr(), telescopicValueDates=True)
            for term, quote in zip(terms, overnight, strict=True)
        ]
        self.discount = ql.YieldTermStructureHandle(kind(0, target, helpers, A365))
        fixed_leg = target, ql.Annual, ql.ModifiedFollowing, ql.Thirty360(ql.Thirty360.BondBasis)
        no_spread = ql.QuoteHandle(), ql.Period(0, ql.Days)
        helpers = [
            ql.SwapRateHelper(
                ql.QuoteHandle(quote), term, *fixed_leg, ql.Euribor6M(), *no_spread, self.discount
            )
            for term, quote in zip(terms, swaps, strict=True)
        ]
        self.forecast = ql.YieldTermStructureHandle(kind(0, target, helpers, A365))
        for curve in (self.discount, self.forecast):
            curve.enableExtrapolation()
        self.euribor = ql.Euribor6M(self.forecast)
