"""The rows of `linear_terms` against the formula, flow by flow; and many coupons against each alone."""

import numpy as np
import pytest

from ql_fgt._model.contract import Flows
from ql_fgt._model.coupons.scattered import CouponSum
from ql_fgt._model.factors import bond_loadings, covariance, factor_model
from ql_fgt._model.payoffs import linear_terms
from ql_fgt._readers.models import model_reader
from ql_fgt._readers.trades.reading import read_contract
from tests.support.structured_trades import ONE, TWO, Euro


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


@pytest.mark.parametrize("parameters", [ONE, TWO], ids=["one factor", "two"])
def test_many_coupons_on_boxes_are_the_sum_of_each_alone(parameters):
    market = Euro()
    dates = market.dates(1, "3M", market.today + 400)
    note = market.note(market.range_accrual(dates, "10Y", 0.04, 0.02, 0.035), [dates[0]], notice=2)
    reader = model_reader(market.model(*parameters))
    contract, model = read_contract(note.build(), reader).contract, reader.factor_model()
    time, pairs = contract.times[0], [(coupon, 0.0) for coupon in contract.coupons]
    root = np.linalg.cholesky(covariance(model, 0.0, time))
    states = 2 * np.random.default_rng(0).standard_normal((5000, model.factors)) @ root.T
    alone = sum(CouponSum([pair], model, time, time).at(states[:300]) for pair in pairs)
    assert CouponSum(pairs, model, time, time).at(states)[:300] == pytest.approx(alone, abs=1e-7)
