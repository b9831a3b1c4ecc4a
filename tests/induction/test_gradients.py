"""The transposed induction, against repricing."""

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import FgtCallableBondEngine, FgtSwaptionEngine, price_book, risk
from tests.support.calibrated_cases import CALIBRATED, swaption
from tests.support.desk import TARGET, Desk
from tests.support.exposure_cases import TRADES as EVERY_KIND
from tests.support.internals import lower_limit
from tests.support.reference_cases import A365, CASES, PAYER
from tests.support.releases import buildable

TRADES = {name: (CASES | CALIBRATED)[name] for name in ("textbook", "hull_white", "annual_10y", "monthly_5y")}


def normal_vols(model, quote):
    today = model.termStructure().referenceDate()
    flat = ql.ConstantSwaptionVolatility(today, TARGET, ql.Following, ql.QuoteHandle(quote), A365, ql.Normal)
    return ql.SwaptionVolatilityStructureHandle(flat)


@pytest.mark.parametrize("name", TRADES)
def test_risk_is_the_same_by_the_route_for_large_trades(name, monkeypatch):
    trade, model = TRADES[name]()
    vol, spreads = ql.SimpleQuote(0.008), [ql.SimpleQuote(0.0) for _ in range(12)]
    pillars = [model.termStructure().referenceDate() + 400 * step for step in range(12)]
    curve = ql.PiecewiseZeroSpreadedTermStructure(
        model.termStructure(), list(map(ql.QuoteHandle, spreads)), pillars
    )
    curve.enableExtrapolation()
    engine = FgtSwaptionEngine(
        model, discount_curve=ql.YieldTermStructureHandle(curve), vols=normal_vols(model, vol)
    )
    small = risk(trade, engine, [vol, *spreads])
    parameters = small.parameter_sensitivities
    lower_limit(monkeypatch, "nodes of a compiled adjoint", 0)
    large = risk(trade, engine, [vol, *spreads])
    assert large.quote_deltas[1:] == pytest.approx(small.quote_deltas[1:], abs=1e-12)
    assert large.quote_deltas[0] == pytest.approx(small.quote_deltas[0], rel=1e-8)
    assert large.parameter_sensitivities == pytest.approx(parameters, rel=1e-8, abs=1e-8)


@pytest.mark.filterwarnings("ignore::ql_fgt.FgtWarning")
@pytest.mark.parametrize("most_nodes", [20_000, 5_000_000])
@pytest.mark.parametrize(
    "parameters", [(0.05, 0.008), (0.5, 0.009, 0.05, 0.008, -0.7), (0.1, 0.012, 0.1, 0.004, -1.0)]
)
def test_a_trade_has_the_same_risk_in_a_batch_as_alone(parameters, most_nodes, monkeypatch):
    desk, vol, spread = Desk(), ql.SimpleQuote(0.008), ql.SimpleQuote(0.002)
    model = (ql.G2 if len(parameters) == 5 else ql.HullWhite)(desk.discount, *parameters)
    engine = FgtCallableBondEngine(model, oas=ql.QuoteHandle(spread), vols=normal_vols(model, vol))
    trades = [EVERY_KIND[name](desk) for name in buildable(EVERY_KIND)]
    trades += [desk.swaption(years=years, strike=0.01 + years / 500) for years in (2, 5, 9, 20)]
    lower_limit(monkeypatch, "nodes of a compiled adjoint", most_nodes)
    # With so many copies every batch holds several trades.
    book = risk([trade for trade in trades for _ in range(2)] + trades[-4:] * 8, engine, [vol, spread])
    for number, trade in enumerate(trades):
        alone, row = risk(trade, engine, [vol, spread]), book[2 * number]
        assert [row.npv, row.delta, *row.quote_deltas] == pytest.approx(
            [alone.npv, alone.delta, *alone.quote_deltas], rel=1e-7, abs=1e-9
        )
        assert row.parameter_sensitivities == pytest.approx(alone.parameter_sensitivities, rel=1e-5, abs=2e-5)


@pytest.mark.parametrize("name", TRADES)
def test_vega_through_a_fit_gives_the_change_for_a_volatility(name):
    trade, model = TRADES[name]()
    vol = ql.SimpleQuote(0.008)
    engine = FgtSwaptionEngine(model, vols=normal_vols(model, vol))
    (vega,) = risk(trade, engine, [vol]).quote_deltas
    down, up = price_book([trade], engine, scenarios=[{vol: 0.00795}, {vol: 0.00805}]).scenario_npvs[:, 0]
    assert vega == pytest.approx((up - down) / 1e-4, rel=1e-4)


@pytest.mark.parametrize("rho", [-1.0, -0.999, 1.0])
@pytest.mark.parametrize("gap", [0.0, 1e-9])
def test_twin_factors_have_hull_whites_risk(rho, gap):
    sigma, eta = 0.005, 0.012
    trade, twins = swaption(PAYER, 5, "1Y", ql.Euribor6M, (0.05 + gap, sigma, 0.05, eta, rho))
    total = np.sqrt(sigma**2 + eta**2 + 2 * rho * sigma * eta)
    single = risk(trade, FgtSwaptionEngine(ql.HullWhite(twins.termStructure(), 0.05, total), tolerance=1e-10))
    by_reversion, by_total = single.parameter_sensitivities
    first, second = sigma + rho * eta, eta + rho * sigma
    expected = [
        by_reversion * sigma * first / total**2,
        by_total * first / total,
        by_reversion * eta * second / total**2,
        by_total * second / total,
        by_total * sigma * eta / total,
    ]
    ours = risk(trade, FgtSwaptionEngine(twins))
    assert ours.parameter_sensitivities == pytest.approx(expected, rel=1e-5)
    assert ours.delta == pytest.approx(single.delta, rel=1e-6)
