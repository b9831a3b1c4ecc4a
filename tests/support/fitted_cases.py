"""Seeded random trades in random markets with swaption vols, and a search for jumps along a ladder of prices."""

from itertools import product

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import MultiLegOption
from tests.support.desk import TARGET, THIRTY, quotes
from tests.support.reference_cases import A365, schedule, set_today
from tests.support.vol_desk import engine_for

TRADES = ("ibor", "overnight", "lagged", "amortiser", "accreter", "bond", "zero")
SMOOTH_VOLS = ("normal", "lognormal", "normal sabr", "lognormal sabr")
VOLS = (*SMOOTH_VOLS, "normal cube", "lognormal cube")
SHIFT = 0.03  # of the lognormal vols
TENORS = [ql.Period(months, ql.Months) for months in (1, 24, 180)]
LENGTHS = [ql.Period(months, ql.Months) for months in (1, 60, 420)]


def seeded(trades, vols):
    """Runs a test on each pair of a kind of trade and a kind of vols, with a seed of its own."""
    return pytest.mark.parametrize(("seed", "terms"), list(enumerate(product(trades, vols))), ids=str)


class FittedCase:
    """The market is on the quotes `rate` and `vol`. Terms are attributes, from which `trade` builds anew."""

    def __init__(self, seed, kind, vols, factors=1):
        rng, self.kind = np.random.default_rng([seed, TRADES.index(kind), VOLS.index(vols)]), kind
        self.today = set_today(16, 6, 2025)
        self.rate, self.level = ql.SimpleQuote(0.0), float(rng.uniform(0.015, 0.045))
        dates = [self.today + days for days in (0, 800, 4000, 22000)]
        zeros = self.level + rng.uniform(-0.01, 0.015) * np.array([-0.5, -0.2, 0.3, 0.3])
        base = ql.YieldTermStructureHandle(ql.ZeroCurve(dates, zeros.tolist(), A365))
        self.curve = ql.YieldTermStructureHandle(
            ql.ZeroSpreadedTermStructure(base, ql.QuoteHandle(self.rate))
        )
        self.euribor, self.estr = ql.Euribor6M(self.curve), ql.Estr(self.curve)
        self.years, self.side = int(rng.integers(3, 9)), int(rng.choice([ql.Swap.Payer, ql.Swap.Receiver]))
        self.start = TARGET.adjust(self.today + int(rng.choice([20, 70, 200, 700])))
        self.strike, self.spread = self.level + rng.uniform(-0.012, 0.012), 0.0
        self.model = ql.HullWhite(self.curve, rng.uniform(0.01, 0.12), 0.01)
        if factors == 2:
            self.model = ql.G2(self.curve, rng.uniform(0.3, 0.8), 0.008, 0.04, 0.008, rng.uniform(-0.8, -0.3))
        self.is_normal = vols.startswith("normal")
        self.vol = ql.SimpleQuote(rng.uniform(0.006, 0.011) / (1 if self.is_normal else self.level + SHIFT))
        self.vols = ql.SwaptionVolatilityStructureHandle(self._structure(vols, rng))

    def _structure(self, name, rng):
        kind, vol = ql.Normal if self.is_normal else ql.ShiftedLognormal, ql.QuoteHandle(self.vol)
        if " " not in name:
            return ql.ConstantSwaptionVolatility(0, TARGET, ql.Following, vol, A365, kind, SHIFT)
        matrix = ql.SwaptionVolatilityMatrix(
            TARGET, ql.Following, TENORS, LENGTHS, [[vol] * 3] * 3, A365, True, kind, [[SHIFT] * 3] * 3
        )
        matrix.enableExtrapolation()
        index = ql.EuriborSwapIsdaFixA(ql.Period("2Y"), self.curve)
        skew, smile = rng.uniform(-0.1, 0.1), rng.uniform(0.02, 0.12)
        spreads = [quotes(*(self.vol.value() * np.array([smile - skew, 0.0, smile + skew])))] * 9
        grid = ql.SwaptionVolatilityStructureHandle(matrix), TENORS, LENGTHS, [-0.015, 0.0, 0.015]
        if name.endswith("cube"):
            cube = ql.InterpolatedSwaptionVolatilityCube(*grid, spreads, index, index, False)
        else:
            # All four parameters are fixed, as a calibration of them would make the quotes themselves rough.
            to_alpha = (self.level + SHIFT) ** (-0.5 if self.is_normal else 0.5)
            alpha = ql.QuoteHandle(ql.DerivedQuote(vol, to_alpha.__mul__))
            sabr = [[alpha, *quotes(0.5, rng.uniform(0.15, 0.35), rng.uniform(-0.3, 0.3))]] * 9
            cube = ql.SabrSwaptionVolatilityCube(
                *grid, spreads, index, index, False, sabr, [True] * 4, False, None, 1.0
            )
        cube.enableExtrapolation()
        return cube

    def schedule(self, tenor, first=0):
        whole = schedule(self.start, self.years, tenor, TARGET, ql.ModifiedFollowing)
        return whole.after(schedule(self.start, self.years, "1Y", TARGET, ql.ModifiedFollowing)[first])

    def expiries(self):
        return [TARGET.advance(date, -2, ql.Days) for date in list(self.schedule("1Y"))[:-1]]

    def swap(self, first=0):
        """The plain swap that the right of this number delivers."""
        fixed = self.side, 1.0, self.schedule("1Y", first), self.strike
        if self.kind in ("overnight", "lagged"):
            lag = 2 * (self.kind == "lagged")
            return ql.OvernightIndexedSwap(*fixed, ql.Actual360(), self.estr, self.spread, lag)
        return ql.VanillaSwap(
            *fixed, THIRTY, self.schedule("6M", first), self.euribor, self.spread, ql.Actual360()
        )

    def trade(self):
        exercise, yearly = ql.BermudanExercise(self.expiries()), self.schedule("1Y")
        if self.kind in ("amortiser", "accreter"):
            nominals = (0.8 if self.kind == "amortiser" else 1.06) ** np.arange(self.years)
            fixed = ql.FixedRateLeg(yearly, THIRTY, nominals.tolist(), [self.strike])
            floating = ql.IborLeg(
                nominals.repeat(2).tolist(), self.schedule("6M"), self.euribor, spreads=[self.spread]
            )
            return MultiLegOption([fixed, floating], [self.side > 0, self.side < 0], exercise)
        if self.kind not in ("bond", "zero"):
            return ql.Swaption(self.swap(), exercise)
        right, end = ql.Callability.Call if self.side < 0 else ql.Callability.Put, yearly[self.years]
        growth = 1 + self.strike * (self.kind == "zero")
        prices = 100 * (1 + self.spread) * growth ** np.arange(-self.years, 0.0)
        rights = [
            ql.Callability(ql.BondPrice(price, ql.BondPrice.Clean), right, date)
            for price, date in zip(prices, yearly, strict=False)
        ]
        if self.kind == "zero":
            return ql.CallableZeroCouponBond(
                0, 1.0, TARGET, end, THIRTY, ql.Unadjusted, 100.0, self.today, rights
            )
        return ql.CallableFixedRateBond(
            0, 1.0, yearly, [self.strike], THIRTY, ql.Unadjusted, 100.0, self.today, rights
        )

    def engine(self, tolerance=1e-11):
        return engine_for(self.trade(), self.model, vols=self.vols, tolerance=tolerance)

    def ladder(self, name, tolerance=1e-11):
        """The price as a function of a quote or of a term."""
        engine, trade = self.engine(tolerance), self.trade()

        def price(value):
            if name in ("rate", "vol"):
                getattr(self, name).setValue(value)
                return engine.calculate(trade).npv
            setattr(self, name, value)
            return engine.calculate(self.trade()).npv

        return price


def roughest(price, low, high, points, step, places=3):
    """The largest second difference, and where it is, after closing in on the ladder's roughest places until `step`.

    A jump keeps its size on the way, a kink shrinks with the step, and anything smooth with its square.
    """

    def rough_places(rungs, order, count):
        sizes = np.abs(np.diff([price(rung) for rung in rungs.tolist()], order))
        for _ in range(count):
            place = sizes.argmax()
            yield sizes[place], rungs[place], rungs[place + order]
            sizes[max(place - order, 0) : place + order] = 0.0

    found = []
    for _, left, right in list(rough_places(np.linspace(low, high, points), 6, places)):
        while right - left > 16 * step:
            ((_, left, right),) = rough_places(np.linspace(left, right, 17), 4, 1)
        ((size, left, _),) = rough_places(np.arange(left - step, right + 2 * step, step), 2, 1)
        found.append((size, left))
    return max(found)
