"""Engines with `vols`: the fit against QuantLib's Bachelier and Black engines, and what goes with it."""

from concurrent.futures import ThreadPoolExecutor
from pickle import dumps, loads

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import (
    CalibrationReport,
    FgtCallableBondEngine,
    FgtError,
    FgtSwaptionEngine,
    GaussianModel,
    MultiLegOption,
    PaperScheme,
    compare,
    exposure,
    price_book,
)
from tests.support.desk import TARGET, THIRTY
from tests.support.dollar_desk import CALENDAR, DollarDesk
from tests.support.reference_cases import A365
from tests.support.vol_desk import VolDesk, delivered_swap, engine_for, market_price, tail

pytestmark = pytest.mark.filterwarnings("error")


def market_prices(desk, swaption, vols, curve=None):
    swap = swaption.underlying()
    return [
        market_price(delivered_swap(swap, date, desk.euribor), date, curve or desk.discount, vols)
        for date in swaption.exercise().dates()
    ]


def flat(vol=0.008, kind=ql.Normal):
    return ql.ConstantSwaptionVolatility(0, TARGET, ql.Following, vol, A365, kind)


@pytest.mark.parametrize("model", ["g2", "hull_white", "gsr", "stepped"])
@pytest.mark.parametrize("structure", ["normal", "shifted", "normal cube", "shifted cube", "sabr"])
def test_the_europeans_have_the_prices_of_quantlibs_engines(structure, model):
    desk = VolDesk()
    vols, side = desk.structure(structure), ql.Swap.Payer if model[0] == "g" else ql.Swap.Receiver
    swap = desk.swap(side, 0.036, years=5, nominal=100.0, spread=0.002)
    swaption = ql.Swaption(swap, desk.exercise(5, notice_days=25))
    result = FgtSwaptionEngine(desk.model(model), vols=vols, tolerance=1e-10).calculate(swaption)
    expected, report = market_prices(desk, swaption, vols), result.calibration
    assert result.european_values == pytest.approx(expected, abs=1e-8, rel=0)
    assert report.market_prices == pytest.approx(expected, rel=1e-11)
    assert report.model_vols == pytest.approx(report.market_vols, rel=1e-8)
    points = zip(report.expiries, report.lengths, report.strikes, strict=True)
    quoted = [vols.volatility(vols.timeFromReference(date), *point) for date, *point in points]
    assert report.market_vols == pytest.approx(quoted, rel=1e-10)
    assert isinstance(report, CalibrationReport) and report.converged and not report.notes
    assert FgtSwaptionEngine(report.model, tolerance=1e-10).calculate(swaption).npv == result.npv


@pytest.mark.parametrize("structure", ["shifted", "normal cube"])
def test_at_the_money(structure):
    desk = VolDesk()
    vols, swaption = desk.structure(structure), desk.swaption(strike=0.045, spread=0.002)
    fitted = FgtSwaptionEngine(desk.g2, vols=vols, strike="atm").calculate(swaption).calibration.model
    for date in swaption.exercise().dates():
        swap = delivered_swap(swaption.underlying(), date, desk.euribor)
        swap.setPricingEngine(ql.DiscountingSwapEngine(desk.discount))
        swap = delivered_swap(swap, date, desk.euribor, swap.fairRate())
        price = FgtSwaptionEngine(fitted).calculate(ql.Swaption(swap, ql.EuropeanExercise(date))).npv
        assert price == pytest.approx(market_price(swap, date, desk.discount, vols), abs=1e-8)


