"""Books against single prices, on threads, process pools and a Dask cluster."""

import _thread
import math
import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from ql_fgt import FgtCallableBondEngine, FgtError, FgtInputWarning, FgtResult, FgtSwaptionEngine, price_book
from tests.support.desk import THIRTY, Desk
from tests.support.exposure_cases import TRADES
from tests.support.internals import lower_limit
from tests.support.releases import buildable


def single_price(trade, desk):
    if type(trade) is ql.VanillaSwap:
        trade.setPricingEngine(ql.DiscountingSwapEngine(desk.discount))
        return trade.NPV()
    engine = FgtCallableBondEngine if isinstance(trade, ql.CallableBond) else FgtSwaptionEngine
    return engine(desk.g2).calculate(trade).npv


def mixed_book(desk):
    trades = [TRADES[name](desk) for name in buildable(TRADES)]
    return trades, [single_price(trade, desk) for trade in trades]


def ladder(desk, count):
    trades = [desk.swaption(strike=0.02 + 0.01 * number / count) for number in range(count)]
    return trades, [single_price(trade, desk) for trade in trades]


def test_each_result_is_the_single_trades():
    desk = Desk()
    (trades, prices), engine = mixed_book(desk), FgtSwaptionEngine(desk.g2)
    book = price_book(iter(trades), engine)
    assert [result.npv for result in book[:-1]] == book.npvs[:-1].tolist() == prices[:-1]
    assert book[-1].npv == pytest.approx(prices[-1], abs=1e-15)
    assert book[0].to_dict() == engine.calculate(trades[0]).to_dict()
    assert (book.errors, book.scenario_npvs.shape) == ({}, (0, len(trades)))
    assert len(price_book([], engine)) == 0


def test_a_failure_takes_its_trades_place():
    desk = Desk()
    unreadable = ql.Swaption(desk.swap(), desk.exercise(), ql.Settlement.Cash)
    wild = ql.G2(desk.discount, 0.01, 0.5, 0.02, 0.01, 0.0)  # too volatile for a long trade only
    trades = [desk.swaption(years=2), unreadable, None, desk.swaption(years=30), desk.swaption(years=2)]
    book = price_book(trades, FgtSwaptionEngine(wild))
    assert [type(result) for result in book] == [FgtResult, FgtError, FgtError, FgtError, FgtResult]
    assert np.isnan(book.npvs).tolist() == [False, True, True, True, False]
    assert book.errors == {1: book[1], 2: book[2], 3: book[3]}
    frame = pd.DataFrame(book.to_dict())
    assert "contradict" in frame["error"][1]
    assert "volatilities" in frame["error"][3]
    assert "contradict" in str(book)


def test_scenarios_each_start_from_todays_quotes():
    desk = Desk()
    trades, unset = [desk.swaption(), TRADES["callable"](desk)], ql.SimpleQuote()
    scenarios = [{desk.shift: 0.01, unset: 1.0}, {desk.basis: 0.004}, {desk.shift: 1e6}, {}]
    book = price_book(trades, FgtSwaptionEngine(desk.g2), scenarios=scenarios)
    assert (desk.shift.value(), desk.basis.value(), unset.isValid()) == (0.0, 0.0015, False)
    assert (book.errors, list(book.scenario_errors)) == ({}, [(2, 0), (2, 1)])
    assert book.to_dict()["error"][0].startswith("scenario 2: ")
    for row, (shift, basis) in {0: (0.01, 0.0015), 1: (0.0, 0.004), 3: (0.0, 0.0015)}.items():
        desk.shift.setValue(shift)
        desk.basis.setValue(basis)
        assert book.scenario_npvs[row].tolist() == [single_price(trade, desk) for trade in trades]


def test_a_scenario_may_move_the_models_own_quotes():
    desk, volatility = Desk(), ql.SimpleQuote(0.008)
    handles = [ql.QuoteHandle(volatility)], [ql.QuoteHandle(ql.SimpleQuote(0.05))]
    engine = FgtSwaptionEngine(ql.Gsr(desk.discount, [], *handles))
    book = price_book([desk.swaption()], engine, scenarios=[{volatility: 0.012}])
    for ours, sigma in ((book.npvs[0], 0.008), (book.scenario_npvs[0, 0], 0.012)):
        model = ql.HullWhite(desk.discount, 0.05, sigma)
        assert ours == pytest.approx(FgtSwaptionEngine(model).calculate(desk.swaption()).npv, abs=1e-12)


