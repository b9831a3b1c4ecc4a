"""What a script written for one of QuantLib's engines meets: its old arguments, its units and its baskets."""

import re
import warnings

import pytest
import QuantLib as ql
from scipy.optimize import minimize_scalar

from ql_fgt import FgtCallableBondEngine, FgtError, FgtSwaptionEngine, GaussianModel
from ql_fgt._plugin.binding import engine_of
from tests.support.calibration_market import Market, with_fgt
from tests.support.desk import TARGET, Desk, price, quotes
from tests.support.reference_cases import A365

GRID = (64, 7.0, True, False)
OLD_CALLS = [
    (lambda curve: (50,), {}, "(model)"),
    (lambda curve: (6.0, 16), {}, "(model)"),
    (lambda curve: (50, curve), {}, "(model)"),  # a tree ignores this curve
    (lambda curve: (), {"tGrid": 100, "threads": 2}, "(model, threads=...)"),
    (lambda curve: (1e-6,), {}, "(model, tolerance=1e-06)"),
    (lambda curve: (*GRID, curve), {}, "(model, discount_curve=curve)"),
    (lambda curve: (*GRID, ql.QuoteHandle(), curve), {}, "(model, discount_curve=curve)"),
    (lambda curve: (*GRID, *quotes(0.01), curve), {}, "(model, discount_curve=curve, oas=spread)"),
]


@pytest.mark.parametrize("kind", [FgtSwaptionEngine, FgtCallableBondEngine])
def test_old_arguments_are_told_what_to_write(kind):
    desk = Desk()
    for arguments, keywords, advice in OLD_CALLS:
        with pytest.raises(FgtError, match=re.escape(f"write {kind.__name__}{advice}.")):
            kind(desk.g2, *arguments(desk.discount), **keywords)
    with pytest.raises(TypeError, match=r"no keyword `discountCurve`.*discount_curve=curve"):
        kind(model=desk.g2, discountCurve=desk.discount)


def european(desk):
    return ql.Swaption(desk.swap(years=1), ql.EuropeanExercise(desk.start))


@pytest.mark.parametrize(
    "build",
    [
        lambda desk: ql.HullWhite(desk.discount, 0.05, 0.9),
        lambda desk: ql.G2(desk.discount, 0.5, 0.9, 0.05, 0.008, -0.7),
        lambda desk: ql.Gsr(desk.discount, [desk.start - 30], quotes(0.009, 0.3), quotes(0.0)),
    ],
)
def test_percent_slips_warn_once_at_the_callers_line(build):
    desk = Desk()
    engine = FgtSwaptionEngine(build(desk))
    with pytest.warns(UserWarning, match="90 bp is 0.009") as caught:
        engine.calculate(european(desk))
        engine.calculate(european(desk))
    assert [warning.filename for warning in caught] == [__file__]


def test_no_false_alarm_on_fitted_volatilities_or_in_trials():
    desk, market = Desk(), Market()
    model, swaption = desk.hull_white, european(desk)
    swaption.setPricingEngine(FgtSwaptionEngine(model))

    def gap(volatility):
        model.setParams([0.05, volatility])
        return swaption.NPV() - 0.01

    with warnings.catch_warnings(action="error"):
        price(swaption, ql.G2(desk.discount, 0.06302, 0.14816, 0.05802, 0.15197, -1.0))
        price(swaption, ql.HullWhite(desk.discount, 2.0, 0.3))
        minimize_scalar(lambda x: gap(x) ** 2, bounds=(0.001, 0.9), options={"maxiter": 3})
        ql.Brent().solve(gap, 1e-4, 0.5, 0.001, 0.9)
        model.setParams([0.05, 0.3])
        model.calibrate(
            with_fgt([market.swaption(2, 3)] * 2, model),
            ql.Simplex(0.1),
            ql.EndCriteria(9, 5, 1e-8, 1e-8, 1e-8),
        )


def amortiser(desk):
    nominals = [1.0, 0.8, 0.5, 0.3]
    fixed = desk.schedule("1Y"), [0.03] * 4, A365
    floating = desk.schedule("6M"), desk.euribor, [1.0] * 8, [0.0] * 8, ql.Actual360()
    swap = ql.NonstandardSwap(
        ql.Swap.Payer, nominals, [n for n in nominals for _ in range(2)], *fixed, *floating
    )
    return ql.NonstandardSwaption(swap, desk.exercise(3))


class BasketDesk(Desk):
    def __init__(self):
        super().__init__()
        self.option = amortiser(self)
        self.index = ql.EuriborSwapIsdaFixA(ql.Period("10Y"), self.forecast, self.discount)
        self.vols = ql.ConstantSwaptionVolatility(0, TARGET, ql.Following, 0.2, A365)

    def basket(self, engine, kind):
        self.option.setPricingEngine(engine)
        helpers = map(ql.as_swaption_helper, self.option.calibrationBasket(self.index, self.vols, kind))
        return [(h.swaptionMaturityDate(), h.swaptionNominal(), h.swaptionStrike()) for h in helpers]


@pytest.mark.parametrize("kind", ["Naive", "MaturityStrikeByDeltaGamma"])
def test_calibration_basket_is_quantlibs(kind):
    desk = BasketDesk()
    oas, gsr = quotes(0.01)[0], ql.Gsr(desk.discount, [], quotes(0.008), quotes(0.05))
    expected = desk.basket(ql.Gaussian1dNonstandardSwaptionEngine(gsr, *GRID, oas, desk.forecast), kind)
    stepped = GaussianModel(desk.discount, [0.05], [[0.02, 0.008]], step_dates=[desk.today - 1])
    for model in (gsr, desk.hull_white, stepped, *[desk.g2] * (kind == "Naive")):
        engine = FgtSwaptionEngine(model, discount_curve=desk.forecast, oas=oas)
        assert desk.basket(engine, kind) == expected
        assert engine_of(desk.option) is engine


def test_a_matched_basket_is_refused_for_two_factors():
    desk = BasketDesk()
    with pytest.raises(FgtError, match='ask for "Naive"'):
        desk.basket(FgtSwaptionEngine(desk.g2), "MaturityStrikeByDeltaGamma")