def test_a_seasoned_sofr_book_with_payment_lags_and_dates_that_are_days_away():
    desk = DollarDesk()
    book = [*desk.book(6, years=(5, 10)), desk.bermudan(30, 5)]
    book += [desk.bermudan(5, 1, strike=0.05, age=age) for age in (358, 335)]
    results = price_book(book, FgtSwaptionEngine(desk.model, vols=desk.vols))
    for swaption, result in zip(book, results, strict=True):
        whole, values = (
            swaption.underlying(),
            dict(zip(result.exercise_dates, result.european_values, strict=True)),
        )
        for date in result.calibration.expiries[any(result is last for last in results[-2:]) :: 3]:
            dates = tail(whole.fixedSchedule(), date)
            swap = ql.OvernightIndexedSwap(
                whole.type(), 1e7, dates, whole.fixedRate(), ql.Actual360(), desk.sofr, 0.0, 2
            )
            assert values[date] == pytest.approx(market_price(swap, date, desk.curve, desk.vols), abs=0.1)
    first, report = results[-2].exercise_dates[0], results[-2].calibration
    assert CALENDAR.businessDaysBetween(desk.today, first) <= 3 and report.strikes[0] < 0.045
    assert (
        report.notes[0].startswith("Fitted at a strike nearer the money") and first.ISO() in report.notes[0]
    )
    # A month away and deep in the money, the fit leaves out a part of the lag's convexity.
    report = results[-1].calibration
    assert report.strikes == pytest.approx([0.05] * 4) and "payment lag's convexity" in report.notes[0]
    assert report.model_vols == pytest.approx(report.market_vols, rel=1e-6)


def test_only_the_level_of_the_vols_changes_and_nothing_of_the_users():
    desk = VolDesk()
    model, vols, swaption = desk.model("stepped"), desk.matrix(), desk.swaption()
    params, swap = list(model.params()), swaption.underlying()
    swap.setPricingEngine(ql.DiscountingSwapEngine(desk.forecast))
    value = swap.NPV()
    result = FgtSwaptionEngine(model, vols=vols).calculate(swaption)
    assert list(model.params()) == params and swap.NPV() == value
    fitted = dict(zip(result.calibration.parameter_names, result.calibration.parameters, strict=True))
    # The steps are the first three expiries, with the model's own two between them.
    assert [fitted[f"reversion_0[{piece}]"] for piece in range(6)] == [0.5, 0.5, 0.3, 0.3, 0.4, 0.4]
    ratios = [fitted[f"volatility_1[{piece}]"] / fitted[f"volatility_0[{piece}]"] for piece in range(6)]
    assert ratios == pytest.approx(np.repeat([0.01, 0.008, 0.009], 2) / 0.006)
    assert (fitted["reversion_1"], fitted["rho_01"]) == (0.04, -0.6)
    model.setParams([3 * value if 0 < value < 0.011 else value for value in params])
    assert FgtSwaptionEngine(model, vols=vols).calculate(swaption).npv == pytest.approx(result.npv, abs=1e-11)
    assert len(str(result.calibration).splitlines()) == 5
    assert FgtSwaptionEngine(model).calculate(swaption).calibration is None


@pytest.mark.parametrize("trade", ["swaption", "amortiser", "bond"])
def test_the_price_follows_vols_curves_and_the_model(trade):
    desk = VolDesk()
    vols, instrument = (
        ql.RelinkableSwaptionVolatilityStructureHandle(desk.cube().currentLink()),
        desk.trade(trade),
    )
    instrument.setPricingEngine(engine_for(instrument, desk.hull_white, vols=vols))
    changes = [
        lambda: desk.vol_quotes[4].setValue(0.0085),
        lambda: desk.shift.setValue(0.002),
        lambda: desk.hull_white.setParams(ql.Array([0.2, 0.008])),
        lambda: desk.vol_quotes[4].setValue(0.0083),
        lambda: vols.linkTo(flat()),
        lambda: desk.roll_to(desk.today + 30),
    ]
    for change in changes:
        before = instrument.NPV()
        change()
        assert (
            instrument.NPV() == engine_for(instrument, desk.hull_white, vols=vols).calculate(instrument).npv
        )
        assert abs(instrument.NPV() / before - 1) > 1e-5


def test_a_plain_swap_gets_the_same_fit_however_it_is_booked():
    desk = VolDesk()
    engine, swaption = FgtSwaptionEngine(desk.g2, vols=desk.cube()), desk.swaption(strike=0.03)
    swap, expected = swaption.underlying(), engine.calculate(swaption).npv
    legs = MultiLegOption([swap.fixedLeg(), swap.floatingLeg()], [True, False], desk.exercise())
    assert engine.calculate(legs).npv == pytest.approx(expected, abs=1e-12)
    assert engine.calculate(desk.varying([1.0] * 4)).npv == pytest.approx(expected, abs=1e-12)
    # Representative swaptions take over from the trade's own without a jump.
    assert engine.calculate(desk.varying([1.0, 1.0, 1.0, 1 - 1e-7])).npv == pytest.approx(expected, rel=2e-5)