@pytest.mark.filterwarnings("error::ql_fgt.FgtInputWarning")
def test_a_scenario_that_undoes_a_calibration_warns():
    desk, quotes = Desk(), [ql.SimpleQuote(0.005), ql.SimpleQuote(0.005)]
    reversion = [ql.QuoteHandle(ql.SimpleQuote(0.05))]
    model = ql.Gsr(desk.discount, [desk.today + 700], list(map(ql.QuoteHandle, quotes)), reversion)
    model.setParams([0.05, 0.01, 0.011])
    trades, engine = [desk.swaption()], FgtSwaptionEngine(model)
    with pytest.warns(FgtInputWarning, match="trade 0 in scenario 1: .*undoes its calibration"):
        price_book(trades, engine, scenarios=[{}, {quotes[0]: 0.0051}])
    assert list(model.params()) == [0.05, 0.01, 0.011]
    for quote, value in zip(quotes, (0.01, 0.011), strict=True):
        quote.setValue(value)
    book = price_book(trades, engine, scenarios=[{quotes[0]: 0.0101}])
    assert book.scenario_npvs[0, 0] > book.npvs[0]


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_process_pool(method):
    desk = Desk()
    (trades, prices), engine = mixed_book(desk), FgtSwaptionEngine(desk.g2)
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        book = price_book([*trades, None], engine, pool, scenarios=[{}])
        assert pool.submit(abs, -1).result() == 1
    np.testing.assert_allclose(
        [book.npvs, *book.scenario_npvs], [[*prices, math.nan]] * 2, rtol=0, atol=1e-15
    )
    assert book[0].to_dict() == engine.calculate(trades[0]).to_dict()


@pytest.mark.parametrize("seed", range(24))
def test_a_seasoned_swap_is_worth_what_quantlib_says(seed):
    rng, desk = np.random.default_rng(seed), Desk()
    (ql.IborCoupon.createAtParCoupons, ql.IborCoupon.createIndexedCoupons)[seed % 4 == 3]()
    fixed = desk.schedule("1Y")
    floating = desk.schedule("6M", convention=(ql.ModifiedFollowing, ql.Unadjusted)[seed % 3 == 2])
    terms = fixed, 0.027, THIRTY, floating, desk.euribor, 0.001, ql.Actual360()
    swap = ql.VanillaSwap((ql.Swap.Payer, ql.Swap.Receiver)[seed % 2], 1e6, *terms)
    today = floating[int(rng.integers(len(floating)))] + int(rng.choice([-40, -2, 0, 0, 0, 1]))
    desk.roll_to(today)
    ql.Settings.instance().includeReferenceDateEvents = bool(rng.integers(2))
    ql.Settings.instance().includeTodaysCashFlows = (None, True, False)[rng.integers(3)]
    for coupon in map(ql.as_floating_rate_coupon, swap.floatingLeg()):
        if coupon.fixingDate() < today:
            desk.euribor.addFixing(coupon.fixingDate(), rng.uniform(0.01, 0.04))
    any_legs = ql.Swap([swap.leg(0), swap.leg(1)], [swap.payer(0), swap.payer(1)])
    book = price_book([swap, any_legs], FgtSwaptionEngine(desk.g2))
    assert book.npvs == pytest.approx([single_price(swap, desk)] * 2, abs=1e-7)


class Intercepted(Executor):
    """Lets a test act before the nth submission, and hand the executor other work in its place."""

    def __init__(self, executor, nth, action):
        self.executor, self.nth, self.action, self.futures = executor, nth, action, []

    def submit(self, *task):
        if len(self.futures) == self.nth:
            task = self.action(self.futures, task) or task
        self.futures.append(self.executor.submit(*task))
        return self.futures[-1]


