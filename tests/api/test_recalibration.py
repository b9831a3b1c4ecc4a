"""`risk` through a model's fit, against moving the market, fitting again and pricing again."""

import warnings
import weakref

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import FgtError, FgtSwaptionEngine, GaussianModel, calibrate, risk
from tests.support.calibration_market import ERROR_TYPES, IMPLIED, Market, quoted_by, textbook_basket
from tests.support.differences import assert_close
from tests.support.dollar_desk import DollarDesk
from tests.support.quoted_matrix import QuotedMatrix
from tests.support.reference_cases import PAYER, vanilla


class Refit:
    """A fitted model, and a trade's price after fitting it again."""

    def __init__(self, model, helpers, trade, discount_curve=None, **settings):
        self.model, self.helpers, self.trade, self.settings = model, helpers, trade, settings
        self.engine = FgtSwaptionEngine(model, tolerance=1e-10, discount_curve=discount_curve)
        start = list(model.params())
        self.report = calibrate(model, helpers, discount_curve=discount_curve, **settings)
        self._start = start if "penalty" in settings else list(model.params())
        self._discount_curve = discount_curve

    def risk(self, quotes=(), **settings):
        return risk(self.trade, self.engine, quotes, helpers=self.helpers, **self.settings, **settings)

    def price(self, move=lambda: None):
        self.model.setParams(ql.Array(self._start))
        move()
        calibrate(self.model, self.helpers, restarts=0, discount_curve=self._discount_curve, **self.settings)
        return self.engine.calculate(self.trade).npv

    def either_side(self, quote, step):
        value = quote.value()
        prices = [self.price(lambda move=move: quote.setValue(value + move)) for move in (-step, step)]
        quote.setValue(value)
        return prices

    def slope(self, quote, step=5e-6):
        down, up = self.either_side(quote, step)
        return (up - down) / (2 * step)


def swaptions_under_g2(market):
    return Refit(ql.G2(market.discount), market.europeans(), market.bermudan(), vols=market.vols)


def helpers_of_every_kind(market):
    helpers = [market.helper(1, 5), market.helper(5, 1), market.helper(2, 1, 0.03), market.cap(3)]
    helpers.append(market.helper(10, 1, 0.02, IMPLIED))
    return Refit(ql.HullWhite(market.discount), helpers, market.bermudan(), weights=[1, 2, 1, 1, 900])


def a_penalty(market):
    model = ql.G2(market.discount, 0.5, 0.006, 0.03, 0.008, -0.6)
    return Refit(model, market.europeans(strike=0.025), market.bermudan(), vols=market.vols, penalty=0.02)


def a_cube_and_a_discount_curve(market):
    swaptions, settings = market.europeans((1, 5), 0.035), {"vols": market.cube(), "error_type": IMPLIED}
    return Refit(ql.HullWhite(market.forecast), swaptions, market.bermudan(), market.discount, **settings)


def piecewise_vols(market):
    model = GaussianModel(
        market.discount, [0.03], [[0.01] * 3], step_dates=[market.today + 366, market.today + 731]
    )
    swaptions = [market.european(expiry, tenor, 0.027) for expiry, tenor in ((1, 5), (2, 5), (5, 1))]
    return Refit(model, swaptions, market.bermudan(), vols=market.vols, fixed=["reversion"])


@pytest.mark.parametrize(
    ("fit", "terms"),
    [
        (swaptions_under_g2, {}),
        (swaptions_under_g2, {"shift": 0.02}),
        (helpers_of_every_kind, {}),
        (a_penalty, {}),
        (a_cube_and_a_discount_curve, {}),
        (piecewise_vols, {}),
    ],
)
def test_every_figure_includes_the_refit(fit, terms):
    market = QuotedMatrix(**terms)
    refit = fit(market)
    rates, vols = [market.short, market.long, market.basis], [market.cells[1, 5], market.cells[5, 1]]
    params, result = list(refit.model.params()), refit.risk([*rates, *vols], recalibrate=True)
    assert list(refit.model.params()) == params and result.notes == ()
    assert abs(refit.risk().delta / result.delta - 1) > 1e-3

    assert_close(result.quote_deltas[:3], [refit.slope(quote) for quote in rates], 1e-4)
    assert_close(result.quote_deltas[3:], [refit.slope(quote) for quote in vols], 1e-4)
    assert result.delta == pytest.approx(refit.slope(market.level), rel=1e-4)
    down, up = refit.either_side(market.level, 1e-4)
    assert result.gamma == pytest.approx((down + up - 2 * refit.price()) / 1e-8, rel=1e-3)
    ql.Settings.instance().evaluationDate = market.today + 1
    assert result.theta == pytest.approx(refit.price() - result.npv, rel=1e-4)