def test_a_call_at_par_is_fitted_as_the_receiver_that_it_is():
    desk = VolDesk(basis=None)
    vols, swaption = (
        desk.cube(),
        ql.Swaption(desk.swap(ql.Swap.Receiver, 0.03, 5, 100.0), desk.exercise(5, 0)),
    )
    result = FgtCallableBondEngine(desk.g2, vols=vols).calculate(desk.bond())
    assert -result.european_values == pytest.approx(market_prices(desk, swaption, vols), abs=1e-6, rel=0)
    assert result.calibration.nominals == pytest.approx([-100.0] * 5)


@pytest.mark.parametrize(
    ("nominals", "rates"),
    [
        ([1 - year / 12 for year in range(10)], 0.03),
        ([1.04**year for year in range(10)], 0.03),
        ([1.0] * 10, [0.02 + 0.002 * year for year in range(10)]),
    ],
)
def test_representatives_are_those_of_quantlibs_basket(nominals, rates):
    desk = VolDesk()
    swaption, model, vols = desk.varying(nominals, rates), desk.model("gsr"), desk.matrix()
    report = FgtSwaptionEngine(model, vols=vols).calculate(swaption).calibration
    swaption.setPricingEngine(ql.Gaussian1dNonstandardSwaptionEngine(model))
    index = ql.EuriborSwapIsdaFixA(ql.Period("10Y"), desk.forecast, desk.discount)
    basket = map(
        ql.as_swaption_helper,
        swaption.calibrationBasket(index, vols.currentLink(), "MaturityStrikeByDeltaGamma"),
    )
    for helper, length, strike, nominal in list(
        zip(basket, report.lengths, report.strikes, report.nominals, strict=True)
    )[:6]:
        # QuantLib's are rounded to months and end in a stub, which tells on the last few, short as they are.
        assert length == pytest.approx(
            (helper.swaptionMaturityDate() - helper.underlying().startDate()) / 365.25, abs=0.11
        )
        assert strike == pytest.approx(helper.swaptionStrike(), abs=5e-5)
        assert nominal == pytest.approx(helper.swaptionNominal(), rel=0.01)


@pytest.mark.parametrize("model", ["hull_white", "stepped"])
@pytest.mark.parametrize("trade", ["amortiser", "accreter", "step-up", "bond"])
def test_a_representative_is_worth_what_its_european_is(trade, model):
    desk = VolDesk()
    instrument = desk.trade(trade)
    result = engine_for(instrument, desk.model(model), vols=desk.cube(False)).calculate(instrument)
    assert np.abs(result.european_values) == pytest.approx(result.calibration.market_prices, rel=1e-3)
    assert result.calibration.rmse < 1e-9 and not result.calibration.notes


def test_a_long_zero_is_matched_by_the_longest_swap_with_a_note():
    desk = VolDesk()
    dates = [desk.start + ql.Period(years, ql.Years) for years in (3, 20)]
    prices = [ql.BondPrice(100 * 1.028 ** (years - 30), ql.BondPrice.Clean) for years in (3, 20)]
    rights = [
        ql.Callability(price, ql.Callability.Call, date) for price, date in zip(prices, dates, strict=True)
    ]
    maturity = desk.start + ql.Period(30, ql.Years)
    bond = ql.CallableZeroCouponBond(
        2, 100.0, TARGET, maturity, THIRTY, ql.Unadjusted, 100.0, desk.today, rights
    )
    result = FgtCallableBondEngine(desk.hull_white, vols=desk.matrix()).calculate(bond)
    assert result.calibration.lengths[0] == 30 and 10 < result.calibration.lengths[1] < 13
    assert result.calibration.notes[0].endswith(f"has their curvature: the Europeans of {dates[0].ISO()}.")
    assert -result.european_values == pytest.approx(result.calibration.market_prices, rel=5e-3)


