"""Seeded random trades, models and tolerances, with the extremes that calibrations return."""

from typing import NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt import FgtCallableBondEngine, FgtError, FgtSwaptionEngine, GaussianModel, MultiLegOption
from ql_fgt._model.held import held_value
from ql_fgt._plugin.result import valuation_of
from tests.support.reference_cases import PAYER, RECEIVER, curve, schedule, set_today, vanilla
from tests.support.reference_pricer import converged_price

TARGET, THIRTY, A360 = ql.TARGET(), ql.Thirty360(ql.Thirty360.BondBasis), ql.Actual360()
INDEXES = {1: ql.Euribor1M, 3: ql.Euribor3M, 6: ql.Euribor6M, 12: ql.Euribor1Y}


class Case(NamedTuple):
    instrument: object
    model: object
    tolerance: float
    label: str

    def calculate(self):
        kind = FgtCallableBondEngine if isinstance(self.instrument, ql.CallableBond) else FgtSwaptionEngine
        return kind(self.model, tolerance=self.tolerance).calculate(self.instrument)

    def reference_value(self, max_terms):
        """The independent price, to a tenth of the tolerance. None if it does not apply or takes more terms."""
        if type(self.instrument) is not ql.Swaption or type(self.model) not in (ql.G2, ql.HullWhite):
            return None
        price, uncertainty = converged_price(self.instrument, self.model, self.tolerance / 10, max_terms)
        return price if uncertainty <= self.tolerance / 10 else None


def tighter_value(result):
    """The same trade on grids that are wider, and finer by more than any tolerance can ask for."""
    valuation = valuation_of(result)
    if not valuation.has_option:
        return result.npv
    problem, levels = valuation.problem(), valuation.solution.grids["level"]
    try:
        grids = problem.grids(valuation.accuracy / 100, levels + 1)
    except FgtError:  # past the node limit
        grids = problem.grids(valuation.accuracy / 10, levels + (valuation.solution.spread is not None))
    return problem.run(grids).value + held_value(valuation.contract, valuation.model)


