"""The exercise day: values against QuantLib's own and against trades that are booked without today's right."""

import pickle
import warnings

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import (
    CallableNote,
    FgtCallableBondEngine,
    FgtError,
    FgtSwaptionEngine,
    MonteCarloSwaptionEngine,
    MultiLegOption,
    Position,
    exercise_decision,
    price_book,
)
from tests.support.callable_bonds import right
from tests.support.desk import TARGET, THIRTY
from tests.support.exposure_cases import TRADES
from tests.support.reference_cases import A365
from tests.support.releases import buildable
from tests.support.vol_desk import VolDesk, delivered_swap

pytestmark = pytest.mark.filterwarnings("error::ql_fgt.FgtWarning")
CALL, PUT = ql.Callability.Call, ql.Callability.Put


def roll(desk, day, rate=0.03):
    """Move to a day with flat curves, which follow the desk's `shift`."""
    ql.Settings.instance().evaluationDate = day
    for handle, basis in ((desk.discount, 0.0), (desk.forecast, 0.002)):
        flat = ql.YieldTermStructureHandle(ql.FlatForward(day, rate + basis, A365))
        handle.linkTo(ql.ZeroSpreadedTermStructure(flat, ql.QuoteHandle(desk.shift)))


@pytest.mark.parametrize("events", [False, True])
@pytest.mark.parametrize(("side", "strike"), [(1, 0.02), (1, 0.032), (-1, 0.03), (-1, 0.05)])
def test_a_swaptions_right_today(events, side, strike):
    desk = VolDesk()
    swap, (today, *later) = desk.swap(side, strike, nominal=1e6), desk.exercise().dates()
    roll(desk, today)
    ql.Settings.instance().includeReferenceDateEvents = events
    engine = FgtSwaptionEngine(desk.g2)
    swap.setPricingEngine(ql.DiscountingSwapEngine(desk.discount))
    rest = ql.Swaption(swap, ql.BermudanExercise(later))
    found = exercise_decision(ql.Swaption(swap, desk.exercise()), engine)
    assert (found.date, found.is_today, found.owner) == (today, True, "holder")
    assert found.exercise_value == pytest.approx(swap.NPV(), abs=1e-6)
    assert found.hold_value == pytest.approx(engine.calculate(rest).npv, abs=0.02)
    assert found.exercise == (strike in (0.02, 0.05)) == (found.gain > 0) == ("EXERCISE" in str(found))
    assert found.rate == pytest.approx(swap.fairRate(), abs=1e-12)
    desk.shift.setValue(found.break_even_shift)
    assert swap.NPV() == pytest.approx(engine.calculate(rest).npv, abs=0.05)
    assert found.break_even_rate == pytest.approx(swap.fairRate(), abs=1e-12)


@pytest.mark.parametrize("days_before", [0, 1, 200])
@pytest.mark.parametrize(("kind", "coupon"), [(CALL, 0.05), (CALL, 0.035), (PUT, 0.02)])
def test_a_bonds_right_counts_though_settlement_has_passed_it(kind, coupon, days_before):
    desk = VolDesk()
    dates = list(desk.schedule("1Y", 5))
    bond, rest = (desk.bond(coupon=coupon, dates=dates[first:-1], kind=kind) for first in (1, 2))
    roll(desk, dates[1] - days_before)
    engine = FgtCallableBondEngine(desk.hull_white, oas=ql.QuoteHandle(ql.SimpleQuote(0.005)))
    found = exercise_decision(Position(bond, -2.0), engine)
    assert (found.date, found.is_today) == (dates[1], days_before == 0)
    assert (found.owner, found.exercise) == ("issuer" if kind == CALL else "holder", coupon != 0.035)
    assert found.exercise_value == pytest.approx(-200.0, abs=1e-10)

    roll(desk, dates[1])  # on flat curves, the forward rates have come true
    assert found.hold_value == pytest.approx(-2 * engine.calculate(rest).npv, abs=1e-5)
    desk.shift.setValue(found.break_even_shift)
    assert engine.calculate(rest).npv == pytest.approx(100.0, abs=1e-5)
    flows, flat = (
        bond.cashflows(),
        ql.InterestRate(0.035 + found.break_even_shift, A365, ql.Continuous, ql.Annual),
    )
    straight = ql.CashFlows.npv(flows, flat, False, dates[1], dates[1])
    expected = ql.CashFlows.yieldRate(
        flows, straight, THIRTY, ql.Compounded, ql.Annual, False, dates[1], dates[1]
    )
    assert found.break_even_rate == pytest.approx(expected, abs=1e-8)