def test_dense_dates_are_thinned():
    desk = VolDesk()
    dates = [desk.start + day for day in range(0, 700, 7)]
    result = FgtCallableBondEngine(desk.hull_white, vols=desk.matrix()).calculate(desk.bond(3, dates=dates))
    expiries = result.calibration.expiries
    assert (expiries[0], expiries[-1]) == (dates[0], dates[-1])
    assert 85 <= min(np.diff(expiries)) <= max(np.diff(expiries)) < 182
    # An American right is fitted where it delivers both legs from one date.
    american = ql.Swaption(desk.swap(), ql.AmericanExercise(desk.start, desk.start + 1400))
    with pytest.warns(UserWarning, match="a coupon for nothing"):
        result = FgtSwaptionEngine(desk.hull_white, vols=desk.matrix()).calculate(american)
    assert result.calibration.expiries == tuple(desk.schedule("1Y"))[:-1]


def test_a_receiver_under_the_floor_of_the_lognormal_rate_is_worthless():
    desk = VolDesk()
    swaption = desk.swaption(strike=-0.025, side=ql.Swap.Receiver)
    result = FgtSwaptionEngine(desk.g2, vols=desk.matrix(False)).calculate(swaption)
    assert 0 <= result.npv < 1e-8 and "nearer the money" in result.calibration.notes[0]


def test_a_cap_has_the_price_of_quantlibs_engine():
    desk = VolDesk(basis=None)
    leg = ql.IborLeg([1.0], desk.schedule("1Y"), ql.Euribor1Y(desk.forecast))
    cap, model = ql.Cap(leg, [0.03]), ql.HullWhite(desk.discount, 1e-4, 0.02)
    cap.setPricingEngine(ql.BachelierCapFloorEngine(desk.discount, ql.QuoteHandle(ql.SimpleQuote(0.008))))
    assert FgtSwaptionEngine(model, vols=flat()).calculate(cap).npv == pytest.approx(cap.NPV(), rel=1e-12)


def test_an_option_on_a_week_is_not_left_with_the_models_own_vols():
    desk = VolDesk()
    week = ql.Schedule([desk.start, desk.start + 7])
    swap = ql.OvernightIndexedSwap(ql.Swap.Payer, 1e4, week, 0.025, ql.Actual360(), desk.estr)
    engine = FgtSwaptionEngine(ql.HullWhite(desk.discount, 0.01, 0.02), vols=flat())
    exercise, expected = (
        ql.EuropeanExercise(desk.start),
        market_price(swap, desk.start, desk.discount, engine.vols),
    )
    assert engine.calculate(ql.Swaption(swap, exercise)).npv == pytest.approx(expected, rel=1e-9)
    # With a fee it is fitted to a yearly rate, whose vol is 2.5% more than a week's.
    with_fee = MultiLegOption([swap.fixedLeg(), swap.overnightLeg()], [True, False], exercise, fees=1e-6)
    assert engine.calculate(with_fee).npv == pytest.approx(expected / 1.025, rel=0.01)


@pytest.mark.parametrize(
    ("vol", "kind", "cure"),
    [(0.008, ql.ShiftedLognormal, "its type to be ql.Normal"), (0.00008, ql.Normal, "75 bp is 0.0075")],
)
def test_vols_of_the_wrong_type_or_unit_draw_a_warning(vol, kind, cure):
    desk = VolDesk()
    engine = FgtSwaptionEngine(desk.hull_white, vols=flat(vol, kind))
    with pytest.warns(UserWarning, match=f"wrong unit or type.*{cure}"):
        engine.calculate(desk.swaption())
    with pytest.warns(UserWarning, match=f"^trade 0: .*{cure}"):
        price_book([desk.swaption()], engine)


