"""Tables that are kept, outgrown or never kept, against those made for the very states that are asked for."""

import numpy as np
import pytest

from ql_fgt import FgtSwaptionEngine
from ql_fgt._exposure.option_tables import OptionTables, TableBudget
from ql_fgt._induction.stopping_problem import Problem, useful_rights
from ql_fgt._model.factors import covariance
from ql_fgt._plugin.engines import pricer_of
from tests.support.desk import Desk


@pytest.mark.parametrize(("nodes", "grows"), [(10**7, [True, False, True, False]), (0, [False] * 4)])
def test_later_blocks_keep_new_tables_only_if_they_outgrow_the_old(nodes, grows):
    desk, random = Desk(), np.random.default_rng(5)
    pricer = pricer_of(FgtSwaptionEngine(desk.g2))
    contract, model = pricer.read(desk.swaption()).contract, pricer.model.factor_model()

    def new_tables(budget):
        return OptionTables(Problem(contract, model, useful_rights(contract)), 1e-7, budget)

    def look_up(tables, normals):
        def states(time):
            return normals @ np.linalg.cholesky(covariance(model, 0.0, time)).T

        hold = tables.hold_values(0, states(contract.times[0]))
        times = [(1, 1.2), (1, 1.98), (2, 2.9), (3, 3.5)]
        return [hold, *(tables.values(date, time, states(time)) for date, time in times)]

    blocks = [scale * random.uniform(-1, 1, (300, 2)) for scale in (1.0, 1.05, 3.0, 2.0)]
    references = [look_up(new_tables(TableBudget(300)), normals) for normals in blocks]
    budget = TableBudget(10**6)
    budget.nodes = nodes
    tables = new_tables(budget)
    for normals, reference, expected in zip(blocks, references, grows, strict=True):
        left = budget.nodes
        np.testing.assert_allclose(look_up(tables, normals), reference, atol=1e-7, rtol=0)
        assert budget.nodes < left if expected else budget.nodes == left
    assert budget.nodes >= 0
