"""HullWhite, Gsr and GaussianModel, against QuantLib's engines and against each other."""

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import FgtError, FgtSwaptionEngine, GaussianModel
from ql_fgt._readers.models import model_reader
from tests.support.desk import G2_PARAMS, THIRTY, Desk, price, quotes
from tests.support.reference_cases import A365, CASES, PAYER, RECEIVER

VOLATILITIES = (0.006, 0.011, 0.008)


def step_dates(desk):
    return [desk.today + 500, desk.today + 1111]


def gsr(desk, volatilities=VOLATILITIES, reversions=(0.02, 0.2, -0.05)):
    return ql.Gsr(desk.discount, step_dates(desk), quotes(*volatilities), quotes(*reversions), 6.0)


def gaps_to(instrument, model, engines):
    ours, gaps = price(instrument, model, 1e-10), []
    for engine in engines:
        instrument.setPricingEngine(engine)
        gaps.append(abs(instrument.NPV() - ours))
    return gaps


def test_hull_white_finite_differences_converge_to_our_price():
    swaption, model = CASES["hull_white"]()
    coarse, fine = gaps_to(
        swaption, model, [ql.FdHullWhiteSwaptionEngine(model, n, n, 0, 1e-8) for n in (100, 1000)]
    )
    assert fine < min(5e-8, coarse / 10)


@pytest.mark.parametrize("reversions", [(0.05,), (0.02, 0.2, -0.05)])
def test_gaussian1d_converges_to_our_price(reversions):
    ql.IborCoupon.createIndexedCoupons()  # as these engines assume
    desk = Desk()
    model = gsr(desk, reversions=reversions)
    engines = [ql.Gaussian1dSwaptionEngine(model, points, 8.0) for points in (16, 256)]
    coarse, fine = gaps_to(desk.swaption(), model, engines)
    assert fine < min(1e-6, coarse / 10)


@pytest.mark.parametrize(
    ("side", "nominals", "rates", "exchanges"),
    [
        (PAYER, [1.0, 0.8, 0.5, 0.3], [0.02, 0.025, 0.03, 0.035], False),
        (RECEIVER, [1.03**year for year in range(4)], [0.03] * 4, False),
        (RECEIVER, [1.03**year for year in range(4)], [0.0, 0.0, 0.0, 0.125], False),
        (PAYER, [1.0, 0.8, 0.5, 0.3], [0.03] * 4, True),
    ],
    ids=["amortising step-up", "accreting", "zero coupon", "capital exchanges"],
)
def test_gaussian1d_nonstandard_converges_to_our_price(side, nominals, rates, exchanges):
    ql.IborCoupon.createIndexedCoupons()
    desk = Desk()
    swap = ql.NonstandardSwap(
        *(side, nominals, [n for n in nominals for _ in range(2)], desk.schedule("1Y"), rates, THIRTY),
        *(
            desk.schedule("6M"),
            desk.euribor,
            [1.0, 1.2] * 4,
            [0.001] * 8,
            ql.Actual360(),
            exchanges,
            exchanges,
        ),
    )
    model = gsr(desk)
    engines = [ql.Gaussian1dNonstandardSwaptionEngine(model, points, 8.0) for points in (16, 256)]
    coarse, fine = gaps_to(ql.NonstandardSwaption(swap, desk.exercise()), model, engines)
    assert fine < min(1e-6, coarse / 10)


def test_equal_pieces_give_the_constant_model():
    desk = Desk()
    swaption, steps = desk.swaption(), step_dates(desk)
    one_factor = (
        gsr(desk, [0.008] * 3, [0.05] * 3),
        GaussianModel(desk.discount, [[0.05] * 3], [0.008], step_dates=steps),
    )
    for model in one_factor:
        assert price(swaption, model, 1e-11) == pytest.approx(
            price(swaption, desk.hull_white, 1e-11), abs=2e-11
        )
    for model in (GaussianModel.from_g2(desk.g2), GaussianModel.from_g2(desk.g2, step_dates=steps)):
        assert price(swaption, model, 1e-11) == pytest.approx(price(swaption, desk.g2, 1e-11), abs=2e-11)


