"""Exposure under a margin agreement, against a daily ledger and closed forms."""

import math

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import Collateral, FgtError, FgtSwaptionEngine, GaussianModel, cva, dva, exposure
from tests.support.desk import TARGET, Desk
from tests.support.exposure_cases import every, hazard, single_payment


def netting_set(desk):
    return [desk.swaption(years=2), (desk.swap(years=2), -0.7)]


def test_full_collateral_at_once_leaves_nothing_and_infinite_thresholds_change_nothing():
    desk = Desk()
    engine, dates, curve = FgtSwaptionEngine(desk.hull_white), every(desk, 150, 1300)[1:], hazard(desk)
    plain, full, never = (
        exposure(netting_set(desk), engine, dates, 500, keep_paths=True, collateral=terms)
        for terms in (None, Collateral(margin_period=0), Collateral(margin_period=14, threshold=math.inf))
    )
    assert not np.any([full.epe, full.ene, full.pfe])
    assert cva(full, curve, 0.4) == dva(full, curve, 0.4) == 0
    np.testing.assert_allclose(full.collateral, plain.epe + plain.ene, atol=1e-16)
    assert never.to_dict() == plain.to_dict() | {"collateral": [0.0] * len(dates)}
    for charge in (cva, dva):
        assert charge(never, curve, 0.4) == charge(plain, curve, 0.4) > 0


def test_collateral_leaves_the_paths_and_their_values_as_they_were():
    desk = Desk()
    engine, dates = FgtSwaptionEngine(desk.g2), every(desk, 130, 700)
    plain, secured = (
        exposure(netting_set(desk), engine, dates, 200, keep_paths=True, collateral=terms).paths
        for terms in (None, Collateral(margin_period=14))
    )
    for name in ("states", "discounts", "values", "cash_paid"):
        assert (getattr(plain, name) == getattr(secured, name)).all()
    assert secured.collateral.any()


def ledger(values, dates, terms, lag):
    """One path's variation margin as a default on each day finds it. `lag` is in calls."""
    balances, found = [], []
    for value, date in zip(values, dates, strict=True):
        if terms.calendar is None or terms.calendar.isBusinessDay(date):
            required = value - min(max(value, -terms.own_threshold), terms.threshold)
            small = balances and abs(required - balances[-1]) < terms.minimum_transfer
            balances.append(balances[-1] if small else required)
        found.append(balances[max(len(balances) - 1 - lag, 0)])
    return found


@pytest.mark.parametrize(
    "terms",
    [
        Collateral(
            margin_period=10, threshold=1e-3, own_threshold=3e-3, minimum_transfer=2e-3, calendar=TARGET
        ),
        Collateral(margin_period=5, threshold=0, own_threshold=math.inf, independent_amount=-1e-3),
        Collateral(margin_period=0, own_threshold=0, minimum_transfer=4e-3, independent_amount=2e-3),
    ],
)
def test_the_collateral_is_that_of_a_daily_ledger(terms):
    desk = Desk()
    dates = every(desk, 1, 220)
    profile = exposure(desk.swap(), FgtSwaptionEngine(desk.g2), dates, 20, keep_paths=True, collateral=terms)
    paths = profile.paths
    expected = np.transpose([ledger(path, dates, terms, terms.margin_period) for path in paths.values.T])
    expected += terms.independent_amount
    np.testing.assert_allclose(paths.collateral, expected, atol=1e-15)
    net = paths.values - expected
    np.testing.assert_allclose(profile.epe, (np.maximum(net, 0) * paths.discounts).mean(axis=1), atol=1e-15)
    np.testing.assert_allclose(profile.ene, (np.minimum(net, 0) * paths.discounts).mean(axis=1), atol=1e-15)
    np.testing.assert_allclose(profile.pfe, np.maximum(np.quantile(net, 0.95, axis=1), 0), atol=1e-15)


def test_one_date_alone_has_the_exposure_that_it_has_among_daily_dates():
    desk = Desk()
    engine, dates = FgtSwaptionEngine(desk.hull_white), every(desk, 1, 100)

    def run(dates, minimum_transfer):
        terms = Collateral(margin_period=3, minimum_transfer=minimum_transfer)
        return exposure(single_payment(desk), engine, dates, 8000, collateral=terms)

    daily, alone = run(dates, 2.0), run(dates[-1:], 2.0)
    error = math.hypot(daily.epe_error[-1], alone.epe_error[0])
    assert alone.epe[0] == pytest.approx(daily.epe[-1], abs=4 * error)
    assert alone.epe[0] > run(dates[-1:], 0.0).epe[0] + 10 * error


