"""The only place where tests replace or read a private part of the package.

Each function brings about something that no user's object can, or not in the time that a test has, and says why.
When the package is rearranged, change the names here and leave the tests as they are.
"""

import threading

import numpy as np
import pytest

from ql_fgt._base import jit
from ql_fgt._induction.method import Induction
from ql_fgt._induction.pass_setup import set_up_pass
from ql_fgt._induction.refinement import Pass
from ql_fgt._induction.stopping_problem import Problem
from ql_fgt._plugin.engines import pricer_of
from ql_fgt._readers import bindings, hidden_pricers
from ql_fgt._readers.coupons import caches, strikes

LIMITS = {
    "nodes on one date": "_induction.planner.MAX_GRID_NODES",
    "nodes in all": "_induction.planner.MAX_TOTAL_NODES",
    "nodes kept without checkpoints": "_induction.backward._KEPT_NODES",
    "nodes of a compiled adjoint": "_induction.adjoint.compiled_gradients.MOST_NODES",
    "nodes of an option on assets": "_induction.asset_options.MAX_NODES",
    "series coefficients": "_transform.scattered.expansions.MAX_COEFFICIENTS",
    "target boxes": "_transform.scattered.expansions._MAX_TARGET_BOXES",
    "box keys": "_transform.scattered.boxes._MAX_KEY",
    "seconds before progress": "_base.progress._DELAY_SECONDS",
}


def lower_limit(monkeypatch, name, value):
    """Lower one of `LIMITS`, because reaching the real one takes seconds or gigabytes."""
    monkeypatch.setattr(f"ql_fgt.{LIMITS[name]}", value)


def forbid_general_passes(monkeypatch):
    """Fail on any pass but the compiled first pass of a small trade. Only the time taken would show one otherwise."""
    monkeypatch.setattr(Problem, "run", lambda *_, **__: pytest.fail("a pass was made"))


def forbid_refinement(monkeypatch):
    """Fail if a pass is not accurate enough. Only the time taken would show a second pass otherwise."""
    meets = Pass.meets
    monkeypatch.setattr(Pass, "meets", lambda *args: meets(*args) or pytest.fail("a second pass is needed"))


def record_tolerances(monkeypatch):
    """Return a list that gains the tolerance of each later price, as a solver does not report the prices it took."""
    tolerances, value = [], Induction.value

    def recorded(method, *args):
        tolerances.append(method.tolerance)
        return value(method, *args)

    monkeypatch.setattr(Induction, "value", recorded)
    return tolerances


class WatchedEngine:
    """Counts an engine's readings and valuations, and can act once between the two, as another thread might.

    No user's object is called at just those moments, and a real thread would seldom hit them.
    """

    def __init__(self, engine):
        self.readings = self.valuations = 0
        self.actions = {}  # The keys are "after reading" and "before valuing".
        pricer = pricer_of(engine)
        read, result = pricer.read, pricer.result

        def watched_read(instrument):
            self.readings += 1
            reading = read(instrument)
            self.actions.pop("after reading", bool)()
            return reading

        def watched_result(reading):
            self.valuations += 1
            self.actions.pop("before valuing", bool)()
            return result(reading)

        pricer.read, pricer.result = watched_read, watched_result


def force_increments(monkeypatch, *, less_payoff):
    """Make general passes roll back the value less the payoff, or not, whatever their size.

    Only large passes do so by themselves, and those are too slow to try on a hundred trades.
    """

    def forced(terms, date_offsets, grids, layout, accuracy):
        resized = grids.copy()
        resized["sizes"] = 100 if less_payoff else 1
        resized["standard"] *= 1e-3
        setup = set_up_pass(terms, date_offsets, resized, layout, accuracy)
        assert setup.less_payoff == less_payoff
        return setup._replace(steering=set_up_pass(terms, date_offsets, grids, layout, accuracy).steering)

    monkeypatch.setattr("ql_fgt._induction.stopping_problem.set_up_pass", forced)


def force_series(monkeypatch):
    """Make `gauss_transform` expand every box. It would sum a small input directly, and so not test the series."""
    monkeypatch.setattr(
        "ql_fgt._transform.scattered.gauss_transform._worth_expanding",
        lambda _, own, *rest: np.ones(len(own.keys), bool),
    )


def forget_compile_notice(monkeypatch):
    """Let the notice of compiling be given again. It comes once in a process, and a new process takes seconds."""
    monkeypatch.setattr(jit, "NOTICE_GIVEN", threading.Event())


def compiler_is_tuned():
    """Return whether this numba accepts the shortened pipeline. Only the time to compile would show it otherwise."""
    return bool(jit._tuning()._pipeline)


def forget_pricer(coupon):
    """Drop the record of a coupon's pricer, as if it had been set before the import, which no test can precede."""
    hidden_pricers._PRICERS.pop(bindings.address(coupon), None)


def reword_coupon_errors(monkeypatch):
    """Make the search for a coupon's strikes see QuantLib's errors in other words, as a later release may give them."""
    failure = strikes._failure
    monkeypatch.setattr(strikes, "_failure", lambda coupon: failure(coupon)[::-1])


def check_foreign_layout(monkeypatch, wrong):
    """Run the import's check as on a build of QuantLib with a wrong "class" or "address". No such build is at hand."""
    if wrong == "class":
        monkeypatch.setattr(bindings, "cpp_class", lambda proxy: 1)
    else:  # Nothing may be read at an address that is in doubt.
        monkeypatch.setattr(bindings, "cpp_class", pytest.fail)
        monkeypatch.setattr(bindings, "address", lambda proxy: int(proxy.this))
    bindings._check_layout()


def use_foreign_handles(monkeypatch, request):
    """Make handles look as if they had virtual functions, and fail if one is written to. No such build is at hand."""
    words = caches._words
    monkeypatch.setattr(caches, "_words", lambda handle: [1, words(handle)[0]])
    monkeypatch.setattr(caches, "_relink", pytest.fail)
    caches.can_lend.cache_clear()
    request.addfinalizer(caches.can_lend.cache_clear)
