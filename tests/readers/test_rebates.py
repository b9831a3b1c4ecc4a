"""Rebates count in everything that takes an exercise, on their own payment dates."""

import gc
import subprocess
import sys
import warnings

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import FgtSwaptionEngine, MultiLegOption, coterminal_helpers, exposure, price_asset_option
from tests.support.desk import TARGET, THIRTY, Desk, price, quotes
from tests.support.reference_cases import A365, PAYER

REBATES = [0.004, -0.003, 0.0, 0.01]


def gsr(desk):
    return ql.Gsr(desk.discount, [], quotes(0.01), quotes(0.05))


def quantlibs_price(swaption, model):
    swaption.setPricingEngine(ql.Gaussian1dNonstandardSwaptionEngine(model, 256, 8.0))
    return swaption.NPV()


def bond_call(desk):
    """As QuantLib's Gaussian1d example writes it: the call price is a rebate of -1."""
    fixed = [1.0] * 4, [0.0] * 8, desk.schedule("1Y"), [0.027] * 4, THIRTY
    floating = desk.schedule("6M"), desk.euribor, [1.0] * 8, [0.0] * 8, ql.Actual360()
    legs = ql.NonstandardSwap(-PAYER, *fixed, *floating, False, True)
    return ql.NonstandardSwaption(legs, ql.RebatedExercise(desk.exercise(), [-1.0] * 4, 2, TARGET))


def test_a_bonds_call_written_with_rebates():
    desk = Desk()
    assert price(bond_call(desk), gsr(desk)) == pytest.approx(
        quantlibs_price(bond_call(desk), gsr(desk)), abs=2e-6
    )


def test_every_instrument_counts_rebates_that_are_paid_much_later():
    desk = Desk(basis=None)
    ql.IborCoupon.createIndexedCoupons()  # as QuantLib's Gaussian1d engines take them to be
    swap, model = desk.swap(), gsr(desk)
    rebated = ql.RebatedExercise(desk.exercise(), REBATES, 200, TARGET)
    nonstandard = ql.NonstandardSwaption(as_nonstandard(desk), rebated)
    expected = quantlibs_price(nonstandard, model)
    options = (
        nonstandard,
        ql.Swaption(swap, rebated),
        MultiLegOption([swap.leg(0), swap.leg(1)], [True, False], rebated),
    )
    assert [price(option, model) for option in options] == pytest.approx([expected] * 3, abs=3e-6)
    assert abs(price(desk.swaption(), model) - expected) > 1e-3


def as_nonstandard(desk):
    fixed = [1.0] * 4, [1.0] * 8, desk.schedule("1Y"), [0.027] * 4, THIRTY
    floating = desk.schedule("6M"), desk.euribor, [1.0] * 8, [0.0] * 8, ql.Actual360()
    return ql.NonstandardSwap(PAYER, *fixed, *floating)


def test_rebates_add_to_fees_and_the_better_of_two_on_one_day_counts():
    desk = Desk()
    swap, dates = desk.swap(), list(desk.exercise().dates())
    legs = [swap.leg(0), swap.leg(1)], [True, False]
    rebated = ql.RebatedExercise(ql.BermudanExercise([dates[0], *dates]), [REBATES[0], -1.0, *REBATES[1:]])
    as_fees = MultiLegOption(*legs, desk.exercise(), fees=[0.002 - rebate for rebate in REBATES])
    both = MultiLegOption(*legs, rebated, fees=0.002)
    assert price(both, desk.hull_white) == pytest.approx(price(as_fees, desk.hull_white), abs=1e-10)


def test_rebates_outlive_their_proxy_and_never_pass_to_another_exercise():
    desk = Desk()
    plain = price(desk.swaption(), desk.hull_white)
    kept = ql.RebatedExercise(desk.exercise(), REBATES)
    expected = price(ql.Swaption(desk.swap(), kept), desk.hull_white)
    fetched = ql.Swaption(desk.swap(), ql.RebatedExercise(desk.exercise(), REBATES)).exercise()
    gc.collect()
    assert type(fetched) is ql.Exercise
    for _ in range(20):  # these free their addresses for the next
        ql.RebatedExercise(desk.exercise(), [1.0] * 4)
        assert price(desk.swaption(), desk.hull_white) == plain
    assert price(ql.Swaption(desk.swap(), fetched), desk.hull_white) == expected != plain


