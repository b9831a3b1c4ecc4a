"""The payoff built for each kind of coupon, against QuantLib's own pricers on curves in shifted states."""

import math
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import MultiLegOption
from ql_fgt._model.delivered import Payoffs
from ql_fgt._model.factors import covariance
from ql_fgt._model.payoffs import state_offset
from ql_fgt._readers.models import model_reader
from ql_fgt._readers.trades.reading import read_contract
from tests.support.desk import G2_PARAMS, TARGET, THIRTY, ZEROS, Desk
from tests.support.reference_cases import A365, PAPER_2018, PAPER_2019, PAYER, USD, schedule
from tests.support.releases import g2_bond, has_release, marked, needing

EXPIRY = ql.Date(5, 6, 2030)
START = ql.Date(18, 6, 2030)
EXACT = 2e-13


def dates(tenor, convention=ql.ModifiedFollowing, years=2, start=START, calendar=TARGET):
    return schedule(start, years, tenor, calendar, convention)


@contextmanager
def shifted(desk, factors):
    """Relink both curves to what G2 makes of them on EXPIRY, at these factors."""
    time = desk.discount.timeFromReference(EXPIRY)
    days = [EXPIRY + day for day in range(850)]
    bonds = [g2_bond(desk.g2, time, desk.discount.timeFromReference(day), factors) for day in days]
    basis = [desk.forecast.discount(day) / desk.discount.discount(day) for day in days]
    links = desk.discount.currentLink(), desk.forecast.currentLink()
    desk.discount.linkTo(ql.DiscountCurve(days, [bond / bonds[0] for bond in bonds], A365))
    forecasts = [bond * ratio / (bonds[0] * basis[0]) for bond, ratio in zip(bonds, basis, strict=True)]
    desk.forecast.linkTo(ql.DiscountCurve(days, forecasts, A365))
    try:
        yield
    finally:
        desk.discount.linkTo(links[0])
        desk.forecast.linkTo(links[1])


def worst_gap(desk, instrument, expected):
    """The largest gap to `expected()` over states three standard deviations out."""
    reader = model_reader(desk.g2)
    contract, model = read_contract(instrument, reader).contract, reader.factor_model()
    time = contract.times[0]
    payoffs, root = Payoffs(contract, model, time), np.linalg.cholesky(covariance(model, 0.0, time))
    states = np.array([(0.0, 0.0), (3.0, 0.0), (0.0, -3.0), (-2.1, 2.1)]) @ root.T
    ours = payoffs.values(0, states) / desk.discount.discount(time)
    gaps = []
    for value, factors in zip(ours, states + state_offset(model, time, time), strict=True):
        with shifted(desk, factors):
            gaps.append(abs(value - expected()))
    return max(gaps)


def option_on(leg):
    return MultiLegOption([leg], [False], ql.EuropeanExercise(EXPIRY))


def leg_gap(desk, leg):
    return worst_gap(desk, option_on(leg), lambda: desk.value(leg))


def stub_dates():
    ends = [START, ql.Date(3, 9, 2030), ql.Date(3, 3, 2031), ql.Date(3, 12, 2031)]
    return ql.Schedule(ends, TARGET, ql.Following)


def stub_leg(desk, convention):
    selection = ql.StubIndexSelection(convention, [ql.Euribor1M(desk.discount), ql.Euribor3M(desk.forecast)])
    rules = (ql.Following, ql.Following, ql.DateGeneration.Backward, False)
    stubbed = ql.Schedule(START, START + 440, ql.Period("6M"), TARGET, *rules)
    return ql.IborLeg([1.0], stubbed, desk.euribor, withIndexedCoupons=True, stubIndexSelection=selection)