def test_theta_on_curves_with_a_date_of_their_own():
    """They age along their forwards, so a flat one gives what it would if it moved with the evaluation date."""
    thetas = []
    for dated in (False, True):
        market = QuotedMatrix(dated=dated)
        market.short.setValue(market.long.value())
        thetas.append(piecewise_vols(market).risk(recalibrate=True).theta)
    assert thetas[1] == pytest.approx(thetas[0], rel=1e-5)


def test_a_fixed_parameter_that_follows_a_quote():
    market, reversion = QuotedMatrix(), ql.SimpleQuote(0.03)
    model = ql.Gsr(market.discount, [], [ql.QuoteHandle(ql.SimpleQuote(0.01))], [ql.QuoteHandle(reversion)])
    refit = Refit(model, market.europeans((1, 5)), market.bermudan(), vols=market.vols, fixed=["reversion"])
    result = refit.risk([reversion], recalibrate=True)
    expected = refit.slope(reversion, 1e-4)
    assert [result.quote_deltas[0], result.parameter_sensitivities[0]] == pytest.approx(
        [expected] * 2, rel=1e-4
    )


def test_a_book_on_a_bootstrapped_curve_and_a_whole_matrix():
    desk = DollarDesk()
    book = [desk.bermudan(7, 2), (desk.swap(5), -0.5)]
    refit = Refit(desk.model, desk.europeans((1, 3, 5), (1, 5)), book[0], vols=desk.vols, penalty=0.01)
    quotes = {"SOFR 5Y": desk.rates["SOFR 5Y"], "SOFR 7Y": desk.rates["SOFR 7Y"]} | desk.vol_quotes
    result = risk(book, refit.engine, quotes, helpers=refit.helpers, recalibrate=True, **refit.settings)
    deltas = dict(zip(result.quote_names, result[0].quote_deltas, strict=True))
    names = ["SOFR 5Y", "SOFR 7Y", "3Y x 5Y", "5Y x 1Y"]
    assert_close([deltas[name] for name in names], [refit.slope(quotes[name]) for name in names], 1e-4)
    assert result.vega_names[3] == "3y x 5y"
    assert result.vegas.sum() == pytest.approx(result.quote_deltas[2:].sum(), rel=1e-6)
    alone = risk(book[1], refit.engine)
    assert (result[1].delta, result[1].gamma, result[1].theta) == pytest.approx(
        (alone.delta, alone.gamma, alone.theta)
    )


def test_a_result_does_not_keep_the_model_alive():
    """A model that lingers follows the evaluation date, and raises on a date that its curve cannot serve."""
    market = QuotedMatrix()
    model, swaptions = ql.HullWhite(market.discount), market.europeans((1, 5))
    calibrate(model, swaptions, vols=market.vols)
    settings = {"helpers": swaptions, "vols": market.vols, "recalibrate": True}
    result = risk(market.bermudan(), FgtSwaptionEngine(model), [market.level], **settings)
    gone = weakref.ref(model)
    del model
    assert gone() is None and np.isfinite([result.gamma, result.theta]).all()


def test_the_textbook_basket():
    curve, helpers, bermudan = textbook_basket()
    refit = Refit(ql.G2(curve), helpers, bermudan)
    assert refit.report.converged and refit.report.parameters[0] <= 20
    assert_close(refit.risk().vegas, [refit.slope(helper.quote) for helper in helpers], 1e-4)
    assert calibrate(ql.G2(curve), helpers, bounds={"reversion": (1e-3, None)}).rmse == refit.report.rmse