@pytest.mark.parametrize("kind", [ql.EuropeanExercise, lambda date: ql.AmericanExercise(date, date + 365)])
def test_quantlib_builds_rebates_on_bermudan_exercise_only(kind):
    """The readers rely on it: an American right has no one payment date for each rebate."""
    exercise = kind(Desk().start)
    with pytest.raises(RuntimeError, match="bermudan"):
        ql.RebatedExercise(exercise, [0.1] * len(exercise.dates()))


BEFORE_IMPORT = """
import warnings, QuantLib as ql
ql.Settings.instance().evaluationDate = today = ql.Date(16, 6, 2025)
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
swap = ql.MakeVanillaSwap(ql.Period("2Y"), ql.Euribor6M(curve), 0.03, ql.Period("1Y"))
plain = ql.BermudanExercise([swap.startDate()])
options = [ql.Swaption(swap, exercise) for exercise in (plain, ql.RebatedExercise(plain, [0.1]))]
from ql_fgt._readers.models import model_reader
from ql_fgt._readers.trades.reading import read_contract
for option in options:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read_contract(option, model_reader(ql.HullWhite(curve)))
    print(["rebates are hidden" in str(warning.message) for warning in caught])
"""


def test_only_a_rebated_exercise_from_before_the_import_draws_a_warning():
    run = subprocess.run([sys.executable, "-c", BEFORE_IMPORT], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["[]", "[True]"]


def test_a_rebate_lowers_the_strike_of_an_option_on_an_asset():
    desk = Desk()
    date, paid = desk.start, TARGET.advance(desk.start, 100, ql.Days)
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(desk.today, TARGET, 0.2, A365))
    asset = ql.BlackScholesProcess(*quotes(100.0), desk.discount, volatility)
    rebated = ql.RebatedExercise(ql.BermudanExercise([date]), [5.0], 100, TARGET)
    discount, deviation = desk.discount.discount(date), 0.2 * A365.yearFraction(desk.today, date) ** 0.5
    strike = 100 - 5 * desk.discount.discount(paid) / discount
    expected = ql.blackFormula(ql.Option.Call, strike, 100 / discount, deviation, discount)
    assert price_asset_option(lambda s: s - 100, asset, rebated).npv == pytest.approx(expected, abs=1e-3)
    ql.Settings.instance().includeReferenceDateEvents = True
    at_once = ql.RebatedExercise(ql.BermudanExercise([desk.today]), [5.0])
    assert price_asset_option(lambda s: s - 101, asset, at_once).npv == 4.0


def test_helpers_at_the_deal_strike_count_the_rebates():
    desk = Desk(basis=None)
    volatility = ql.ConstantSwaptionVolatility(desk.today, TARGET, ql.Following, 0.008, A365, ql.Normal)

    def strikes(swaption):
        return [helper.swaptionStrike() for helper in coterminal_helpers(swaption, volatility, strike="deal")]

    swap, dates = desk.swap(), desk.exercise().dates()
    annuities = [desk.value(swap.fixedLeg()[first:]) / 0.027 for first in range(4)]
    lower = np.multiply(REBATES, [desk.discount.discount(date) for date in dates]) / annuities
    assert strikes(ql.Swaption(swap, ql.RebatedExercise(desk.exercise(), REBATES))) == pytest.approx(
        0.027 - lower
    )
    # A call at par is a receiver swaption at the coupon.
    assert strikes(bond_call(desk)) == pytest.approx([0.027] * 4, abs=1e-6)


def test_paths_are_paid_the_rebates():
    desk = Desk()
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # its floating leg has no nominal, so no coupon is free
        profile = exposure(bond_call(desk), FgtSwaptionEngine(desk.hull_white), [desk.start + 2000], 4000)
    assert profile.cash_paid[-1] == pytest.approx(profile.npv, abs=1e-3)
