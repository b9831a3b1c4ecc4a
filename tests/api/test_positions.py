"""One book: positions with engines of their own, names, and composites."""

import pickle

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import (
    FgtCallableBondEngine,
    FgtConventionWarning,
    FgtError,
    FgtInputWarning,
    FgtSwaptionEngine,
    MonteCarloSwaptionEngine,
    Position,
    calibrate,
    coterminal_helpers,
    exposure,
    price_book,
    risk,
)
from tests.support.differences import quote_slope
from tests.support.vol_desk import VolDesk

pytestmark = pytest.mark.filterwarnings("error::ql_fgt.FgtWarning")


class Inventory(VolDesk):
    """A Bermudan with a reversion of its own, an issuer's bond, a sold Bermudan on a Gsr, and a hedge."""

    def __init__(self):
        super().__init__()
        self.spread, self.sigma, vols = ql.SimpleQuote(0.008), ql.SimpleQuote(0.009), self.matrix()
        self.engine = FgtSwaptionEngine(self.hull_white, vols=vols)
        marked = FgtSwaptionEngine(ql.HullWhite(self.discount, 0.01, 0.008), vols=vols)
        issuer = FgtCallableBondEngine(self.hull_white, vols=vols, oas=ql.QuoteHandle(self.spread))
        reversion = ql.QuoteHandle(ql.SimpleQuote(0.02))
        gsr = FgtSwaptionEngine(ql.Gsr(self.discount, [], [ql.QuoteHandle(self.sigma)], [reversion]))
        self.book = {
            "marked": Position(self.swaption(), 200.0, engine=marked),
            "note": Position(self.bond(), 3.0, engine=issuer),
            "sold": (Position(self.swaption(strike=0.03), 50.0, engine=gsr), -2.0),
            "hedge": (self.swap(), -80.0),
        }
        self.singles = [
            (self.swaption(), 200.0, marked),
            (self.bond(), 3.0, issuer),
            (self.swaption(strike=0.03), -100.0, gsr),
            (self.swap(), -80.0, self.engine),
        ]

    def npvs(self):
        *options, (swap, size, _) = self.singles
        swap.setPricingEngine(ql.DiscountingSwapEngine(self.discount))
        return np.array(
            [n * engine.calculate(trade).npv for trade, n, engine in options] + [size * swap.NPV()]
        )


def cancellable(desk):
    """Two swaps less two options, with the options in a composite of their own."""
    swap, option, inner, outer = (
        desk.swap(),
        desk.swaption(),
        ql.CompositeInstrument(),
        ql.CompositeInstrument(),
    )
    inner.add(option, 0.5)
    outer.add(swap, 2.0)
    outer.subtract(inner, 3.0)
    outer.subtract(inner)
    return outer, [(swap, 2.0), (option, -2.0)]


def test_each_position_is_priced_by_its_own_engine_and_named():
    desk = Inventory()
    book = price_book(desk.book, desk.engine, scenarios=[{desk.shift: 0.01, desk.spread: 0.02}])
    assert book.npvs == pytest.approx(desk.npvs(), abs=1e-12)
    assert [row.npv for row in book] == book.npvs.tolist()
    assert book.to_dict()["trade"] == list(book.names) == list(desk.book)
    assert book["sold"] is book[2] is book[-2]
    trade, size, engine = desk.singles[2]
    assert book["sold"].european_values == pytest.approx(size * engine.calculate(trade).european_values)
    assert book["sold"].error_estimate == pytest.approx(-size * engine.calculate(trade).error_estimate)
    assert book["note"].calibration.converged
    desk.shift.setValue(0.01)
    desk.spread.setValue(0.02)
    assert book.scenario_npvs[0] == pytest.approx(desk.npvs(), abs=1e-6)


def test_risk_of_positions_with_their_own_engines_is_that_of_bumping():
    desk = Inventory()
    quotes = [desk.shift, desk.basis, desk.spread, desk.sigma, desk.vol_quotes[4]]
    book = risk(desk.book, desk.engine, quotes)
    for column, quote in enumerate(quotes):
        bumped = quote_slope(quote, desk.npvs)
        assert book.quote_deltas_by_trade[:, column] == pytest.approx(bumped, rel=2e-4, abs=1e-6)
    singles = [risk((trade, size), engine) for trade, size, engine in desk.singles]
    for figure in ("delta", "gamma", "theta"):
        assert [getattr(row, figure) for row in book] == pytest.approx([getattr(s, figure) for s in singles])
    assert book.parameter_names[:4] == ("a", "sigma", "marked: a", "marked: sigma")
    marked, note, sold, _ = (single.parameter_sensitivities for single in singles)
    assert book.parameter_sensitivities == pytest.approx([*note, *marked, *sold], abs=1e-6)