def test_large_vols_that_offset_each_other():
    market = Market()
    helpers = [market.swaption(e, t, 0.006 * e**0.2 / t**0.15) for e in (1, 3, 10) for t in (1, 5, 10)]
    refit = Refit(
        ql.G2(market.discount), helpers, vanilla(PAYER, market.today + 367, 5, "1Y", 0.027, market.index)
    )
    assert refit.report.parameters[1] > 0.2
    assert_close(refit.risk().vegas[:4], [refit.slope(helper.quote) for helper in helpers[:4]], 1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_whatever_calibrate_returns_risk_takes(seed):
    """Too few helpers, repeated ones, wild quotes, quotes that one factor explains, and searches cut short."""
    rng, market = np.random.default_rng(seed), Market()
    cells = [rng.choice([1, 2, 5, 10], 2).tolist() for _ in range(rng.integers(1, 7))] * rng.integers(1, 3)
    error, noise = ERROR_TYPES[seed % 3], rng.choice([0.01, 0.3])
    helpers = [market.swaption(*cell, 0.007 * np.exp(noise * rng.normal()), error) for cell in cells]
    if seed % 4 == 0:
        quoted_by(helpers, ql.HullWhite(market.discount, 0.05, 0.008))
    model = market.gsr([1, 2, 5], [0.01] * 4) if seed % 4 == 1 else ql.G2(market.discount)
    settings = [{}, {"fixed": ["reversion"]}, {"bounds": {"volatility": (None, 0.012)}}][rng.integers(3)]
    report = calibrate(model, helpers, max_evaluations=4 if seed % 5 == 4 else 500, **settings)
    trade = vanilla(PAYER, market.today + 367, 3, "1Y", 0.027, market.index)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = risk(trade, FgtSwaptionEngine(model), helpers=helpers, recalibrate=True, **settings)
    assert np.isfinite([*result.vegas, result.delta, result.gamma, result.theta]).all()
    assert any("stalled" in str(warning.message) for warning in caught) != report.converged


def test_a_fit_that_a_small_move_upsets_has_a_note():
    market = Market()
    helpers = [market.swaption(5, tenor) for tenor in (1, 2, 3, 5, 7, 10)]
    quoted_by(helpers, ql.G2(market.discount, 1.0, 0.003, 0.012, 0.004, 0.5))
    trade = vanilla(PAYER, market.today + 367, 3, "1Y", 0.027, market.index)
    for settings, noted in (({}, True), ({"penalty": 0.01}, False)):
        notes = Refit(ql.G2(market.discount), helpers, trade, **settings).risk().notes
        assert any("small moves only" in note for note in notes) == noted


def test_an_undetermined_fit_warns_and_still_hedges_its_own_helpers():
    market = QuotedMatrix()
    swaptions = [market.european(2, 5), market.european(10, 10)]
    refit = Refit(ql.G2(market.discount), swaptions, swaptions[0], vols=market.vols)
    with pytest.warns(UserWarning, match="undetermined"):
        vegas = refit.risk().vegas
    swaptions[0].setPricingEngine(
        ql.BachelierSwaptionEngine(market.discount, ql.SwaptionVolatilityStructureHandle(market.vols))
    )
    assert_close(vegas, [swaptions[0].vega(), 0.0])


def test_settings_that_do_not_describe_the_fit_are_refused():
    market = QuotedMatrix()
    refit = a_penalty(market)
    with pytest.raises(FgtError, match="need `helpers`"):
        risk(refit.trade, refit.engine, recalibrate=True)
    for penalty in (0.0, 0.05):
        with pytest.raises(FgtError, match="not at the best fit"):
            risk(refit.trade, refit.engine, helpers=refit.helpers, vols=market.vols, penalty=penalty)
    market.cells[5, 5].setValue(0.009)
    with pytest.raises(FgtError, match="not at the best fit"):
        refit.risk()
    refit.model.setParams(ql.Array([0.5, 0.006, 0.03, 0.008, -0.6]))
    with pytest.raises(FgtError, match="set its starting parameters"):
        refit.risk()
