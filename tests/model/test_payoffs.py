"""The rows of `linear_terms` against the formula, flow by flow."""

import numpy as np
import pytest

from ql_fgt._model.contract import Flows
from ql_fgt._model.factors import bond_loadings, covariance, factor_model
from ql_fgt._model.payoffs import linear_terms


@pytest.mark.parametrize("seed", range(12))
def test_each_right_pays_the_sum_of_its_flows(seed):
    """Dates are whole numbers, so that flows share shapes, and start before, on and after the rights."""
    rng, factors, count = np.random.default_rng(seed), 1 + seed % 3, 40
    reversion = rng.choice([0.0, -0.03, 0.1, 10.0], (3, factors))
    correlation = np.corrcoef(rng.normal(size=(factors, 5)))
    model = factor_model(reversion, rng.uniform(0, 0.02, (3, factors)), correlation, [2.5, 6.0])
    times, horizon = np.sort(rng.integers(0, 9, 8)).astype(float), 8.0 + seed % 2
    start = rng.integers(0, 10, count).astype(float)
    end, power = start + rng.integers(1, 3, count), rng.choice([0.0, 1.0, 0.5], count)
    first, last = rng.integers(0, 5, count), rng.integers(2, 8, count)
    flows = Flows(
        rng.normal(size=count), end + rng.integers(0, 2, count), start, end, power, start, first, last
    )
    terms, state = linear_terms(flows, times, model, horizon), rng.normal(0, 0.02, factors)

    def bond(time, maturity):
        loading = bond_loadings(model, time, maturity) - bond_loadings(model, time, horizon)
        return np.exp(-loading @ state - loading @ covariance(model, 0.0, time) @ loading / 2)

    values = terms.amount * np.exp(terms.shift - terms.loading @ state)
    for right, time in enumerate(times):
        expected = sum(
            flows.value[k]
            * bond(time, flows.payment[k])
            * (bond(time, start[k]) / bond(time, end[k])) ** power[k]
            for k in np.flatnonzero((first <= right) & (right <= last))
        )
        assert values[terms.offsets[right] : terms.offsets[right + 1]].sum() == pytest.approx(
            expected, abs=1e-13
        )