class Draw:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def pick(self, *choices, odds=None):
        return choices[self.rng.choice(len(choices), p=odds)]

    def between(self, low, high):
        """Uniform in the log."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def reversion(self):
        return self.pick(self.between(0.01, 2), 1e-8, self.between(3, 10), odds=(0.7, 0.15, 0.15))

    def g2_params(self):
        a, b, sigma, eta = (
            self.reversion(),
            self.reversion(),
            self.between(0.002, 0.02),
            self.between(0.002, 0.02),
        )
        rhos = self.rng.uniform(-1, 1), self.rng.uniform(-1, -0.5), self.between(1e-5, 0.05) - 1, -1.0, 1.0
        rho = self.pick(*rhos, odds=(0.3, 0.35, 0.15, 0.15, 0.05))
        kind = self.rng.random()
        if kind < 0.08:
            b = a
        elif kind < 0.16:
            b = a * (1 + self.between(1e-7, 0.1))
        elif kind < 0.22:
            sigma = self.between(1e-12, 1e-4)
        elif kind < 0.34:  # large volatilities that offset each other
            a, sigma = self.between(0.1, 2), self.between(0.03, 0.2)
            b, eta = a * self.rng.uniform(0.4, 0.95), sigma * self.rng.uniform(0.65, 1)
            rho = min(rho, self.between(1e-4, 0.03) - 1)
        return a, sigma, b, eta, rho

    def model_name(self):
        names = "G2", "HullWhite", "Gsr", "two factors", "three factors"
        return self.pick(*names, odds=(0.72, 0.06, 0.08, 0.1, 0.04))

    def model(self, name, discount, today):
        if name == "G2":
            return ql.G2(discount, *self.g2_params())
        if name == "HullWhite":
            return ql.HullWhite(discount, self.reversion(), self.between(1e-4, 0.03))
        steps = [today + int(days) for days in np.cumsum(self.rng.integers(30, 1500, 3))]
        if name == "Gsr":
            vols = [self.pick(self.between(0.002, 0.02), 0.0, odds=(0.85, 0.15)) for _ in range(4)]
            reversions = self.rng.uniform(-0.03, 0.3, 4)
            handles = ([ql.QuoteHandle(ql.SimpleQuote(x)) for x in values] for values in (vols, reversions))
            return ql.Gsr(discount, steps, *handles)
        factors = 3 if name == "three factors" else 2
        vols = [[self.between(0.003, 0.015) for _ in range(4)] for _ in range(factors)]
        correlation = np.corrcoef(self.rng.normal(size=(factors, 6)))
        reversions = [self.between(0.01, 2) for _ in range(factors)]
        return GaussianModel(discount, reversions, vols, correlation, step_dates=steps)

    def exercise_dates(self, starts, today):
        notice = self.pick(0, 2, 2, 5, 20)
        dates = [TARGET.advance(start, -notice, ql.Days) for start in starts[:: self.pick(1, 1, 1, 2)]]
        if self.rng.random() < 0.2:  # a step of days beside the long ones
            dates.append(self.pick(*starts) + self.pick(1, 3, 10))
        return sorted({date for date in dates if date > today} or {starts[-1]})

    def instrument(self, name, forecast, today, most_dates):
        months = self.pick(12, 12, 6, 3, 1)
        years = max(min(self.pick(2, 3, 5, 10, 20, 30), most_dates * months // 12), 1)
        start = TARGET.advance(
            today, self.pick(int(self.between(3, 250)), int(self.rng.integers(250, 2500))), ql.Days
        )
        index = INDEXES[min(months, self.pick(3, 6, 12))](forecast)
        fixed, floating = (
            schedule(start, years, f"{months}M", TARGET),
            schedule(start, years, str(index.tenor()), TARGET),
        )
        rate = forecast.forwardRate(start, fixed.endDate(), A360, ql.Compounded).rate() + self.rng.normal(
            0, 0.012
        )
        dates, side = self.exercise_dates(list(fixed)[:-1], today), self.pick(PAYER, RECEIVER)
        exercise = ql.BermudanExercise(dates)
        if name == "vanilla":
            return ql.Swaption(
                ql.VanillaSwap(side, 1.0, fixed, rate, THIRTY, floating, index, 0.0, A360), exercise
            )
        if name in ("strikes", "fixed length"):
            return MultiLegOption.by_date(
                {date: self.dated_swap(name, date, fixed, index, rate, side) for date in dates}
            )
        if name == "overnight":
            swap = ql.OvernightIndexedSwap(side, 1.0, fixed, rate, A360, ql.Estr(forecast), 0.0, 2)
            return ql.Swaption(swap, exercise)
        if name == "bond":
            kinds = self.pick(
                [ql.Callability.Call], [ql.Callability.Put], [ql.Callability.Call, ql.Callability.Put]
            )
            prices = {
                ql.Callability.Call: self.rng.uniform(100, 103),
                ql.Callability.Put: self.rng.uniform(95, 100),
            }
            rights = [
                ql.Callability(ql.BondPrice(prices[kind], ql.BondPrice.Clean), kind, date)
                for date in dates
                for kind in kinds
            ]
            return ql.CallableFixedRateBond(0, 1.0, fixed, [rate], THIRTY, ql.Following, 100.0, today, rights)
        if name == "floored":
            legs = [
                ql.FixedRateLeg(fixed, THIRTY, [1.0], [rate]),
                ql.IborLeg([1.0], floating, index, floors=[rate - 0.01]),
            ]
            return MultiLegOption(legs, [side == PAYER, side != PAYER], exercise)
        nominals = self.rng.uniform(0.2, 1, len(fixed) - 1)
        nominals = (self.pick(nominals, np.sort(nominals), np.sort(nominals)[::-1]) / nominals.max()).tolist()
        rates = (rate + self.rng.normal(0, 0.004, len(nominals))).tolist()
        legs = [
            ql.FixedRateLeg(fixed, THIRTY, nominals, rates),
            ql.IborLeg(nominals, fixed, INDEXES[months](forecast)),
        ]
        fees = self.rng.uniform(-0.002, 0.01, len(dates))
        return MultiLegOption(legs, [side == PAYER, side != PAYER], exercise, fees=fees)

    def dated_swap(self, name, date, fixed, index, rate, side):
        """From spot: to the end at a strike of its own, or for as long as the whole schedule."""
        start = TARGET.advance(date, 2, ql.Days)
        end = start + (fixed.endDate() - fixed.startDate())
        if name == "strikes":
            end, rate = max(fixed.endDate(), start + 30), rate + self.rng.normal(0, 0.003)
        legs = (
            ql.MakeSchedule(start, end, tenor, calendar=TARGET, forwards=True)
            for tenor in (fixed.tenor(), index.tenor())
        )
        return ql.VanillaSwap(side, 1.0, next(legs), rate, THIRTY, next(legs), index, 0.0, A360)


class CalibratedDraw(Draw):
    """What calibrations return: two factors, rho at or next to -1 or +1, and volatilities that may offset."""

    def model_name(self):
        return "G2"

    def g2_params(self):
        a, sigma = self.between(0.05, 2), self.between(0.003, 0.02)
        gap = self.pick(0.0, self.between(1e-9, 1e-4), self.between(1e-4, 0.03), odds=(0.5, 0.3, 0.2))
        if self.rng.random() < 0.3:  # close reversions, and large volatilities of which little is left
            sigma = self.between(0.03, 0.2)
            return a, sigma, a * (1 - self.between(0.03, 0.4)), sigma * self.rng.uniform(0.9, 1.05), gap - 1
        rho = self.pick(gap - 1, 1 - gap, odds=(0.8, 0.2))
        return a, sigma, a * self.between(0.01, 0.7), self.between(0.003, 0.015), rho

    def exercise_dates(self, starts, today):
        """Sometimes with a run of daily or weekly rights among them."""
        dates = super().exercise_dates(starts, today)
        first, days = self.pick(*dates), self.pick(1, 5)
        count = self.pick(0, int(self.rng.integers(3, 20)), odds=(0.75, 0.25))
        run = (TARGET.advance(first, days * (i + 1), ql.Days) for i in range(count))
        return sorted({*dates, *(date for date in run if date < starts[-1])})


def along_boundary_case(seed):
    """Up to 240 short steps at or next to rho = -1, with the noise along some part of the exercise boundary.

    That takes a rate of some tenor with no volatility, and so a larger volatility for the faster factor.
    """
    draw, today = Draw(seed), set_today(16, 6, 2025)
    a, eta = draw.between(0.08, 2), draw.between(0.004, 0.015)
    gap = draw.pick(0.0, 0.0, draw.between(1e-6, 0.03))
    params = a, eta * draw.between(0.6, 3), a * draw.between(0.02, 0.7), eta, gap - 1
    years, months = draw.pick((3, 1), (5, 1), (10, 1), (20, 1), (10, 3), (20, 3), (30, 6))
    zeros = 0.025 + np.cumsum(draw.rng.normal(0, 0.002, 6))
    start = TARGET.advance(today, int(draw.rng.integers(20, 1200)), ql.Days)
    strike, index = zeros.mean() + draw.rng.normal(0, 0.006), INDEXES[months](curve(today, zeros, 0.001))
    swaption = vanilla(draw.pick(PAYER, RECEIVER), start, years, f"{months}M", strike, index, 2)
    label = f"{years} years of {months}M, G2"
    return Case(swaption, ql.G2(curve(today, zeros), *params), draw.pick(1e-5, 1e-6, 1e-7, 1e-8), label)


def random_case(seed, most_dates=60, *, calibrated=False):
    """Every nominal is 1."""
    draw, today = (CalibratedDraw if calibrated else Draw)(seed), set_today(16, 6, 2025)
    zeros = draw.rng.uniform(-0.01, 0.06) + np.cumsum(draw.rng.normal(0, 0.002, 6))
    discount, forecast = curve(today, zeros), curve(today, zeros, draw.pick(0.0, 0.002))
    for handle in (discount, forecast):  # a swap of fixed length can end past the last date
        handle.enableExtrapolation()
    model = draw.model_name()
    product = draw.pick(
        "vanilla", "overnight", "bond", "amortising", "floored", odds=(0.55, 0.1, 0.15, 0.15, 0.05)
    )
    if product == "vanilla":  # from a stream of its own, so that the other draws of a seed stay as they are
        product = Draw([seed, 1]).pick("vanilla", "strikes", "fixed length", odds=(0.76, 0.12, 0.12))
    tolerance = 10.0 ** -int(draw.rng.integers(4, 8 if model == "three factors" else 12))
    if model == "three factors" or product == "floored":
        most_dates = min(most_dates, 6 if model == "three factors" else 12)
    instrument = draw.instrument(product, forecast, today, most_dates)
    return Case(instrument, draw.model(model, discount, today), tolerance, f"{product}, {model}")