def test_a_negative_variance_gives_the_nearest_fit_and_a_warning():
    desk = VolDesk()
    swaption, vols = desk.swaption(), [0.008, 0.012, 0.007, 0.009]
    dates, tenors = list(swaption.exercise().dates()), [ql.Period("1Y"), ql.Period("10Y")]
    rows = ql.Matrix([[vol, vol] for vol in vols])
    matrix = ql.SwaptionVolatilityMatrix(
        desk.today, TARGET, ql.Following, dates, tenors, rows, A365, False, ql.Normal
    )
    engine = FgtSwaptionEngine(ql.HullWhite(desk.discount, 1e-6, 0.01), vols=matrix)
    with pytest.warns(
        UserWarning, match=f"{dates[1].ISO()}, {dates[2].ISO()} would need a negative variance"
    ):
        report = engine.calculate(swaption).calibration
    assert report.model_vols[[0, 3]] == pytest.approx([0.008, 0.009], rel=1e-9)
    # With no reversion the two get one total variance between their own, and their price errors nearly cancel.
    second, third = (report.model_vols[k] ** 2 * (dates[k] - desk.today) for k in (1, 2))
    assert third == pytest.approx(second, rel=0.02)
    gaps = report.model_prices - report.market_prices
    assert gaps[1] < 0 < gaps[2] and gaps[1] == pytest.approx(-gaps[2], rel=0.3)
    assert "negative variance" in report.notes[0]


def test_a_piece_with_no_volatility_is_scaled_like_any_other():
    desk = VolDesk()
    swaption, vols, steps = desk.swaption(), desk.matrix(), list(desk.exercise().dates())[:2]
    expected = FgtSwaptionEngine(desk.hull_white, vols=vols).calculate(swaption).npv
    for volatilities in ([0.0, 0.01, 0.01], [0.01, 0.0, 1e-4]):
        model = GaussianModel(desk.discount, [0.05], [volatilities], step_dates=steps)
        assert FgtSwaptionEngine(model, vols=vols).calculate(swaption).npv == pytest.approx(
            expected, abs=1e-10
        )


class Pickling(ThreadPoolExecutor):
    """Sends work and results as a pool of processes would."""

    def submit(self, function, *arguments):
        sent = dumps((function, arguments))
        return super().submit(lambda: loads(dumps((work := loads(sent))[0](*work[1]))))


def test_a_book_is_refitted_for_each_trade_and_scenario():
    desk = VolDesk()
    engine, quote = FgtSwaptionEngine(desk.hull_white, vols=desk.cube()), desk.vol_quotes[4]
    swap = desk.swap()
    trades = [desk.trade(name) for name in ("swaption", "amortiser", "bond", "floored")]
    scenarios = [{quote: 0.0085}, {desk.shift: 0.01}, {quote: 0.015}]
    with (
        Pickling(1) as executor,
        pytest.warns(UserWarning, match="^trade 0 in scenario 2: .*negative") as caught,
    ):
        book = price_book([*trades, swap], engine, executor, scenarios=scenarios)
    assert len(caught) == 1 and book[4].calibration is None
    assert loads(dumps(book))[1].npv == book.npvs[1]
    assert book[1].calibration.parameters == pytest.approx(engine.calculate(trades[1]).calibration.parameters)
    for scenario, npvs in zip(scenarios[:2], book.scenario_npvs, strict=False):
        ((moved, value),), base = scenario.items(), next(iter(scenario)).value()
        moved.setValue(value)
        alone = [
            engine_for(trade, desk.hull_white, vols=engine.vols).calculate(trade).npv for trade in trades
        ]
        assert npvs[:4] == pytest.approx(alone, abs=1e-12)
        moved.setValue(base)


def test_the_markets_swaptions_are_on_the_discount_curve_and_carry_no_spread():
    desk = VolDesk()
    vols, swaption, oas = desk.matrix(), desk.swaption(), ql.QuoteHandle(ql.SimpleQuote(0.02))
    curve = ql.YieldTermStructureHandle(ql.FlatForward(desk.today, 0.01, A365))
    for spread in (None, oas):
        engine = FgtSwaptionEngine(desk.g2, vols=vols, discount_curve=curve, oas=spread)
        fitted = FgtSwaptionEngine(engine.calculate(swaption).calibration.model, discount_curve=curve)
        expected = market_prices(desk, swaption, vols, curve)
        assert fitted.calculate(swaption).european_values == pytest.approx(expected, abs=1e-8, rel=0)


