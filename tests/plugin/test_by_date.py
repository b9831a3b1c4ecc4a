"""MultiLegOption.by_date against a naive rollback and the swaptions that it generalises."""

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import FgtError, FgtSwaptionEngine, MultiLegOption, compare, exposure, price_book, risk
from tests.support.desk import TARGET, THIRTY, Desk, price
from tests.support.naive_rollback import Rollback
from tests.support.reference_cases import A365, PAYER, RECEIVER, schedule


def swaps(desk, kind, side=PAYER):
    """A strike for each date, or a swap of three years from each."""
    by_date = {}
    for number, start in enumerate(desk.schedule("1Y").dates()[:-1]):
        years, strike = (3, 0.027) if kind == "fixed length" else (4 - number, 0.024 + 0.002 * number)
        fixed, floating = (schedule(start, years, tenor, TARGET) for tenor in ("1Y", "6M"))
        terms = fixed, strike, THIRTY, floating, desk.euribor, 0.0, ql.Actual360()
        by_date[TARGET.advance(start, -2, ql.Days)] = ql.VanillaSwap(side, 1.0, *terms)
    return by_date


@pytest.mark.parametrize("side", [PAYER, RECEIVER])
@pytest.mark.parametrize("kind", ["strikes", "fixed length"])
def test_against_the_rollback(kind, side):
    desk = Desk()
    by_date, rollback = (
        dict(reversed(swaps(desk, kind, side).items())),
        Rollback(desk.discount, desk.forecast),
    )
    fees, rights = [0.0, 0.002, -0.001, 0.004], {}
    for (date, swap), fee in zip(by_date.items(), fees, strict=True):
        fixed, floating = (sum(rollback.flow(date, flow) for flow in swap.leg(leg)) for leg in (0, 1))
        rights[date] = [(1, side * (floating - fixed) - fee)]
    for given in (fees, {date: fee for date, fee in zip(by_date, fees, strict=True) if fee}):
        option = MultiLegOption.by_date(by_date, fees=given)
        assert price(option, desk.hull_white) == pytest.approx(rollback.option(rights), abs=4e-7)


def test_one_swap_on_every_date_is_the_swaption():
    desk = Desk()
    option = MultiLegOption.by_date(dict.fromkeys(desk.exercise().dates(), desk.swap()))
    assert price(option, desk.g2) == pytest.approx(price(desk.swaption(), desk.g2), abs=1e-12)


def test_dates_that_have_passed_are_dropped():
    desk = Desk()
    by_date = swaps(desk, "fixed length")
    desk.roll_to(min(by_date) + 40)
    rest = {date: swap for date, swap in by_date.items() if date > min(by_date)}
    prices = [price(MultiLegOption.by_date(given, fees=0.001), desk.g2) for given in (by_date, rest)]
    assert prices[0] == prices[1] > 0


@pytest.mark.parametrize("fitted", [False, True])
@pytest.mark.parametrize("kind", ["strikes", "fixed length"])
def test_risk_books_exposure_and_compare(kind, fitted):
    desk = Desk()
    by_date, vols = (
        swaps(desk, kind),
        ql.ConstantSwaptionVolatility(0, TARGET, ql.Following, 0.009, A365, ql.Normal),
    )
    option, engine = (
        MultiLegOption.by_date(by_date),
        FgtSwaptionEngine(desk.g2, vols=vols if fitted else None),
    )
    option.setPricingEngine(engine)
    prices = []
    for shift in (1e-5, -1e-5, 0.0):
        desk.basis.setValue(0.0015 + shift)
        prices.append(option.NPV())
    delta = risk(option, engine, [desk.basis]).quote_deltas[0]
    assert delta == pytest.approx((prices[0] - prices[1]) / 2e-5, rel=1e-3)
    assert (
        price_book([option], engine).npvs[0] == compare(option, desk.g2)[0].price == pytest.approx(prices[2])
    )
    paths = exposure(option, engine, [desk.today + 900, desk.today + 2600], 4000, keep_paths=True).paths
    totals = paths.values * paths.discounts + paths.cash_paid
    assert (abs(totals.mean(axis=1) - prices[2]) < 4 * totals.std(axis=1) / np.sqrt(4000)).all()
    if fitted:
        market = ql.BachelierSwaptionEngine(desk.discount, ql.SwaptionVolatilityStructureHandle(vols))
        for (date, swap), ours in zip(by_date.items(), engine.calculate(option).european_values, strict=True):
            european = ql.Swaption(swap, ql.EuropeanExercise(date))
            european.setPricingEngine(market)
            assert ours == pytest.approx(european.NPV(), rel=2e-3)


@pytest.mark.parametrize(
    ("cause", "arguments"),
    [
        ("at least one", lambda d: ({}, 0.0)),
        ("give a dict", lambda d: ([d.swap()], 0.0)),
        ("must be a ql.Date", lambda d: ({"2026-06-16": d.swap()}, 0.0)),
        ("must be a ql.Swap", lambda d: ({d.start: d.swaption()}, 0.0)),
        ("deliver nothing", lambda d: ({d.start + 1400: d.swap()}, 0.0)),
        ("no exercise date", lambda d: ({d.start: d.swap()}, {d.today: 1.0})),
        ("one fee", lambda d: ({d.start: d.swap()}, [1.0, 2.0])),
        ("NaN", lambda d: ({d.start: d.swap()}, float("nan"))),
    ],
)
def test_bad_terms(cause, arguments):
    by_date, fees = arguments(Desk())
    with pytest.raises(FgtError, match=cause):
        MultiLegOption.by_date(by_date, fees=fees)
