"""A euro desk with swaption vols of every kind on quotes, and options of every kind to fit to them."""

import math

import QuantLib as ql

from ql_fgt import FgtCallableBondEngine, FgtSwaptionEngine, GaussianModel, MultiLegOption
from tests.support.desk import TARGET, THIRTY, Desk, quotes
from tests.support.reference_cases import A365, PAYER
from tests.support.releases import is_normal

EXPIRIES, LENGTHS = (0.25, 2, 4, 12), (1, 3, 30)
SPREADS = (-0.02, -0.006, 0.0, 0.006, 0.02)


def periods(years):
    return [ql.Period(round(12 * length), ql.Months) for length in years]


class VolDesk(Desk):
    """`vol_quotes` has those of the last structure that was built: the matrix's, and then any cube's."""

    def matrix(self, normal=True, day_counter=A365):
        level = 0.008 if normal else 0.17
        rows = [
            [ql.SimpleQuote(level * (0.9 + 0.2 * math.exp(-expiry / 9 - length / 7))) for length in LENGTHS]
            for expiry in EXPIRIES
        ]
        self.vol_quotes = [quote for row in rows for quote in row]
        shifts = [[0.0 if normal else 0.02 + 0.0002 * length for length in LENGTHS]] * len(EXPIRIES)
        grid = TARGET, ql.Following, periods(EXPIRIES), periods(LENGTHS)
        handles = [list(map(ql.QuoteHandle, row)) for row in rows]
        kind = ql.Normal if normal else ql.ShiftedLognormal
        matrix = ql.SwaptionVolatilityMatrix(*grid, handles, day_counter, True, kind, shifts)
        matrix.enableExtrapolation()
        return ql.SwaptionVolatilityStructureHandle(matrix)

    def _cube_terms(self, normal):
        matrix, level = self.matrix(normal), 0.008 if normal else 0.17
        smile = [level * ((4 if normal else -7) * spread + 200 * spread**2) for spread in SPREADS]
        rows = [[ql.SimpleQuote(scale * vol) for vol in smile] for scale in (1.0, 0.9, 0.8, 0.7)]
        self.vol_quotes += [row[place] for row in rows[::3] for place in (1, 3)]
        handles = [list(map(ql.QuoteHandle, row)) for row in rows]
        index = ql.SwapIndex(
            "Swap", ql.Period("10Y"), 2, ql.EURCurrency(), TARGET, ql.Period("1Y"), ql.ModifiedFollowing, THIRTY,
            self.euribor, self.discount,
        )  # fmt: skip
        return matrix, periods((0.25, 12)), periods((1, 30)), SPREADS, handles, index, index, False

    def cube(self, normal=True):
        cube = ql.InterpolatedSwaptionVolatilityCube(*self._cube_terms(normal))
        cube.enableExtrapolation()
        return ql.SwaptionVolatilityStructureHandle(cube)

    def sabr_cube(self):
        guesses = [quotes(0.04, 0.5, 0.3, 0.0) for _ in range(4)]
        cube = ql.SabrSwaptionVolatilityCube(
            *self._cube_terms(False), guesses, [False, True, False, False], True
        )
        cube.enableExtrapolation()
        return ql.SwaptionVolatilityStructureHandle(cube)

    def structure(self, name):
        return {
            "normal": self.matrix,
            "shifted": lambda: self.matrix(False, ql.Actual360()),
            "normal cube": self.cube,
            "shifted cube": lambda: self.cube(False),
            "sabr": self.sabr_cube,
        }[name]()

    def model(self, name):
        steps = [self.today + 500, self.today + 900]
        return {
            "g2": lambda: self.g2,
            "hull_white": lambda: self.hull_white,
            "gsr": lambda: ql.Gsr(self.discount, steps, quotes(0.01, 0.007, 0.008), quotes(0.02, 0.04, 0.03)),
            "stepped": lambda: GaussianModel(
                self.discount, [[0.5, 0.3, 0.4], 0.04], [0.006, [0.01, 0.008, 0.009]], -0.6, step_dates=steps
            ),
        }[name]()

    def varying(self, nominals, rates=0.03, side=PAYER):
        """A swaption with a nominal, and perhaps a rate, for each year."""
        years = len(nominals)
        rates = rates if isinstance(rates, list) else [rates] * years
        halves = [nominal for nominal in nominals for _ in range(2)]
        fixed, floating, ones = self.schedule("1Y", years), self.schedule("6M", years), [1.0] * len(halves)
        swap = ql.NonstandardSwap(
            side, nominals, halves, fixed, rates, THIRTY, floating, self.euribor, ones, [0.0] * len(ones),
            ql.Actual360(),
        )  # fmt: skip
        return ql.NonstandardSwaption(swap, self.exercise(years))

    def bond(self, years=5, coupon=0.03, price=100.0, dates=None, kind=ql.Callability.Call):
        schedule = self.schedule("1Y", years)
        price, dates = ql.BondPrice(price, ql.BondPrice.Clean), dates or list(schedule)[:-1]
        rights = [ql.Callability(price, kind, date) for date in dates]
        return ql.CallableFixedRateBond(
            2, 100.0, schedule, [coupon], THIRTY, ql.ModifiedFollowing, 100.0, self.today, rights
        )

    def floored(self, years=3):
        floating = ql.IborLeg([1.0], self.schedule("6M", years), self.euribor, floors=[0.02])
        return MultiLegOption(
            [self.swap(years=years, strike=0.032).fixedLeg(), floating], [True, False], self.exercise(years)
        )

    def trade(self, name):
        """Their strikes keep clear of the cubes' nodes, where a price has a kink."""
        return {
            "swaption": lambda: self.swaption(strike=0.0315, spread=0.001),
            "amortiser": lambda: self.varying([1.0, 0.85, 0.6, 0.5, 0.2], 0.031),
            "accreter": lambda: self.varying([1.0, 1.1, 1.25, 1.4], side=ql.Swap.Receiver),
            "step-up": lambda: self.varying([1.0] * 4, [0.02, 0.026, 0.032, 0.038]),
            "bond": lambda: self.bond(4, price=101.0),
            "floored": self.floored,
        }[name]()


def engine_for(trade, model, **settings):
    kind = FgtCallableBondEngine if isinstance(trade, ql.CallableBond) else FgtSwaptionEngine
    return kind(model, **settings)


def market_price(swap, expiry, curve, vols):
    """That of QuantLib's own engine."""
    european = ql.Swaption(swap, ql.EuropeanExercise(expiry))
    kind = ql.BachelierSwaptionEngine if is_normal(vols) else ql.BlackSwaptionEngine
    european.setPricingEngine(kind(curve, vols))
    return european.NPV()


def tail(schedule, expiry):
    """The part of a schedule that exercise on a date delivers."""
    return schedule.after(next(date for date in schedule if date >= expiry))


def delivered_swap(swap, expiry, index, rate=None):
    """A `ql.VanillaSwap` from its first coupons after `expiry`."""
    fixed, floating = tail(swap.fixedSchedule(), expiry), tail(swap.floatingSchedule(), expiry)
    rate = swap.fixedRate() if rate is None else rate
    return ql.VanillaSwap(
        swap.type(), swap.nominal(), fixed, rate, THIRTY, floating, index, swap.spread(), ql.Actual360()
    )
