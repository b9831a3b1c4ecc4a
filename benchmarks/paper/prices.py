"""Each method's error and time on one trade, over a range of its settings."""

import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from benchmarks._measure import seconds
from ql_fgt import FgtSwaptionEngine, MonteCarloSwaptionEngine, PaperScheme
from tests.support import reference_cases
from tests.support.reference_cases import REFERENCE

UNROTATED, ROTATED, DIRECT = "FGT", "FGT+Rotate", "NoFGT+Rotate"
MONTE_CARLO, DEFAULT, FINITE_DIFFERENCES, TREE = "LSMC", "ql_fgt default", "FdG2", "Tree"


class Runs(NamedTuple):
    """One method on one trade, with an entry for each setting."""

    settings: np.ndarray
    errors: np.ndarray  # signed
    seconds: np.ndarray
    standard_errors: np.ndarray  # NaN but for Monte Carlo


def _paper_engine(model, intervals, **variant):
    return FgtSwaptionEngine(model, scheme=PaperScheme(intervals=intervals, **variant))


ENGINES = {
    UNROTATED: partial(_paper_engine, rotate=False),
    ROTATED: _paper_engine,
    DIRECT: partial(_paper_engine, fast=False),
    MONTE_CARLO: lambda model, paths: MonteCarloSwaptionEngine(model, paths=paths),
    DEFAULT: lambda model, tolerance: FgtSwaptionEngine(model, tolerance=tolerance),
    FINITE_DIFFERENCES: lambda model, nodes: ql.FdG2SwaptionEngine(model, 2 * nodes, nodes, nodes),
    TREE: ql.TreeSwaptionEngine,
}


def _run(case, method, setting):
    """Error, seconds and standard error of `setPricingEngine` and `NPV` on freshly built objects."""
    priced = []

    def build():
        swaption, model = reference_cases.CASES[case]()
        return swaption, ENGINES[method](model, setting), model

    def price(swaption, engine, _model):
        swaption.setPricingEngine(engine)
        priced.append((swaption.NPV(), swaption.errorEstimate() if method == MONTE_CARLO else np.nan))

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*too coarse", RuntimeWarning)  # that is what is being measured
        time = seconds(price, build=build, repeats=1)
        if time < 0.1:
            time = seconds(price, build=build)
    value, standard_error = priced[0]
    return value - REFERENCE[case]["npv"], time, standard_error


def warm_up(case):
    """Compile or load every kernel, so that no timing includes that."""
    for method, setting in ((ROTATED, 20), (DIRECT, 20), (MONTE_CARLO, 100), (DEFAULT, 1e-8)):
        _run(case, method, setting)


def measure(case, settings, progress):
    """`Runs` by method, for `settings` by method."""
    rows = {method: [] for method in settings}
    for method, setting in progress([(method, s) for method, values in settings.items() for s in values]):
        rows[method].append((setting, *_run(case, method, setting)))
    return {method: Runs(*np.array(found).T) for method, found in rows.items()}