def test_a_swaps_exposure_is_its_gaussian_move_over_the_margin_period():
    """Under Hull-White, D dV = -sigma * sum(present value * B(t, payment)) dW, to first order."""
    desk, (a, sigma) = Desk(basis=None), (0.05, 0.008)
    swap, dates = desk.swap(), [desk.today + 40, desk.today + 300]
    terms = Collateral(margin_period=ql.Period("2W"))
    profile = exposure(swap, FgtSwaptionEngine(desk.hull_white), dates, 30_000, collateral=terms)
    flows = [(-flow.amount(), flow.date()) for flow in swap.fixedLeg()]
    flows += [(1.0, swap.startDate()), (-1.0, swap.maturityDate())]
    for row, date in enumerate(dates):
        loadings = [-math.expm1(-a * (paid - date + 7) / 365) / a for _, paid in flows]
        delta = np.dot([amount * desk.discount.discount(paid) for amount, paid in flows], loadings)
        deviation = sigma * abs(delta) * math.sqrt(14 / 365)
        expected = pytest.approx(deviation / math.sqrt(2 * math.pi), abs=4 * profile.epe_error[row])
        assert profile.epe[row] == expected
        assert -profile.ene[row] == expected
        assert profile.pfe[row] * desk.discount.discount(date) == pytest.approx(1.645 * deviation, rel=0.03)


def still_market():
    """No volatility and no interest, so that only payments move a value."""
    desk = Desk()
    desk.roll_to(desk.today, 0.0)
    return desk, FgtSwaptionEngine(GaussianModel(desk.discount, [0.1], [0.0]))


def test_a_payment_in_the_margin_period_is_a_spike_unless_it_is_withheld():
    desk, engine = still_market()
    trades = [single_payment(desk, -100.0, 50), single_payment(desk, 30.0, 80)]
    dates = [desk.today + day for day in (49, 50, 59, 60, 80, 90)]
    paid = exposure(trades, engine, dates, 2, collateral=Collateral(margin_period=10))
    assert paid.epe == pytest.approx([0, 100, 100, 0, 0, 0])
    assert paid.ene == pytest.approx([0, 0, 0, 0, -30, 0])
    withheld = exposure(trades, engine, dates, 2, collateral=Collateral(margin_period=10, flows_paid=False))
    assert withheld.epe - withheld.ene == pytest.approx([0] * 6)


@pytest.mark.parametrize(
    ("terms", "width"),
    [
        ({"margin_period": 10}, 10),
        ({"margin_period": 10, "calendar": TARGET}, 14),
        ({"margin_period": 50}, 50),
    ],
)
@pytest.mark.parametrize("days", [[200], [100, 200], [30, 99, 101, 102, 200]])
def test_the_charge_for_a_spike_does_not_depend_on_the_dates(terms, width, days):
    desk, engine = still_market()
    dates, curve = [desk.today + day for day in days], hazard(desk)
    profile = exposure(single_payment(desk, -100.0, 100), engine, dates, 2, collateral=Collateral(**terms))
    expected = 60 * curve.defaultProbability(desk.today + 100, desk.today + 100 + width)
    assert cva(profile, curve, 0.4) == pytest.approx(expected, rel=1e-3)


def test_all_collateral_is_returned_once_the_trades_end_and_charges_warn_before_that():
    desk, engine = still_market()
    terms = Collateral(margin_period=10, threshold=95, minimum_transfer=20, independent_amount=7)
    dates = [desk.today + day for day in (49, 59, 60)]
    trades = [single_payment(desk, 100.0, 50), (single_payment(desk), 0)]
    assert exposure(trades, engine, dates, 2, collateral=terms).collateral == pytest.approx([12, 12, 0])
    with pytest.warns(UserWarning, match="the CVA leaves out 0.03 years"):
        cva(exposure(trades, engine, [desk.today + 50], 2, collateral=terms), hazard(desk), 0.4)


BAD_TERMS = {
    "margin_period": [-1, 2.5, True, "10D", None, 10**30, ql.Period(-1, ql.Days), ql.Period("2Y")],
    "threshold": [-1.0, math.nan, -math.inf, "0", None, np.zeros(2)],
    "own_threshold": [-1.0, math.nan],
    "minimum_transfer": [-1.0, math.inf],
    "independent_amount": [math.inf, None],
    "calendar": ["TARGET"],
    "flows_paid": ["no"],
}


@pytest.mark.parametrize("name", BAD_TERMS)
def test_a_bad_term_is_named(name):
    for bad in BAD_TERMS[name]:
        with pytest.raises(FgtError, match=f"^{name} must be"):
            Collateral(**{"margin_period": 10, name: bad})