def test_a_composite_is_one_row():
    desk = VolDesk()
    (composite, parts), engine = cancellable(desk), FgtSwaptionEngine(desk.g2)
    row = price_book([(composite, 3.0)], engine)[0]
    parts[0][0].setPricingEngine(ql.DiscountingSwapEngine(desk.discount))
    parts[1][0].setPricingEngine(engine)
    assert pickle.loads(pickle.dumps(row)).npv == row.npv == pytest.approx(3 * composite.NPV(), abs=1e-14)
    assert row.exercise_dates == engine.calculate(parts[1][0]).exercise_dates
    whole, apart = risk(composite, engine, [desk.shift]), risk(parts, engine, [desk.shift])
    for figure in ("npv", "quote_deltas", "parameter_sensitivities", "delta", "gamma", "theta"):
        assert getattr(whole, figure) == pytest.approx(getattr(apart, figure), rel=1e-10)
    dates = [desk.today + 200, desk.today + 800]
    assert exposure(composite, engine, dates, 200).epe == pytest.approx(
        exposure(parts, engine, dates, 200).epe
    )


@pytest.mark.parametrize("function", [price_book, risk])
def test_names_label_errors_and_warnings(function):
    desk = VolDesk()
    broken, _ = cancellable(desk)
    broken.add(ql.Stock(ql.QuoteHandle()))
    due = ql.Swaption(desk.swap(strike=0.01), ql.EuropeanExercise(desk.today))
    with pytest.warns(FgtConventionWarning, match="trade 7: a right that is decided today"):
        book = function({7: due, 0: broken, "empty": ql.CompositeInstrument()}, FgtSwaptionEngine(desk.g2))
    assert book.errors == {0: book[0], "empty": book["empty"]}
    assert np.isnan(book.npvs).tolist() == [False, True, True]
    assert book[7].npv == next(iter(book)).npv == 0
    assert "Stock" in book.to_dict()["error"][1]
    with pytest.raises(KeyError):
        book[1]
    strict = function(
        {"due": due, "swap": desk.swap()}, FgtSwaptionEngine(desk.g2)
    )  # warnings are errors here
    assert list(strict.errors) == ["due"]


def test_an_oas_on_a_plain_swap_warns():
    desk = VolDesk()
    issuer = FgtCallableBondEngine(desk.hull_white, oas=ql.QuoteHandle(ql.SimpleQuote(0.008)))
    for function in (price_book, risk, lambda *given: exposure(*given, [desk.start], 10)):
        with pytest.warns(
            FgtInputWarning, match="trade hedge: a plain swap is discounted at the engine's `oas`"
        ):
            function({"note": desk.bond(), "hedge": desk.swap()}, issuer)


@pytest.mark.filterwarnings("error::ql_fgt.FgtInputWarning")
def test_a_book_that_drops_a_bonds_own_oas_warns():
    desk = VolDesk()
    bond, plain = desk.bond(), FgtCallableBondEngine(desk.hull_white)
    issuer = FgtCallableBondEngine(desk.hull_white, oas=ql.QuoteHandle(ql.SimpleQuote(0.008)))
    bond.setPricingEngine(issuer)
    for function in (price_book, risk):
        with pytest.warns(FgtInputWarning, match="trade note: the engine that was set .* has an `oas`"):
            function({"note": bond, "hedge": desk.swap()}, plain)
    book = price_book([Position(bond, engine=issuer), Position(bond, engine=plain)], plain)
    assert book.npvs[1] > book.npvs[0] == bond.NPV() == price_book([bond], issuer).npvs[0]


def test_helpers_give_vegas_only_through_their_own_model():
    desk = VolDesk()
    option, model = desk.swaption(), desk.hull_white
    helpers = coterminal_helpers(option, desk.matrix(), discount_curve=desk.discount)
    calibrate(model, helpers, fixed=["a"], restarts=0)
    engines = FgtSwaptionEngine(model, tolerance=1e-9), FgtSwaptionEngine(desk.g2)
    positions = [option, *(Position(option, engine=engine) for engine in engines)]
    with pytest.warns(FgtInputWarning, match="trade 2: .* `vegas` are 0"):
        book = risk(positions, FgtSwaptionEngine(model), helpers=helpers, fixed=["a"], recalibrate=True)
    assert book.vegas_by_trade[1] == pytest.approx(book.vegas_by_trade[0], rel=1e-5)
    assert not book.vegas_by_trade[2].any()
    assert book[2].theta == pytest.approx(risk(option, engines[1]).theta)


def test_bad_positions():
    desk = VolDesk()
    for message, arguments, engine in [
        ("str is not supported", ["swap"], None),
        ("a quantity", [desk.swap(), np.nan], None),
        ("this package's engines", [desk.swap()], ql.DiscountingSwapEngine(desk.discount)),
    ]:
        with pytest.raises(FgtError, match=message):
            Position(*arguments, engine=engine)
    simulated = Position(desk.swaption(), engine=MonteCarloSwaptionEngine(desk.g2))
    assert "risk needs" in str(risk([simulated], FgtSwaptionEngine(desk.g2))[0])