EXACT_LEGS = {
    "closest stub index": lambda d: stub_leg(d, ql.StubIndexSelection.ClosestIndex),
    "interpolated stub": lambda d: stub_leg(d, ql.StubIndexSelection.Interpolated),
    "fixed": lambda d: ql.FixedRateLeg(dates("6M"), THIRTY, [1.0, 0.8], [0.02, 0.03, 0.04]),
    "cash": lambda d: [ql.SimpleCashFlow(1.0, START + 100), ql.Redemption(-0.4, START + 500)],
    "par": lambda d: ql.IborLeg([1.0], dates("6M"), d.euribor),
    "indexed": lambda d: ql.IborLeg([1.0], dates("3M"), d.euribor, withIndexedCoupons=True),
    "geared": lambda d: ql.IborLeg(
        [1.0], dates("6M"), d.euribor, THIRTY, gearings=[-2, 0, 0.5], spreads=[0.01]
    ),
    "stubs": lambda d: ql.IborLeg([1.0], stub_dates(), d.euribor),
    "unadjusted": lambda d: ql.IborLeg([1.0], dates("3M", ql.Unadjusted, start=START + 4), d.euribor),
    "own fixing days": lambda d: ql.IborLeg([1.0], dates("6M"), d.euribor, fixingDays=[5, 0], paymentLag=3),
    "compounded": lambda d: ql.OvernightLeg(
        [1.0], dates("1Y"), d.estr, THIRTY, gearings=[1.5], spreads=[0.002]
    ),
    "payment lag": lambda d: ql.OvernightLeg([1.0], dates("6M"), d.estr, paymentLag=2),
    "telescopic": lambda d: ql.OvernightLeg([1.0], dates("1Y"), d.estr, telescopicValueDates=True),
    "in advance": lambda d: ql.OvernightLeg(
        [1.0], dates("3M", years=1, start=START + 182), d.estr, inArrears=False
    ),
    "observation shift": lambda d: ql.OvernightLeg(
        [1.0], dates("1Y"), d.estr, lookbackDays=5, applyObservationShift=True
    ),
    "telescopic shift": lambda d: ql.OvernightLeg(
        [1.0], dates("1Y"), d.estr, telescopicValueDates=True, lookbackDays=2, applyObservationShift=True
    ),
}


@pytest.mark.parametrize("kind", marked(EXACT_LEGS))
def test_exact_coupons(kind):
    desk = Desk()
    assert leg_gap(desk, EXACT_LEGS[kind](desk)) < EXACT


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.needs_quantlib("1.44")
def test_par_and_indexed_coupons_are_told_apart_at_zero_rates(indexed):
    desk = Desk(basis=0.0, zeros=[0.0] * 6)
    assert leg_gap(desk, ql.IborLeg([1.0], dates("3M"), desk.euribor, withIndexedCoupons=indexed)) < EXACT


@pytest.mark.parametrize("telescopic", [False, True])
def test_averaging_formulas_are_told_apart_at_zero_rates(telescopic):
    desk = Desk(basis=0.0, zeros=[0.0] * 6)
    terms = {"averagingMethod": ql.RateAveraging.Simple, "telescopicValueDates": telescopic}
    assert leg_gap(desk, ql.OvernightLeg([1.0], dates("1Y", years=1), desk.estr, **terms)) < 1e-9


def test_forecast_curve_with_its_own_clock():
    desk = Desk()
    desk.forecast.linkTo(ql.FlatForward(desk.today + 2, 0.03, ql.Actual360()))
    assert leg_gap(desk, ql.IborLeg([1.0], dates("6M"), desk.euribor)) < EXACT


APPROXIMATE = {
    "lookback": {"lookbackDays": 5},
    "lockout": {"lockoutDays": 4},
    "lookback and lockout": {"lookbackDays": 2, "lockoutDays": 2},
    "shift and lockout": {"lookbackDays": 2, "lockoutDays": 3, "applyObservationShift": True},
    "telescopic lockout": {"lockoutDays": 2, "telescopicValueDates": True},
    "holiday ends": {"convention": ql.Unadjusted, "start": START + 4},
    "averaged holiday ends": {
        "averagingMethod": ql.RateAveraging.Simple,
        "convention": ql.Unadjusted,
        "start": START + 4,
    },
    "averaged": {"averagingMethod": ql.RateAveraging.Simple},
    "averaged telescopic": {"averagingMethod": ql.RateAveraging.Simple, "telescopicValueDates": True},
}