def test_a_call_is_decided_on_its_notice_date_and_beside_a_put_the_nearer_is_given():
    desk = VolDesk()
    dates, engine = desk.schedule("1Y", 5), FgtCallableBondEngine(desk.hull_white)
    bond = ql.FixedRateBond(2, 100.0, dates, [0.03], THIRTY)
    rights = [right(CALL, dates[1], 101.0), right(PUT, dates[1], 99.0)]
    note = CallableNote(bond, rights, notice=ql.Period(10, ql.Days), calendar=TARGET)
    today = TARGET.advance(dates[1], -10, ql.Days)
    for rate, owner, price in ((0.01, "issuer", 101.0), (0.05, "holder", 99.0)):
        roll(desk, today, rate)
        found = exercise_decision(note, engine)
        assert (found.date, found.owner, found.exercise) == (today, owner, True)
        redemption = (price + bond.cashflows()[0].amount()) * desk.discount.discount(dates[1])
        assert found.exercise_value == pytest.approx(redemption, abs=1e-10)


def test_each_dates_break_even_rate_is_that_of_deciding_on_it():
    desk = VolDesk()
    roll(desk, desk.today)
    option, engine = desk.swaption(strike=0.03, spread=0.001), FgtSwaptionEngine(desk.g2)
    results = engine.calculate(option), price_book([(option, -3.0)], engine)[0]
    expected = []
    for day in desk.exercise().dates():
        roll(desk, day)
        expected.append(exercise_decision(option, engine).break_even_rate)
    desk.shift.setValue(0.01)  # which the results must not see
    for result in (*results, pickle.loads(pickle.dumps(results[0]))):
        assert result.break_even_rates == pytest.approx(expected, abs=1e-7)
    assert (np.diff(expected) < 0).all()  # a payer waits for less as the time value runs out
    desk.shift.setValue(exercise_decision(option, engine).break_even_shift + 0.01)
    last = delivered_swap(desk.swap(strike=0.03, spread=0.001), day, desk.euribor)
    assert desk.value(last.fixedLeg()) == pytest.approx(desk.value(last.floatingLeg()), abs=1e-7)


def test_under_vols_the_decision_agrees_with_the_price():
    desk = VolDesk()
    option, engine = desk.swaption(strike=0.03), FgtSwaptionEngine(desk.hull_white, vols=desk.cube())
    assert exercise_decision(option, engine).break_even_rate == pytest.approx(
        engine.calculate(option).break_even_rates[0], abs=1e-8
    )
    ql.Settings.instance().includeReferenceDateEvents = True
    for rate in (0.03, 0.05):
        roll(desk, desk.exercise().dates()[0], rate)
        found = exercise_decision(option, engine)
        assert max(found.exercise_value, found.hold_value) == pytest.approx(
            engine.calculate(option).npv, abs=2e-8
        )


@pytest.mark.parametrize("name", buildable(TRADES))
def test_every_kind_of_trade_breaks_even_after_its_shift(name):
    warnings.simplefilter("ignore")
    desk = VolDesk()
    trade, engine = TRADES[name](desk), FgtSwaptionEngine(desk.hull_white)
    found, dates = exercise_decision([trade], engine)[0], price_book([trade], engine)[0].exercise_dates
    assert (found.date if found else None) == (dates[0] if dates else None)
    if found and np.isfinite(found.break_even_shift):
        assert 0.9 < (found.break_even_rate - found.rate) / found.break_even_shift < 1.15
        if name == "lookback":  # it observes rates before the date, which a shift of today's curve moves too
            return
        desk.shift.setValue(found.break_even_shift)
        assert abs(exercise_decision(trade, engine).gain) < 1e-6 * max(abs(found.hold_value), 1)


def test_a_book():
    desk = VolDesk()
    cancellable, twins = ql.CompositeInstrument(), ql.CompositeInstrument()
    cancellable.add(desk.swap())
    cancellable.add(desk.swaption(side=ql.Swap.Receiver), 2.0)
    for strike in (0.02, 0.03):
        twins.add(desk.swaption(strike=strike))
    gift = MultiLegOption([desk.swap().fixedLeg()], [False], desk.exercise())
    trades = {"cancellable": (cancellable, 5.0), "hedge": desk.swap(), "twins": twins, "gift": gift}
    book = exercise_decision(trades, engine := FgtSwaptionEngine(desk.g2))
    alone = exercise_decision(desk.swaption(side=ql.Swap.Receiver), engine)
    assert book["cancellable"].hold_value == pytest.approx(10 * alone.hold_value)
    assert book["hedge"] is None
    assert book.errors == {"twins": book["twins"]}
    assert book["gift"].exercise and np.isnan(book["gift"].break_even_rate)
    assert book.to_dict()["exercise"] == [alone.exercise, None, None, True]
    assert all(text in str(book) for text in ("No right is left in hedge", "twins FAILED: several parts"))
    with pytest.raises(FgtError, match="no right to exercise"):
        exercise_decision(desk.swap(), engine)
    with pytest.raises(FgtError, match="no break-even rates"):
        _ = MonteCarloSwaptionEngine(desk.g2, paths=100).calculate(gift).break_even_rates