def test_three_factors_with_two_alike_give_the_two_factor_price():
    desk = Desk()
    a, sigma, b, eta, rho = G2_PARAMS
    # Two halves with correlation 0.28 add up to 1.6 times either.
    half, cross = eta / 1.6, rho * 0.8
    correlation = [[1, cross, cross], [cross, 1, 0.28], [cross, 0.28, 1]]
    model = GaussianModel(desk.discount, [a, b, b], [sigma, half, half], correlation)
    assert price(desk.swaption(), model) == pytest.approx(price(desk.swaption(), desk.g2), abs=2e-8)


def test_three_factor_price_does_not_depend_on_their_order():
    desk = Desk()
    reversions, volatilities = np.array([1.2, 0.3, 0.02]), np.array([0.012, 0.011, 0.008])
    correlation = np.array([[1, -0.6, 0.1], [-0.6, 1, -0.5], [0.1, -0.5, 1]])
    prices = [
        price(
            desk.swaption(3),
            GaussianModel(desk.discount, reversions[o], volatilities[o], correlation[o][:, o]),
            1e-6,
        )
        for o in ([0, 1, 2], [2, 0, 1])
    ]
    assert prices[0] == pytest.approx(prices[1], abs=2e-6)


@pytest.mark.parametrize("volatilities", [VOLATILITIES, (0.01, 0.01, 0.01), (0.01, 0.02, 0.01)])
def test_gsr_step_dates_are_found_and_its_parameters_kept(volatilities):
    desk = Desk()
    model = gsr(desk, volatilities)
    before, layout = list(model.params()), model_reader(model).parameterisation()
    assert layout.breaks.tolist() == [500 / 365, 1111 / 365]
    assert list(model.params()) == before
    assert layout.model(before).volatility[:, 0].tolist() == list(volatilities)


def test_gsr_price_follows_its_quotes_parameters_and_reference_date():
    desk = Desk(basis=None)
    desk.discount.linkTo(ql.FlatForward(0, ql.NullCalendar(), 0.03, A365))
    quote, swaption = ql.SimpleQuote(0.01), desk.swaption()
    model = ql.Gsr(
        desk.discount, step_dates(desk), [ql.QuoteHandle(quote), *quotes(0.01, 0.01)], quotes(0.05)
    )
    swaption.setPricingEngine(FgtSwaptionEngine(model))

    def agrees_with(*volatilities):
        twin = GaussianModel(desk.discount, [0.05], [volatilities], step_dates=step_dates(desk))
        return swaption.NPV() == price(swaption, twin)

    for volatility in (0.01, 0.012, 0.014):
        quote.setValue(volatility)
        assert agrees_with(volatility, 0.01, 0.01)
    model.setParams([0.05, *VOLATILITIES])
    assert agrees_with(*VOLATILITIES)
    ql.Settings.instance().evaluationDate = desk.today + 200
    assert agrees_with(*VOLATILITIES)


def test_gaussian_model_parameters():
    desk = Desk()
    model, swaption = GaussianModel.from_g2(ql.G2(desk.discount, *G2_PARAMS)), desk.swaption()
    swaption.setPricingEngine(FgtSwaptionEngine(model))
    assert tuple(model.params()) == G2_PARAMS
    before, params = swaption.NPV(), [0.3, 0.01, 0.02, 0.007, 0.2]
    with pytest.raises(FgtError, match="correlation"):
        model.setParams([*params[:4], 1.2])
    assert tuple(model.params()) == G2_PARAMS
    model.setParams(ql.Array(params))
    desk.shift.setValue(0.001)
    assert swaption.NPV() == price(swaption, ql.G2(desk.discount, *params)) != before

    stepped = GaussianModel(
        desk.discount, [0.5, 0.05], [0.009, VOLATILITIES], -0.7, step_dates=step_dates(desk)
    )
    assert tuple(stepped.params()) == (0.5, 0.009, 0.05, *VOLATILITIES, -0.7)
    assert "volatility_1[2]=0.008" in repr(stepped)
