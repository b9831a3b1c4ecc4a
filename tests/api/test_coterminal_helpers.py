"""`coterminal_helpers`."""

import pytest
import QuantLib as ql

from ql_fgt import FgtError, FgtSwaptionEngine, GaussianModel, MultiLegOption, calibrate, coterminal_helpers
from ql_fgt._readers.releases import exercise_of
from tests.support.calibration_market import PRICE, Market, with_fgt
from tests.support.reference_cases import A365, CASES, PAYER, vanilla
from tests.support.vol_desk import VolDesk, engine_for


def flat(vol=0.008, kind=ql.Normal, shift=0.0, day_counter=A365):
    return ql.ConstantSwaptionVolatility(0, ql.TARGET(), ql.Following, vol, day_counter, kind, shift)


def bermudan(market, spread=0.0):
    return vanilla(PAYER, ql.Date(18, 6, 2025), 4, "1Y", 0.03, market.index, 2, 1, spread)


def test_at_the_deals_strike_the_helpers_are_its_europeans():
    market = Market()
    swaption, model = bermudan(market), ql.G2(market.discount)
    swaption.setPricingEngine(FgtSwaptionEngine(model))
    helpers = with_fgt(coterminal_helpers(swaption, flat(), strike="deal"), model)
    assert [helper.swaptionExpiryDate() for helper in helpers] == list(swaption.exercise().dates())
    assert [helper.underlying().startDate() for helper in helpers] == list(
        swaption.underlying().fixedSchedule()
    )[1:-1]
    assert [helper.swaptionStrike() for helper in helpers] == pytest.approx([0.03] * 3)
    europeans = FgtSwaptionEngine(model).calculate(swaption).european_values
    assert [helper.modelValue() for helper in helpers] == pytest.approx(list(europeans), abs=1e-8)


def test_a_spread_comes_off_the_strike():
    market = Market()
    helpers = coterminal_helpers(bermudan(market, spread=0.002), flat(), strike="deal")
    assert [helper.swaptionStrike() for helper in helpers] == pytest.approx(
        [0.03 - 0.002 * 365 / 360] * 3, abs=2e-5
    )


@pytest.mark.parametrize("strike", ["atm", "deal"])
@pytest.mark.parametrize("kind", [ql.Normal, ql.ShiftedLognormal])
def test_market_values_are_those_of_quantlibs_engines_on_the_structure(kind, strike):
    market, normal = Market(), kind == ql.Normal
    periods = [ql.Period("1Y"), ql.Period("5Y")]
    vols = ql.Matrix(
        [[(1 if normal else 25) * vol for vol in row] for row in ((0.007, 0.009), (0.008, 0.006))]
    )
    shifts = ql.Matrix(2, 2, 0.0 if normal else 0.02)
    matrix = ql.SwaptionVolatilityMatrix(
        ql.TARGET(), ql.Following, periods, periods, vols, ql.Actual360(), True, kind, shifts
    )
    matrix.enableExtrapolation()
    structure = ql.SwaptionVolatilityStructureHandle(matrix)
    engine = (ql.BachelierSwaptionEngine if normal else ql.BlackSwaptionEngine)(market.discount, structure)
    settings = {"strike": strike, "discount_curve": market.discount, "error_type": PRICE}
    for helper in coterminal_helpers(bermudan(market), structure, **settings):
        european = ql.Swaption(helper.underlying(), ql.EuropeanExercise(helper.swaptionExpiryDate()))
        european.setPricingEngine(engine)
        assert helper.marketValue() == pytest.approx(european.NPV(), rel=1e-12)


@pytest.mark.parametrize("case", ["sofr_10y", "amortising", "paper_2019", "negative_rates"])
def test_a_piecewise_model_fits_the_basket_of_a_reference_trade(case):
    swaption, g2 = CASES[case]()
    helpers = coterminal_helpers(swaption, flat(), strike="deal", discount_curve=g2.termStructure())
    expiries = [helper.swaptionExpiryDate() for helper in helpers]
    assert expiries == list(exercise_of(swaption).dates())
    model = GaussianModel(g2.termStructure(), [0.03], [[0.01] * len(helpers)], step_dates=expiries[:-1])
    report = calibrate(model, helpers, fixed=["reversion"])
    assert report.rmse < 1e-9 and not report.notes


def test_past_and_repeated_dates_and_american_windows():
    market = Market()
    swap = bermudan(market).underlying()
    starts = list(swap.fixedSchedule())

    def expiries(exercise):
        return [
            helper.swaptionExpiryDate() for helper in coterminal_helpers(ql.Swaption(swap, exercise), flat())
        ]

    assert expiries(ql.BermudanExercise([market.today, starts[1] - 7, starts[1] - 2, starts[3] + 9])) == [
        starts[1] - 2
    ]
    assert expiries(ql.AmericanExercise(starts[1] - 9, starts[3] - 7)) == [
        starts[1],
        starts[2],
        starts[3] - 7,
    ]
    with pytest.raises(FgtError, match="no exercise date after today"):
        expiries(ql.EuropeanExercise(market.today))


@pytest.mark.parametrize(
    "arguments",
    [{"swaption": 1}, {"volatility": 0.008}, {"strike": 0.03}, {"discount_curve": 1}, {"error_type": 7}],
)
def test_bad_arguments(arguments):
    with pytest.raises(FgtError, match=f"(?i){next(iter(arguments))}"):
        coterminal_helpers(**{"swaption": bermudan(Market()), "volatility": flat(), **arguments})


@pytest.mark.parametrize("name", ["amortiser", "accreter", "step-up", "bond"])
def test_other_options_get_helpers_that_are_worth_their_europeans(name):
    desk = VolDesk()
    trade = desk.trade(name)
    helpers = with_fgt(coterminal_helpers(trade, flat(), strike="deal", model=desk.g2), desk.g2)
    result = engine_for(trade, desk.g2).calculate(trade)
    nominal = {"accreter": 1.4, "bond": 100.0}.get(name, 1.0)
    assert tuple(helper.swaptionExpiryDate() for helper in helpers) == result.exercise_dates
    for helper, european in zip(helpers, abs(result.european_values) / nominal, strict=True):
        swap = helper.underlying()  # a helper is the option that is out of the money
        intrinsic = abs(desk.value(swap.fixedLeg()) - desk.value(swap.floatingLeg()))
        gap = min(abs(helper.modelValue() + value - european) for value in (0.0, intrinsic))
        assert gap < 0.01 * european


def test_legs_and_bonds_need_no_more_than_a_curve():
    desk = VolDesk()
    swap = desk.swap()
    legs = MultiLegOption([swap.fixedLeg(), swap.floatingLeg()], [True, False], desk.exercise())
    for trade, rate in ((legs, 0.027), (desk.bond(4), 0.03)):
        helpers = coterminal_helpers(trade, flat(), strike="deal", discount_curve=desk.discount)
        assert [helper.swaptionStrike() for helper in helpers] == pytest.approx([rate] * 4)
        assert [len(helper.underlying().fixedLeg()) for helper in helpers] == [4, 3, 2, 1]
    with pytest.raises(FgtError, match="discount_curve"):
        coterminal_helpers(desk.bond(), flat())
    with pytest.raises(FgtError, match="no exercise date"):
        coterminal_helpers(swap, flat())