def test_a_bonds_spread_measures_refit_at_each_spread():
    desk = VolDesk(basis=None)
    vols, bond, oas = desk.cube(), desk.bond(coupon=0.05), ql.QuoteHandle(ql.SimpleQuote(0.02))
    spreaded = FgtCallableBondEngine(desk.hull_white, vols=vols, oas=oas).calculate(bond)
    assert spreaded.calibration.strikes == pytest.approx([0.05 - 0.02 * 1.04] * 5, abs=2e-4)
    bond.setPricingEngine(FgtCallableBondEngine(desk.hull_white, vols=vols))
    conventions = desk.discount, A365, ql.Continuous, ql.NoFrequency
    assert bond.cleanPriceOAS(0.02, *conventions) == pytest.approx(spreaded.npv, abs=1e-9)
    assert bond.OAS(spreaded.npv, *conventions) == pytest.approx(0.02, abs=1e-8)


def test_compare_gives_the_other_engines_the_fitted_model():
    desk = VolDesk(basis=None)
    swaption, vols = desk.swaption(years=3), flat(0.012)
    for model, name in ((desk.hull_white, "Gaussian1dSwaptionEngine"), (desk.g2, "MonteCarloSwaptionEngine")):
        ours, other = compare(swaption, model, vols=vols)
        assert other.engine == name and other.price == pytest.approx(ours.price, rel=0.01)
        swaption.setPricingEngine(FgtSwaptionEngine(model, vols=vols))
        assert compare(swaption, model, [])[0].price == ours.price == swaption.NPV()
    paper = FgtSwaptionEngine(desk.g2, vols=vols, scheme=PaperScheme(intervals=80)).calculate(swaption)
    assert paper.npv == pytest.approx(ours.price, rel=1e-2) and paper.calibration.converged


def test_exposure_of_one_trade_is_under_its_own_fit():
    desk = VolDesk()
    engine, dates = FgtSwaptionEngine(desk.hull_white, vols=desk.cube()), [desk.start + 100, desk.start + 500]
    own = engine.calculate(option := desk.swaption())
    found, plain = (
        exposure(option, e, dates, 500) for e in (engine, FgtSwaptionEngine(own.calibration.model))
    )
    assert found.npv == own.npv
    assert found.epe == pytest.approx(plain.epe, rel=1e-12)
    # A swap's exposure on a reset date is a swaption's price, whatever vols the model came with.
    vols, swap = desk.matrix(), desk.swap(strike=0.03)
    engine = FgtSwaptionEngine(ql.HullWhite(desk.discount, 0.05, 0.02), vols=vols)
    found = exposure(swap, engine, [desk.start - 3], 20_000)
    assert found.epe[0] == pytest.approx(market_price(swap, desk.start - 3, desk.discount, vols), rel=0.03)


def test_bad_input():
    desk = VolDesk()
    swaption, narrow = desk.swaption(years=31), desk.matrix()
    narrow.disableExtrapolation()

    def price(vols, model=desk.hull_white, **settings):
        return FgtSwaptionEngine(model, vols=vols, **settings).calculate(swaption)

    for message, call in {
        "`vols` must be a ql.Swaption": lambda: price(0.008),
        "`strike` must be": lambda: price(flat(), strike=0.03),
        "give `vols` as well": lambda: price(None, strike="atm"),
        "`vols` is empty": lambda: price(ql.SwaptionVolatilityStructureHandle()),
        "does not reach.*enableExtrapolation": lambda: price(narrow),
        "vol of 80 .*0.01 for": lambda: price(flat(80.0)),
        "vol of 20 .*0.2 for": lambda: price(flat(20.0, ql.ShiftedLognormal)),
        "vol of 0 ": lambda: price(flat(0.0)),
        "vol of nan ": lambda: price(flat(float("nan"))),
        "volatilities that are not zero": lambda: price(flat(), GaussianModel(desk.discount, [0.1], [0.0])),
    }.items():
        with pytest.raises(FgtError, match=message):
            call()
    desk.shift.setValue(-0.04)
    with pytest.raises(FgtError, match="not above the floor"):
        price(flat(0.2, ql.ShiftedLognormal))
    terms = ql.QuoteHandle(ql.SimpleQuote(0.2)), desk.euribor, ql.Period("1Y"), THIRTY, THIRTY, desk.discount
    helper = ql.SwaptionHelper(ql.Period("1Y"), ql.Period("2Y"), *terms)
    with pytest.raises(FgtError, match="without `vols`"):
        helper.setPricingEngine(FgtSwaptionEngine(desk.g2, vols=flat()))
