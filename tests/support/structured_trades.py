"""Callable notes and swaptions on structured coupons, each with its terms for the independent pricer."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt import (
    CallableNote,
    FgtCallableBondEngine,
    FgtSwaptionEngine,
    GaussianModel,
    MultiLegOption,
    range_accrual_leg,
)
from tests.support.random_trades import TARGET, THIRTY, CalibratedDraw, Draw
from tests.support.reference_cases import curve, schedule, set_today
from tests.support.spectral_pricer import Factors, Payment, Right, above, positive, straight_and_option

ZEROS, START = (0.021, 0.021, 0.022, 0.025, 0.029, 0.027), ql.Date(18, 7, 2025)
ONE, TWO = ([0.03], [0.008], [[1.0]]), ([0.5, 0.05], [0.009, 0.008], [[1.0, -0.7], [-0.7, 1.0]])
THREE = [1.0, 0.25, 0.02], [0.008, 0.009, 0.007], [[1.0, -0.4, 0.1], [-0.4, 1.0, -0.4], [0.1, -0.4, 1.0]]
SIZES = {
    1: (256, 512, 1024, 2048),
    2: (96, 144, 216, 324, 486, 729),
    3: (48, 64, 96, 128),
}  # of the boxes to try


class Leg(NamedTuple):
    coupons: tuple
    payments: list


class Euro:
    """Two curves, and legs of a nominal of 1."""

    def __init__(self, zeros=ZEROS):
        self.today = set_today(16, 6, 2025)
        self.discount, self.forecast = curve(self.today, zeros), curve(self.today, zeros, 0.0015)
        for handle in (self.discount, self.forecast):
            handle.enableExtrapolation()

    def model(self, reversions, vols, correlation):
        if len(vols) == 1:
            return ql.HullWhite(self.discount, *reversions, *vols)
        if len(vols) == 2:
            return ql.G2(self.discount, reversions[0], vols[0], reversions[1], vols[1], correlation[0][1])
        return GaussianModel(self.discount, reversions, vols, correlation)

    def index(self, name):
        """Such as "6M", "10Y", "10Y-2Y", "ESTR", "ESTR 10Y" or "ESTR 10Y-2Y"."""
        prefix, _, tenors = name.rpartition(" ")
        if "-" in tenors:
            long, short = (self.index(f"{prefix} {tenor}") for tenor in tenors.split("-"))
            spread = ql.SwapSpreadIndex("spread", long, short)
            spread.long, spread.short = long, short
            return spread
        if name == "ESTR":
            return ql.Estr(self.discount)
        if prefix:
            return ql.OvernightIndexedSwapIndex(
                "EstrSwap", ql.Period(tenors), 2, ql.EURCurrency(), self.index("ESTR")
            )
        if tenors.endswith("M"):
            return ql.Euribor(ql.Period(tenors), self.forecast)
        return ql.EuriborSwapIsdaFixA(ql.Period(tenors), self.forecast, self.discount)

    def dates(self, years, period="1Y", start=START):
        return schedule(start, years, period, TARGET)

    def fixed(self, dates, rate):
        amounts = {(start, end): rate * THIRTY.yearFraction(start, end) for start, end in pairwise(dates)}
        payments = [
            Payment(start, start, end, lambda box, own=own: own) for (start, end), own in amounts.items()
        ]
        return Leg(ql.FixedRateLeg(dates, THIRTY, [1.0], [rate]), payments)

    def floating(self, dates, name, gearing=1.0, spread=0.0, floor=None, cap=None, arrears=False):
        """CMS or CMS spread coupons, or Ibor ones: at par, or in arrears."""
        index = self.index(name)
        kind = ql.IborLeg if name.endswith("M") else ql.CmsSpreadLeg if "-" in name else ql.CmsLeg
        bounds = ([] if level is None else [level] for level in (cap, floor))
        coupons = kind([1.0], dates, index, THIRTY, ql.Following, [2], [gearing], [spread], *bounds, arrears)

        def payment(start, end):
            def amount(box):
                at_par = kind is ql.IborLeg and not arrears
                rate = gearing * (box.simple_rate(index, start, end) if at_par else box.rate(index)) + spread
                options = (0 if floor is None else positive(floor - rate)) - (
                    0 if cap is None else positive(rate - cap)
                )
                return (rate + options) * THIRTY.yearFraction(start, end)

            return Payment(start, TARGET.advance(end if arrears else start, -2, ql.Days), end, amount)

        return Leg(coupons, [payment(*period) for period in pairwise(dates)])

    def range_accrual(self, dates, name, coupon, lower, upper, lockout=0):
        index, payments = self.index(name), []

        def inside(box):
            rate = box.rate(index)
            return (1.0 if lower is None else above(rate - lower)) - (
                0.0 if upper is None else above(rate - upper)
            )

        for start, end in pairwise(dates):
            locked = TARGET.advance(end, -1 - lockout, ql.Days)
            fixings = [min(TARGET.adjust(start + day, ql.Preceding), locked) for day in range(end - start)]
            for day in sorted(set(fixings)):
                share = coupon * THIRTY.yearFraction(start, end) * fixings.count(day) / len(fixings)
                payments.append(Payment(start, day, end, lambda box, share=share: share * inside(box)))
        return Leg(
            range_accrual_leg(
                dates, 1.0, coupon, THIRTY, index, lower=lower, upper=upper, lockout_days=lockout
            ),
            payments,
        )

    def note(self, leg, call_dates, notice=10, kind=ql.Callability.Call, price=1.0):
        def build():
            rights = [
                ql.Callability(ql.BondPrice(100 * price, ql.BondPrice.Clean), kind, day) for day in call_dates
            ]
            return CallableNote(
                ql.Bond(0, TARGET, self.today, leg.coupons),
                rights,
                notice=ql.Period(notice, ql.Days),
                calendar=TARGET,
            )

        end, sign = leg.payments[-1].day, 1.0 if kind == ql.Callability.Call else -1.0
        payments = [*leg.payments, Payment(end, end, end, lambda box: 1.0)]
        rights = [Right(TARGET.advance(day, -notice, ql.Days), day, price) for day in call_dates]
        return Structure(self, build, payments, rights, sign, is_note=True)

    def swaption(self, received, paid, starts, notice=2):
        rights = [Right(TARGET.advance(day, -notice, ql.Days), day, 0.0) for day in starts]
        exercise = ql.BermudanExercise([right.decision for right in rights])
        opposite = [own._replace(amount=lambda box, own=own: -own.amount(box)) for own in paid.payments]
        legs = [received.coupons, paid.coupons]
        return Structure(
            self, lambda: MultiLegOption(legs, [False, True], exercise), received.payments + opposite, rights
        )


class Structure(NamedTuple):
    market: Euro
    build: Callable
    payments: list
    rights: list
    sign: float = 1.0
    is_note: bool = False

    def engine(self, parameters, **settings):
        return (FgtCallableBondEngine if self.is_note else FgtSwaptionEngine)(
            self.market.model(*parameters), **settings
        )

    def calculate(self, parameters, **settings):
        return self.engine(parameters, **settings).calculate(self.build())

    def reference(self, parameters, size):
        reversions, vols, correlation = map(np.array, parameters)
        factors = Factors(self.market.discount, reversions, np.outer(vols, vols) * correlation)
        straight, option = straight_and_option(factors, self.payments, self.rights, size, self.sign)
        return straight - self.sign * option if self.is_note else option


def _steepener(market):
    dates = market.dates(4)
    return market.note(market.floating(dates, "10Y-2Y", 4.0, 0.01, 0.0, 0.05), list(dates)[1:-1])


def _cms(market):
    dates = market.dates(3, "6M")
    return market.note(
        market.floating(dates, "ESTR 5Y", 0.9, 0.0, 0.015, 0.04, arrears=True), list(dates)[2:-1:2]
    )


def _cms_swaption(market):
    """Its rates are set on the exercise dates, so its payoffs have kinks."""
    dates = market.dates(3)
    return market.swaption(
        market.floating(dates, "10Y", cap=0.035),
        market.floating(market.dates(3, "6M"), "6M", spread=0.002),
        list(dates)[1:-1],
    )


def _in_arrears(market):
    dates = market.dates(3, "6M")
    return market.note(market.floating(dates, "6M", -1.0, 0.05, 0.0, 0.04, arrears=True), list(dates)[2:-1])


def _range_accrual(market):
    dates = market.dates(1, "3M").until(START + 276)
    return market.note(market.range_accrual(dates, "2Y", 0.035, 0.018, 0.028, lockout=3), list(dates)[1:-1])


def _put(market):
    dates = market.dates(4)
    return market.note(
        market.floating(dates, "10Y", -1.0, 0.055, 0.0), list(dates)[1:-1], 5, ql.Callability.Put, 0.99
    )


def _fixed(market):
    return market.note(market.fixed(market.dates(4), 0.025), list(market.dates(4))[1:-1], notice=0)


TRADES = {
    "steepener": _steepener,
    "cms": _cms,
    "cms swaption": _cms_swaption,
    "in arrears": _in_arrears,
    "range accrual": _range_accrual,
    "put": _put,
    "fixed": _fixed,
}


class StructuredCase(NamedTuple):
    """As `random_trades.Case`."""

    structure: Structure
    parameters: tuple
    tolerance: float
    label: str

    @property
    def model(self):
        return self.structure.market.model(*self.parameters)

    def calculate(self):
        return self.structure.calculate(self.parameters, tolerance=self.tolerance)

    def reference_value(self, max_terms):
        """The independent price, once three sizes of box show that it is good to a quarter of the tolerance.

        None if that takes more terms, at about a hundred for each node and fixing, or if a rate is set before a right.
        """
        payments, rights, factors = self.structure.payments, self.structure.rights, len(self.parameters[0])
        if any(
            own.fixing < right.decision and own.start >= right.effective
            for own in payments
            for right in rights
        ):
            return None
        prices = []
        for size in SIZES[factors]:
            if 100 * size**factors * (len(payments) + len(rights)) > max_terms:
                break
            prices.append(self.structure.reference(self.parameters, size))
            if (
                len(prices) > 2
                and abs(prices[-1] - prices[-2]) < self.tolerance / 4
                and abs(prices[-2] - prices[-3]) < self.tolerance * 2
            ):
                return prices[-1]
        return None


def _random_parameters(draw, factors):
    if factors == 1:
        return (
            [draw.pick(draw.between(0.005, 0.3), 1e-6, odds=(0.85, 0.15))],
            [draw.between(0.003, 0.015)],
            [[1.0]],
        )
    if factors == 2:
        a, sigma, b, eta, rho = draw.g2_params()
        return [a, b], [sigma, eta], [[1.0, rho], [rho, 1.0]]
    reversions = [draw.between(0.6, 2), draw.between(0.1, 0.5), draw.between(0.01, 0.08)]
    return (
        reversions,
        [draw.between(0.003, 0.012) for _ in range(3)],
        np.corrcoef(draw.rng.normal(size=(3, 8))).tolist(),
    )


def _random_leg(draw, market, kind, dates):
    """Near the money, with caps, floors and bounds where the rate may well go."""
    names = {
        "fixed": ["6M"],
        "Ibor": ["3M", "6M"],
        "in arrears": ["3M", "6M", "12M"],
        "CMS": ["2Y", "10Y", "30Y", "ESTR 5Y"],
        "steepener": ["10Y-2Y", "30Y-2Y", "30Y-10Y", "ESTR 10Y-2Y"],
        "range accrual": ["ESTR", "3M", "10Y", "10Y-2Y"],
    }
    name = draw.pick(*names[kind])
    forward = market.index(name).fixing(dates[len(dates) // 2])
    funding = market.discount.forwardRate(dates[0], dates.endDate(), THIRTY, ql.Compounded).rate()
    if kind == "fixed":
        return market.fixed(dates, funding + draw.rng.normal(0, 0.005))
    if kind == "range accrual":
        width = 0.004 if "-" in name else 0.012
        low, high = forward - width * draw.between(0.3, 3), forward + width * draw.between(0.3, 3)
        bounds = draw.pick((low, high), (low, high), (None, high), (low, None))
        return market.range_accrual(
            dates, name, abs(funding) + draw.between(0.003, 0.02), *bounds, draw.pick(0, 0, 4)
        )
    gearing = draw.pick(1, 1, -1) * (draw.between(2, 8) if "-" in name else draw.between(0.5, 1.5))
    level = funding + draw.rng.normal(0, 0.003)
    floor, cap = level - draw.between(0.003, 0.03), level + draw.between(0.003, 0.03)
    bounds = draw.pick((floor, cap), (floor, cap), (floor, None), (None, cap), (None, None))
    arrears = kind == "in arrears" or (kind != "Ibor" and draw.rng.random() < 0.2)
    return market.floating(dates, name, gearing, level - gearing * forward, *bounds, arrears)


def structured_case(seed, *, calibrated=False):
    """A seeded random trade, model and tolerance."""
    draw = (CalibratedDraw if calibrated else Draw)([seed, 2])
    market = Euro(draw.rng.uniform(-0.005, 0.05) + np.cumsum(draw.rng.normal(0, 0.002, 6)))
    factors = 2 if calibrated else draw.pick(1, 2, 3, odds=(0.2, 0.7, 0.1))
    kind = draw.pick("fixed", "Ibor", "in arrears", "CMS", "CMS", "steepener", "steepener", "range accrual")
    period, years = draw.pick(("1Y", 3), ("1Y", 10), ("1Y", 20), ("6M", 2), ("6M", 5), ("3M", 1), ("3M", 5))
    if kind == "range accrual" or factors == 3:
        period, years = (
            draw.pick(("3M", 1), ("6M", 2)) if kind == "range accrual" else ("1Y", draw.pick(3, 5))
        )
    dates = market.dates(years, period, TARGET.advance(market.today, int(draw.between(25, 2000)), ql.Days))
    leg, notice = _random_leg(draw, market, kind, dates), draw.pick(0, 2, 2, 3, 5, 10, 10, 20)
    starts = list(dates)[draw.pick(0, 1) : -1 : draw.pick(1, 1, 1, 2, 100)]
    if kind == "fixed" or draw.rng.random() < 0.6:
        right = draw.pick((ql.Callability.Call, 1.0), (ql.Callability.Put, 0.99), odds=(0.85, 0.15))
        structure, booking = market.note(leg, starts, notice, *right), "note"
    else:
        legs = leg, draw.pick(market.floating(dates, "6M"), _random_leg(draw, market, "fixed", dates))
        structure, booking = market.swaption(*legs[:: draw.pick(1, -1)], starts, notice), "swaption"
    # The tighter run that checks a range accrual would take minutes at the tolerances of the other trades.
    tightest = (7 if factors == 3 else 9) - 2 * (kind == "range accrual")
    tolerance = 10.0 ** -min(int(draw.rng.integers(4, 8 if factors == 3 else 10)), tightest)
    label = f"{kind} {booking}, {len(starts)} rights, {notice} days' notice, {factors} factors"
    return StructuredCase(structure, _random_parameters(draw, factors), tolerance, label)