@pytest.mark.parametrize(
    ("params", "tenor", "bound"),
    [(G2_PARAMS, "1Y", 2e-9), (G2_PARAMS, "3M", 2e-9), (PAPER_2018, "1Y", 3e-8), (PAPER_2019, "1Y", 3e-8)],
)
@pytest.mark.parametrize("kind", APPROXIMATE)
@pytest.mark.filterwarnings("ignore:with both telescopic")
def test_overnight_approximations_keep_their_bounds(kind, params, tenor, bound):
    """The bounds of docs/instruments.md, per unit of nominal and year of coupons."""
    desk = Desk()
    desk.g2.setParams(list(params))
    terms = dict(APPROXIMATE[kind])
    convention, start = terms.pop("convention", ql.Following), terms.pop("start", START)
    leg = ql.OvernightLeg([1.0], dates(tenor, convention, 1, start, USD), ql.Sofr(desk.forecast), **terms)
    assert leg_gap(desk, leg) < bound


def log_growth_variance(resets, end):
    """G2's closed form. Noise up to each (fixing, start) moves the period from that start to `end`."""
    a, sigma, b, eta, rho = G2_PARAMS
    variance, previous = 0.0, EXPIRY
    for fixing, start in resets:
        step, near, far = ((y - x) / 365 for x, y in ((previous, fixing), (fixing, start), (fixing, end)))
        x, y = (vol * (math.exp(-k * near) - math.exp(-k * far)) / k for k, vol in ((a, sigma), (b, eta)))
        pairs = ((x * x, 2 * a), (y * y, 2 * b), (2 * rho * x * y, a + b))
        variance += sum(weight * -math.expm1(-rate * step) / rate for weight, rate in pairs)
        previous = fixing
    return variance


def black_pricer(desk, volatility, *kind):
    surface = ql.ConstantOptionletVolatility(desk.today, TARGET, ql.Following, volatility, A365, *kind)
    return ql.BlackIborCouponPricer(ql.OptionletVolatilityStructureHandle(surface))


CAPPED = {
    "cap": {"caps": [0.035]},
    "floor": {"floors": [0.0, 0.03]},
    "collar": {"caps": [0.04], "floors": [0.02], "spreads": [0.003], "gearings": [1.5]},
    "inverse": {"caps": [0.05], "floors": [0.01], "spreads": [0.06], "gearings": [-1.0]},
    "inverse floor": {"floors": [0.03], "spreads": [0.06], "gearings": [-1.0]},
    "pinned": {"caps": [0.03], "floors": [0.03]},
    "some capped": {"caps": [ql.nullDouble(), 0.03]},
    "out of reach": {"caps": [50.0], "floors": [-1.5]},
}


@pytest.mark.parametrize("has_pricer", [False, True])
@pytest.mark.parametrize("kind", CAPPED)
def test_capped_ibor_coupons(kind, has_pricer):
    """The growth is lognormal, so QuantLib's Black pricer is exact with a shift of 1 / length."""
    desk = Desk()
    leg, twins = (ql.IborLeg([1.0], dates("6M"), desk.euribor, **CAPPED[kind]) for _ in range(2))
    if has_pricer:
        ql.setCouponPricer(leg, black_pricer(desk, 0.0, ql.Normal))
    for twin in map(ql.as_floating_rate_coupon, twins):
        fixing, start, end = twin.fixingDate(), twin.accrualStartDate(), twin.accrualEndDate()
        volatility = math.sqrt(log_growth_variance([(fixing, start)], end) * 365 / (fixing - desk.today))
        twin.setPricer(black_pricer(desk, volatility, ql.ShiftedLognormal, 360 / (end - start)))
    assert worst_gap(desk, option_on(leg), lambda: desk.value(twins)) < 1e-12


def test_collar_centred_on_the_forward_is_seen():
    """Under any normal volatility such a collar is worth nothing."""
    desk = Desk()
    plain = ql.IborLeg([1.0], dates("1Y", years=1), desk.euribor)
    forward = ql.as_coupon(plain[0]).rate()
    leg = ql.IborLeg(
        [1.0], dates("1Y", years=1), desk.euribor, caps=[forward + 0.01], floors=[forward - 0.01]
    )
    (collar,) = read_contract(option_on(leg), model_reader(desk.g2)).contract.coupons
    assert collar.parts.strike == pytest.approx([forward + 0.01, forward - 0.01], abs=1e-12)


