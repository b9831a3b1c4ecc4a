"""The stored prices come from the reference pricer, which is itself checked, and random trades agree with it."""

import ast
from pathlib import Path

import pytest
import QuantLib as ql

from tests.support import reference_pricer, reference_terms
from tests.support.random_trades import random_case
from tests.support.reference_cases import CASES, REFERENCE
from tests.support.reference_pricer import OutOfReachError, reference_price
from tests.support.releases import needing


@pytest.mark.parametrize("name", ["textbook", "hull_white", needing("1.44", "amortising")])
def test_the_pricer_gives_the_stored_values(name):
    assert reference_price(*CASES[name](), 0.6) == pytest.approx(REFERENCE[name]["npv"], abs=1e-12)


def test_a_european_agrees_with_jamshidians_formula():
    bermudan, model = CASES["hull_white"]()
    swap = bermudan.underlying()
    european = ql.Swaption(swap, ql.EuropeanExercise(swap.startDate()))
    european.setPricingEngine(ql.JamshidianSwaptionEngine(model))
    assert reference_price(european, model) == pytest.approx(european.NPV(), abs=1e-8)  # QuantLib's root


def test_work_past_the_limit_is_refused():
    with pytest.raises(OutOfReachError, match="terms"):
        reference_price(*CASES["monthly_10y"](), max_terms=1e9)


@pytest.mark.parametrize("module", [reference_pricer, reference_terms])
def test_the_pricer_imports_nothing_of_the_package(module):
    nodes = ast.walk(ast.parse(Path(module.__file__).read_text()))
    imports = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert imports
    assert not [line for line in imports if "ql_fgt" in line]


@pytest.mark.parametrize(("calibrated", "seeds", "at_least"), [(False, 48, 8), (True, 24, 3)])
def test_random_trades_meet_their_tolerance_against_the_pricer(calibrated, seeds, at_least):
    checked = 0
    for seed in range(seeds):
        case = random_case(seed, most_dates=5, calibrated=calibrated)
        if (expected := case.reference_value(max_terms=1e7)) is not None:
            assert case.calculate().npv == pytest.approx(expected, abs=case.tolerance), seed
            checked += 1
    assert checked >= at_least
