"""How terms move with the state at their targets' times."""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import brief_kernel
from ql_fgt._model.contract import Flows
from ql_fgt._model.factors import FactorModel, bond_loading
from ql_fgt._model.shapes import MergedFlows


class Loadings(NamedTuple):
    """Each of shape (entries, factors). With the state's covariance S, under the forward measure of its time,

    a term moves as exp(-total . x) and has the mean  value * exp(period' S timing).
    """

    total: Floats
    period: Floats
    timing: Floats


def term_loadings(model: FactorModel, times: Floats, flows: Flows | MergedFlows, terms: Ints) -> Loadings:
    """Of each of `terms`, at its own one of `times`."""
    payment = loadings_to(model, times, flows.payment[terms])
    period, timing = np.zeros((2, *payment.shape))
    floating = np.flatnonzero(flows.power[terms])
    ratios = terms[floating]
    start, end = (loadings_to(model, times[floating], edge[ratios]) for edge in (flows.start, flows.end))
    period[floating] = flows.power[ratios, None] * (start - end)
    timing[floating] = payment[floating] + (period[floating] - start - end) / 2
    return Loadings(payment + period, period, timing)


@brief_kernel
def loadings_to(model: FactorModel, times: Floats, maturities: Floats) -> Floats:
    """B(time, maturity) for each pair; shape (pairs, factors)."""
    loadings = np.empty((len(times), len(model.correlation)))
    for pair in range(len(times)):
        for factor in range(loadings.shape[1]):
            loadings[pair, factor] = bond_loading(model, factor, times[pair], maturities[pair])
    return loadings
