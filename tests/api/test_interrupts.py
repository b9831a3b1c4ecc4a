"""An interrupt is always a `KeyboardInterrupt`, and leaves the user's objects as they were."""

import gc
import multiprocessing
import random
import signal
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import QuantLib as ql
from numba.core import event

from ql_fgt import price_book
from ql_fgt._base.interrupts import holds_signals
from ql_fgt._base.jit import OUTER_KERNELS, inner_kernel, kernel
from tests.support.interrupted_calls import UsersObjects, interrupt_often

pytestmark = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs Unix signals")


@pytest.fixture(autouse=True)
def ctrl_c_raises():
    """A background job starts with SIGINT ignored."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    for number, handler in handlers.items():
        signal.signal(number, handler)
    gc.collect()  # tracebacks keep models alive, whose curves would fail when the date is reset


def test_interrupts_at_random_moments():
    objects = UsersObjects()
    faults = {name: interrupt_often(objects, name, 6, random.Random(0))[1] for name in objects.calls}
    assert not any(faults.values()), faults


@pytest.mark.parametrize("name", ["risk", "price_book"])
def test_an_interrupt_at_each_move_and_each_restoration(name):
    """The observer is called from C++, which would turn its exception into a RuntimeError."""
    objects, seen, first = UsersObjects(), [], np.inf

    def notice():
        seen.append(None)
        if len(seen) > first:  # the user keeps pressing
            signal.raise_signal(signal.SIGINT)

    exact, solved, observer = objects.exact_state(), objects.solved_state(), ql.Observer(notice)
    for observable in (objects.rates[1], objects.gsr_vol, objects.vols):
        observer.registerWith(observable)
    objects.calls[name]()
    assert len(seen) >= 4
    for notification in range(len(seen)):
        seen.clear()
        first = notification
        with pytest.raises(KeyboardInterrupt):
            objects.calls[name]()
        first = np.inf
        assert objects.exact_state() == exact
        assert objects.solved_state() == pytest.approx(solved, abs=1e-9)


def trades_with_signal(objects, number):
    yield objects.swaption
    signal.raise_signal(number)
    yield objects.swap


def test_a_timeout_is_not_taken_for_the_failure_of_one_trade():
    def time_out(*_):
        raise TimeoutError

    objects = UsersObjects()
    signal.signal(signal.SIGTERM, time_out)
    with pytest.raises(TimeoutError):
        price_book(trades_with_signal(objects, signal.SIGTERM), objects.plain)
    assert signal.getsignal(signal.SIGTERM) is time_out


def test_a_handler_that_does_not_raise_runs_once_and_stops_nothing():
    objects, handled = UsersObjects(), []
    signal.signal(signal.SIGTERM, lambda number, frame: handled.append(number))
    assert not price_book(trades_with_signal(objects, signal.SIGTERM), objects.plain).errors
    assert handled == [signal.SIGTERM]


def test_a_repeated_interrupt_stops_a_callback_that_hangs(monkeypatch):
    reached, now = [], time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: now() + 2 * len(reached))  # Presses are two seconds apart.

    @holds_signals
    def hang():
        for press in range(3):
            signal.raise_signal(signal.SIGINT)
            reached.append(press)

    with pytest.raises(KeyboardInterrupt):
        hang()
    assert reached == [0]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_worker_that_is_forked_during_a_call_has_the_users_handlers():
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        handler = holds_signals(pool.submit)(signal.getsignal, signal.SIGINT).result()
    assert handler is signal.default_int_handler


def test_an_interrupt_stops_a_compilation_and_leaves_numba_usable():
    double = inner_kernel(lambda x: 2 * x)
    outer, presses = kernel(lambda x: double(x) + 1), [signal.SIGINT]
    OUTER_KERNELS.remove(outer)

    class Press(event.Listener):
        def on_start(self, _):
            if presses:
                signal.raise_signal(presses.pop())

        def on_end(self, _):
            pass

    with event.install_listener("numba:compile", Press()), pytest.raises(KeyboardInterrupt):
        outer(1.0)
    assert not outer.entry.signatures
    assert outer(1.0) == 3.0