@pytest.mark.parametrize(
    "terms",
    [
        {"caps": [0.035]},
        {"caps": [0.04], "floors": [0.025], "gearings": [1.2], "spreads": [0.001]},
        {"caps": [0.04], "floors": [0.025], "gearings": [-1.0], "spreads": [0.06]},
        {"floors": [0.03], "telescopicValueDates": True},
        needing("1.43", {"floors": [0.03], "lookbackDays": 2, "applyObservationShift": True}),
        {"caps": [0.03], "nakedOption": True},
        {"caps": [0.04], "floors": [0.03], "nakedOption": True},
    ],
    ids=str,
)
@pytest.mark.needs_quantlib("1.41")
def test_capped_overnight_coupons(terms):
    desk = Desk()
    leg = ql.OvernightLeg([1.0], dates("6M", years=1), desk.estr, **terms)
    cap, floor = terms.get("caps", [None])[0], terms.get("floors", [None])[0]
    gearing, spread = terms.get("gearings", [1.0])[0], terms.get("spreads", [0.0])[0]

    def coupon_value(flow):
        plain = ql.as_capped_floored_overnight_indexed_coupon(flow).underlying()
        first, *_, end = plain.valueDates()
        days = TARGET.businessDayList(first, end - 1)
        deviation, shift = (
            math.sqrt(log_growth_variance(zip(days, days, strict=True), end)),
            360 / (end - first),
        )

        def option(side, level):
            forward, strike = (shift + (rate - spread) / gearing for rate in (plain.rate(), level))
            return abs(gearing) * ql.blackFormula(side if gearing > 0 else -side, strike, forward, deviation)

        rate = (0 if floor is None else option(-1, floor)) - (0 if cap is None else option(1, cap))
        if not terms.get("nakedOption"):
            rate += plain.rate()
        elif floor is None:
            rate = -rate
        return rate * plain.accrualPeriod() * desk.discount.discount(plain.date())

    assert worst_gap(desk, option_on(leg), lambda: sum(map(coupon_value, leg))) < 1e-12


def daily_growth(plain):
    """The forward growth and its log's deviation. Each day's rate moves it by its own window, times its elasticity."""
    a, sigma, b, eta, rho = G2_PARAMS
    starts = np.array([date - EXPIRY for date in plain.fixingDates()]) / 365
    ends = np.array([USD.advance(date, 1, ql.Days) - EXPIRY for date in plain.fixingDates()]) / 365
    rates, accruals, lengths = (
        np.array(plain.indexFixings()),
        np.array(plain.dt()),
        (ends - starts) * 365 / 360,
    )
    elasticities = accruals / lengths * (1 + rates * lengths) / (1 + rates * accruals)
    variance, previous = 0.0, 0.0
    for day, fixing in enumerate(starts):
        x, y = (
            vol
            / k
            * elasticities[day:]
            @ (np.exp(-k * (starts[day:] - fixing)) - np.exp(-k * (ends[day:] - fixing)))
            for k, vol in ((a, sigma), (b, eta))
        )
        pairs = ((x * x, 2 * a), (y * y, 2 * b), (2 * rho * x * y, a + b))
        variance += sum(weight * -math.expm1(-rate * (fixing - previous)) / rate for weight, rate in pairs)
        previous = fixing
    return np.prod(1 + rates * accruals), math.sqrt(variance)


@pytest.mark.needs_quantlib("1.43")
@pytest.mark.parametrize("tenor", ["3M", "1Y"])
@pytest.mark.parametrize(
    "kind", ["lookback", "lockout", "lookback and lockout", "shift and lockout", "holiday ends"]
)
def test_collars_on_unevenly_weighted_days_keep_their_bound(kind, tenor):
    """The bound of docs/instruments.md. The states put the floor and the cap in, at and out of the money."""
    desk, terms = Desk(), dict(APPROXIMATE[kind])
    convention, start = terms.pop("convention", ql.Following), terms.pop("start", START)
    periods, index = dates(tenor, convention, 1, start, USD), ql.Sofr(desk.forecast)
    leg = ql.OvernightLeg([1.0], periods, index, floors=[0.03], caps=[0.05], **terms)

    def coupon_value(flow):
        plain = ql.as_capped_floored_overnight_indexed_coupon(flow).underlying()
        (growth, deviation), length = daily_growth(plain), sum(plain.dt())
        floor, cap = (
            ql.blackFormula(s, 1 + k * length, growth, deviation) for s, k in ((-1, 0.03), (1, 0.05))
        )
        return (
            (plain.rate() + (floor - cap) / length)
            * plain.accrualPeriod()
            * desk.discount.discount(plain.date())
        )

    assert worst_gap(desk, option_on(leg), lambda: sum(map(coupon_value, leg))) < 2e-6


