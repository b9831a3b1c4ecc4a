"""Each warning has the class of its cause, points at the user's line, and obeys the usual filters."""

import ast
import multiprocessing
import pickle
import re
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest
import QuantLib as ql

import ql_fgt
from ql_fgt import (
    CallableNote,
    FgtApproximationWarning,
    FgtCallableBondEngine,
    FgtConventionWarning,
    FgtFitWarning,
    FgtInputWarning,
    FgtRuntimeWarning,
    FgtSwaptionEngine,
    FgtWarning,
    MultiLegOption,
    PaperScheme,
)
from tests.support.callable_bonds import CALL, callable_bond, calls, right
from tests.support.desk import TARGET, Desk
from tests.support.exposure_cases import hazard
from tests.support.reference_cases import A365


def price_per_unit(desk):
    callable_bond(calls(1.0), desk.hull_white).cleanPrice()


def idle_quote(desk):
    ql_fgt.risk(desk.swaption(), FgtSwaptionEngine(desk.hull_white), [ql.SimpleQuote(0.01)])


def free_coupon(desk):
    option = ql.Swaption(desk.swap(), ql.EuropeanExercise(desk.start + 100))
    ql_fgt.price_book([option], FgtSwaptionEngine(desk.hull_white))


def tiny_bump(desk):
    bond = callable_bond(calls(), desk.hull_white)
    bond.effectiveConvexity(0.0, desk.discount, A365, ql.Continuous, ql.Annual, 1e-6)


def unreachable_quotes(desk):
    """The second expiry's vol is too low for any model that matches the first."""
    expiries, tenors = ([ql.Period(n, ql.Years) for n in axis] for axis in ((1, 2, 9), (1, 10)))
    cells = ql.Matrix([[0.012, 0.012], [0.006, 0.006], [0.006, 0.006]])
    vols = ql.SwaptionVolatilityMatrix(TARGET, ql.Following, expiries, tenors, cells, A365, True, ql.Normal)
    FgtSwaptionEngine(desk.hull_white, vols=vols).calculate(desk.swaption())


def coarse_scheme(desk):
    FgtSwaptionEngine(desk.g2, scheme=PaperScheme(intervals=4)).calculate(desk.swaption())


CAUSES = {
    price_per_unit: FgtInputWarning,
    idle_quote: FgtInputWarning,
    free_coupon: FgtConventionWarning,
    tiny_bump: FgtApproximationWarning,
    unreachable_quotes: FgtFitWarning,
    coarse_scheme: FgtRuntimeWarning,
}


@pytest.mark.parametrize(("cause", "kind"), CAUSES.items())
def test_a_warning_has_its_class_and_the_users_line(cause, kind):
    with pytest.warns(FgtWarning) as caught:
        cause(Desk(basis=None))
    last_line = max(line for *_, line in cause.__code__.co_lines() if line)
    assert {(found.category, found.filename, found.lineno) for found in caught} == {
        (kind, __file__, last_line)
    }


@pytest.mark.parametrize(
    ("cause", "category"),
    [(idle_quote, UserWarning), (coarse_scheme, RuntimeWarning), (tiny_bump, FgtWarning), *CAUSES.items()],
)
def test_a_filter_silences_it(cause, category):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", category)
        cause(Desk(basis=None))
    assert not caught


def test_one_kind_can_be_fatal_while_another_is_silent():
    with warnings.catch_warnings():
        warnings.simplefilter("error", FgtWarning)
        warnings.simplefilter("ignore", FgtApproximationWarning)
        tiny_bump(Desk())
        with pytest.raises(FgtInputWarning):
            price_per_unit(Desk())


def test_a_workers_warning_reaches_the_caller_with_its_class():
    desk = Desk(basis=None)
    dates = desk.schedule("1Y", 10)
    leg = ql.OvernightLeg([100.0], dates, desk.estr, averagingMethod=ql.RateAveraging.Simple)
    note = CallableNote(ql.Bond(0, TARGET, desk.today, leg), [right(CALL, dates[2])])
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.warns(FgtApproximationWarning, match="convexity") as caught,
    ):
        ql_fgt.price_book(
            [note], FgtCallableBondEngine(desk.hull_white), pool, scenarios=[{desk.shift: 0.01}]
        )
    assert caught[0].filename == __file__ and "scenario 0" in str(caught[0].message)
    for kind in FgtWarning.__subclasses__():
        copy = pickle.loads(pickle.dumps(kind("why")))
        assert (type(copy), str(copy)) == (kind, "why")


def test_the_package_warns_through_one_function():
    def imports_warnings(file):
        nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
        names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        return "warnings" in modules or ("warnings" in names and "warnings.warn(" in file.read_text("utf-8"))

    files = Path(ql_fgt.__file__).parent.rglob("*.py")
    assert [file.name for file in files if imports_warnings(file)] == ["warning.py"]


def figure_after(words, caught):
    return float(re.search(rf"{words} ([\d.e+-]*\d)", " ".join(str(found.message) for found in caught))[1])


def test_the_size_of_a_rate_that_is_set_early_is_that_of_its_share_of_the_coupon():
    desk = Desk(basis=None)
    swap, day = desk.swap(nominal=100.0), desk.start + 61  # two thirds of half a year are left
    option = MultiLegOption(
        [swap.leg(0), swap.leg(1)], [True, False], ql.EuropeanExercise(day), pro_rata=True
    )
    with pytest.warns(FgtApproximationWarning) as caught:
        FgtSwaptionEngine(desk.hull_white).calculate(option)
    assert figure_after("worth up to", caught) == pytest.approx(1 / 3, rel=0.05)


def test_the_sizes_in_a_charges_warnings_are_those_of_a_known_exposure():
    """A zero-coupon bond's discounted exposure is its price on every date."""
    desk = Desk(basis=None)
    bond, engine = ql.ZeroCouponBond(0, TARGET, 100, desk.today + 4 * 365), FgtSwaptionEngine(desk.hull_white)
    profile, default = ql_fgt.exposure(bond, engine, [desk.today + 730], 4000), hazard(desk, 0.01)
    with pytest.warns(FgtApproximationWarning) as caught:
        charge = ql_fgt.cva(profile, default, 0.4)
    assert figure_after("contributes", caught) == pytest.approx(charge, rel=0.05)
    assert figure_after("would add", caught) == pytest.approx(0.6 * 0.01 * 2 * profile.npv, rel=0.05)