def test_dask_cluster_that_loses_a_worker(tmp_path):
    from distributed import Client, LocalCluster

    desk = Desk()
    trades, prices = ladder(desk, 200)
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}  # not the fixed port 8787

    def die_once(function, *arguments):
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return function(*arguments)

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, scheduler_kwargs=scheduler, **loopback
        ) as cluster,
        Client(cluster) as client,
    ):
        workers = set(client.nthreads())
        executor = Intercepted(client.get_executor(), 10, lambda futures, task: (die_once, *task))
        book = price_book(trades, FgtSwaptionEngine(desk.g2), executor)
        assert (tmp_path / "died").exists()
        assert len(workers - set(client.nthreads())) == 1
        with pytest.raises(FgtError, match="get_executor"):
            price_book(trades, FgtSwaptionEngine(desk.g2), client)
    assert book.npvs.tolist() == prices


def test_a_pool_that_breaks_keeps_what_was_done():
    desk = Desk()
    trades, prices = ladder(desk, 6)

    def end_worker(futures, task):
        futures[-1].result()
        return os._exit, 1

    with ProcessPoolExecutor(1) as pool:
        book = price_book(trades, FgtSwaptionEngine(desk.g2), Intercepted(pool, 3, end_worker))
    assert book.npvs[:3].tolist() == prices[:3]
    assert list(book.errors) == [3, 4, 5]
    assert "executor lost this trade: BrokenProcessPool" in str(book[5])


def test_a_lost_batch_is_tried_again_trade_by_trade():
    desk = Desk()
    trades, prices = ladder(desk, 130)
    with ThreadPoolExecutor(1) as pool:
        executor = Intercepted(pool, 2, lambda *_: (math.sqrt, -1))
        assert price_book(trades, FgtSwaptionEngine(desk.g2), executor).npvs.tolist() == prices
    assert isinstance(executor.futures[2].exception(), ValueError)


class Stalled(Executor):
    def submit(self, *task):
        return Future()


@pytest.fixture
def ctrl_c_raises():
    """A background job starts with SIGINT ignored, and `interrupt_main` then does nothing."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("ctrl_c_raises")
@pytest.mark.parametrize("while_reading", [True, False])
def test_ctrl_c_cancels_the_work_and_restores_the_quotes(while_reading):
    desk = Desk()
    timer = threading.Timer(0.3, _thread.interrupt_main)
    executor = Intercepted(
        Stalled(), 6, lambda *_: _thread.interrupt_main() if while_reading else timer.start()
    )
    with pytest.raises(KeyboardInterrupt):
        price_book(
            [desk.swaption()] * 4, FgtSwaptionEngine(desk.g2), executor, scenarios=[{desk.shift: 0.01}]
        )
    assert desk.shift.value() == 0
    assert all(future.cancelled() for future in executor.futures[:6])


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_progress(has_tqdm, monkeypatch, capsys):
    desk = Desk()
    trades, engine = [desk.swaption(), None, desk.swap()], FgtSwaptionEngine(desk.g2)
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    lower_limit(monkeypatch, "seconds before progress", 0.0)
    for terminal, progress, shown in [(False, None, 0), (False, True, 1), (True, None, 1), (True, False, 0)]:
        monkeypatch.setattr(sys.stderr, "isatty", lambda terminal=terminal: terminal)
        price_book(trades, engine, scenarios=[{}], progress=progress)
        written = capsys.readouterr().err
        assert "6/6" in written if shown else not written


BAD_INPUT = {
    "this package's engines": lambda d: {"engine": ql.TreeSwaptionEngine(d.g2, 10)},
    "dict from names": lambda d: {"instruments": {d.swaption(): 2.0}},
    "concurrent.futures.Executor": lambda d: {"executor": 4},
    "list of dicts": lambda d: {"scenarios": {d.shift: 0.01}},
    "scenario 1 is not": lambda d: {"scenarios": [{}, {ql.QuoteHandle(d.shift): 0.01}]},
    "value in scenario 0": lambda d: {"scenarios": [{d.shift: math.nan}]},
}


@pytest.mark.parametrize("message", BAD_INPUT)
def test_bad_input(message):
    desk = Desk()
    with pytest.raises(FgtError, match=message):
        price_book(**{"instruments": [], "engine": FgtSwaptionEngine(desk.g2)} | BAD_INPUT[message](desk))