def test_nonstandard_swap_with_capital_exchanges():
    """Capital goes with the coupon that is paid on the same day, so the first year's is not delivered."""
    desk = Desk()
    fixed, floating = (dates(tenor, years=3, start=START - 365) for tenor in ("1Y", "6M"))
    swap = ql.NonstandardSwap(
        *(PAYER, [1.0, 0.7, 0.9], [1.0, 1.0, 0.6, 0.5, 0.5, 0.2], fixed, [0.02, 0.03, 0.0], THIRTY),
        *(floating, desk.euribor, [1, 1, 2, 0, -1, 1], [0.001] * 6, ql.Actual360(), True, True),
    )
    paid, received = ([flow for flow in swap.leg(leg) if flow.date() > START] for leg in (0, 1))
    swaption = ql.NonstandardSwaption(swap, ql.EuropeanExercise(EXPIRY))
    assert worst_gap(desk, swaption, lambda: desk.value(received) - desk.value(paid)) < EXACT


@pytest.mark.filterwarnings("ignore:.*days apart")
@pytest.mark.parametrize("seed", range(40))
def test_fast_reading_of_vanilla_swaptions_equals_the_general_one(seed):
    random, desk = np.random.default_rng(seed), Desk(zeros=[0.0] * 6 if seed % 8 == 0 else ZEROS, basis=0.0)

    def any_of(*choices):
        return choices[random.integers(len(choices))]

    start, years = START + int(random.integers(60)), any_of(1, 3)
    conventions = (
        any_of(ql.Following, ql.ModifiedFollowing, ql.Unadjusted),
        years,
        start,
        any_of(TARGET, TARGET, USD),
    )
    fixed, floating = dates(any_of("1Y", "6M"), *conventions), dates(any_of("6M", "3M", "5M"), *conventions)
    convention = [ql.Following] if has_release("1.39") else []
    swap = ql.VanillaSwap(
        *(any_of(PAYER, -PAYER), any_of(1.0, 1e8), fixed, 0.03, THIRTY, floating, desk.euribor, 0.002),
        *(any_of(A365, ql.Actual360(), THIRTY), *convention, any_of(False, False, True)),
    )
    exercise = ql.BermudanExercise([date - int(random.integers(3)) for date in floating.dates()])
    if seed % 3 == 0:
        desk.roll_to(floating[1] - int(random.integers(5)))
        for date in TARGET.businessDayList(floating[1] - 9, ql.Settings.instance().evaluationDate - seed % 2):
            desk.euribor.addFixing(date, 0.05)
    general = MultiLegOption([swap.leg(0), swap.leg(1)], [swap.payer(0), swap.payer(1)], exercise)
    fast, slow = (
        read_contract(trade, model_reader(desk.g2)) for trade in (ql.Swaption(swap, exercise), general)
    )
    assert (fast.days, fast.contract.nominal) == (slow.days, slow.contract.nominal)
    for ours, expected in zip(fast.contract.flows, slow.contract.flows, strict=True):
        assert ours == pytest.approx(expected, rel=1e-14, abs=0)


@pytest.mark.needs_quantlib("1.37")
@pytest.mark.parametrize("tenor", ["1W", "1M", "3M"])
def test_compounded_resets_across_holidays(tenor):
    desk = Desk()
    index, bounds = ql.Euribor(ql.Period(tenor), desk.forecast), list(dates("6M", years=1))
    resets = [
        ql.MakeSchedule(*period, index.tenor(), calendar=TARGET, forwards=True) for period in pairwise(bounds)
    ]
    leg = [ql.MultipleResetsCoupon(own.endDate(), 1.0, own, 2, index, 1.0, 0.0, 0.002) for own in resets]
    ql.setCouponPricer(leg, ql.CompoundingMultipleResetsPricer())
    assert leg_gap(desk, leg) < 2e-7  # as the docs give it
