"""The public calls on one market, and a way to interrupt them at random moments, for a test and a benchmark."""

import os
import queue
import signal
import threading
import time
from contextlib import contextmanager

import numpy as np
import QuantLib as ql

import ql_fgt
from ql_fgt import CallableNote, FgtCallableBondEngine, FgtSwaptionEngine
from tests.support.callable_bonds import CALL, callable_bond, calls, right
from tests.support.desk import G2_PARAMS, TARGET
from tests.support.reference_cases import A365, schedule, set_today

_GIVE_UP_SECONDS = 5.0


class UsersObjects:
    """A bootstrapped curve with models and trades on it. `calls` has a function for each public call."""

    def __init__(self):
        self.today = today = set_today(12, 3, 2025)
        self.rates = {years: ql.SimpleQuote(0.025 + years / 2000) for years in (1, 3, 7)}
        helpers = [
            ql.OISRateHelper(
                2, ql.Period(years, ql.Years), ql.QuoteHandle(q), ql.Estr(), telescopicValueDates=True
            )
            for years, q in self.rates.items()
        ]
        self.curve = curve = ql.YieldTermStructureHandle(ql.PiecewiseLogLinearDiscount(today, helpers, A365))
        self.vol, self.gsr_vol = ql.SimpleQuote(0.008), ql.SimpleQuote(0.007)
        self.vols = ql.ConstantSwaptionVolatility(
            0, TARGET, ql.Following, ql.QuoteHandle(self.vol), A365, ql.Normal
        )
        self.g2, self.hull_white = ql.G2(curve, *G2_PARAMS), ql.HullWhite(curve, 0.03, 0.008)
        self.gsr = ql.Gsr(curve, [], [ql.QuoteHandle(self.gsr_vol)], [ql.QuoteHandle(ql.SimpleQuote(0.02))])
        self.gsr.setParams(ql.Array([0.02, 0.009]))  # as if calibrated, so a move of its quote would show
        self.index = ql.Euribor6M(curve)
        self.swap = ql.MakeVanillaSwap(ql.Period("4Y"), self.index, 0.028, ql.Period("1Y"))
        self.exercise = ql.BermudanExercise([day - 5 for day in list(self.swap.fixedSchedule())[:-1]])
        self.fitted, self.plain = FgtSwaptionEngine(self.g2, vols=self.vols), FgtSwaptionEngine(self.gsr)
        self.swaption = ql.Swaption(self.swap, self.exercise)
        self.swaption.setPricingEngine(self.fitted)
        self.bond_engine = FgtCallableBondEngine(self.hull_white, vols=self.vols)
        self.bond = callable_bond(calls())
        self.bond.setPricingEngine(self.bond_engine)
        self.dates = schedule(today + 30, 3, "6M", TARGET, ql.ModifiedFollowing)
        self.floater = ql.FloatingRateBond(0, 100, self.dates, self.index, ql.Actual360(), caps=[0.04])
        self.no_curve = ql.Euribor6M()
        self.curveless = ql.FloatingRateBond(0, 100, self.dates, self.no_curve, ql.Actual360(), floors=[0.01])
        self.calibrated = ql.HullWhite(curve, 0.03, 0.008)
        self.helpers = ql_fgt.coterminal_helpers(self.swaption, self.vols)
        for helper in self.helpers:
            helper.setPricingEngine(FgtSwaptionEngine(self.calibrated))

    @property
    def calls(self):
        quotes, book = [*self.rates.values(), self.vol, self.gsr_vol], [self.swaption, self.bond, self.swap]
        scenarios = [{quote: quote.value() + 0.001} for quote in (self.rates[1], self.rates[7], self.gsr_vol)]
        days = [self.today + 180 * step for step in range(1, 6)]
        points = np.random.default_rng(0).normal(size=(500, 2))
        spread_terms = self.curve, A365, ql.Continuous, ql.Annual
        trees = [ql.TreeSwaptionEngine(self.hull_white, 10)]
        return {
            "NPV under vols": lambda: (self.swaption.recalculate(), self.swaption.NPV()),
            "calculate": lambda: self.plain.calculate(self.swaption).to_dict(),
            "new capped notes": self._price_new_notes,
            "OAS": lambda: self.bond.OAS(99.0, *spread_terms),
            "risk": lambda: ql_fgt.risk(self.swaption, self.fitted, quotes).to_dict(),
            "risk of a book": lambda: ql_fgt.risk(book, self.plain, quotes).theta,
            "price_book": lambda: ql_fgt.price_book(book, self.plain, scenarios=scenarios),
            "exposure": lambda: ql_fgt.exposure(self.swaption, self.fitted, days, 500),
            "calibrate": lambda: ql_fgt.calibrate(ql.G2(self.curve), self.helpers, max_evaluations=20),
            "model.calibrate": self._calibrate_in_quantlib,
            "compare": lambda: ql_fgt.compare(self.swaption, self.hull_white, trees),
            "gauss_transform": lambda: ql_fgt.gauss_transform(points, np.ones(500), points, 0.5),
        }

    def _price_new_notes(self):
        """Reading these lends the coupons a pricer, and one index a curve."""
        lends_curves = hasattr(ql, "ObservableSettings")
        for bond in [self.floater] + [self.curveless] * lends_curves:
            FgtCallableBondEngine(self.hull_white).calculate(
                CallableNote(bond, [right(CALL, self.dates[2], 103.0)])
            )

    def _calibrate_in_quantlib(self):
        """A fit that stays where it starts, so that any other parameters are those of an interrupted trial."""
        criteria = ql.EndCriteria(50, 10, 1e-12, 1e-12, 1e-12)
        self.calibrated.calibrate(
            self.helpers, ql.LevenbergMarquardt(), criteria, ql.NoConstraint(), [], [True, False]
        )

    def exact_state(self):
        """What must be the same to the last bit."""
        settings = ql.Settings.instance()
        return (
            [quote.value() for quote in (*self.rates.values(), self.vol, self.gsr_vol)],
            [list(model.params()) for model in (self.g2, self.hull_white, self.gsr)],
            (settings.evaluationDate, settings.includeReferenceDateEvents, settings.includeTodaysCashFlows),
            (self.curve.maxDate(), self.vols.referenceDate(), bool(self.no_curve.forwardingTermStructure())),
            [_has_pricer(bond.cashflows()[2]) for bond in (self.floater, self.curveless)],
            not hasattr(ql, "ObservableSettings") or ql.ObservableSettings.instance().updatesEnabled(),
            [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGALRM)],
        )

    def solved_state(self):
        """What must be the same but for a solver's noise. A curve left frozen would not follow its quote."""
        rate = self.rates[3].value()
        self.rates[3].setValue(rate + 0.01)
        moved = self.curve.discount(3.0)
        self.rates[3].setValue(rate)
        prices = self.swaption.NPV(), self.bond.NPV() / 1000
        return np.array(
            [moved, self.curve.discount(2.0), self.curve.discount(6.0), *prices, *self.calibrated.params()]
        )


def _has_pricer(flow):
    try:
        flow.amount()
    except RuntimeError as error:
        return "pricer not set" not in str(error)
    return True


@contextmanager
def interrupter():
    """Gives a function that repeats a call until it is interrupted, and returns the wait in seconds.

    Ctrl-C comes from another thread, and so mostly while a kernel has released the GIL. An alarm can come anywhere.
    The function returns None if the interrupt was lost.
    """
    numbers, delays, sent = (signal.SIGINT, signal.SIGALRM), queue.SimpleQueue(), [0.0]

    def send():
        while (delay := delays.get()) is not None:
            time.sleep(delay)
            sent[0] = time.perf_counter()
            os.kill(os.getpid(), signal.SIGINT)

    def interrupt(call, delay, by_alarm):
        try:
            sent[0] = time.perf_counter() + delay
            if by_alarm:
                signal.setitimer(signal.ITIMER_REAL, delay)
            else:
                delays.put(delay)
            while time.perf_counter() < sent[0] + _GIVE_UP_SECONDS:
                call()
        except KeyboardInterrupt:
            return time.perf_counter() - sent[0]
        return None

    handlers = [signal.signal(number, signal.default_int_handler) for number in numbers]
    (sender := threading.Thread(target=send)).start()
    try:
        yield interrupt
    finally:
        delays.put(None)
        sender.join()
        signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)


def interrupt_often(objects, name, count, random):
    """Interrupt one of `objects.calls`. Returns the waits for `KeyboardInterrupt`, and what went wrong."""
    call, delays, faults = objects.calls[name], [], []
    with interrupter() as interrupt:
        call()  # compiles
        start = time.perf_counter()
        call()
        length, exact, solved = time.perf_counter() - start, objects.exact_state(), objects.solved_state()
        for trial in range(count):
            try:
                delay = interrupt(call, 1e-4 + random.uniform(0, 2 * length), trial % 2)
            except Exception as error:
                faults.append(repr(error))
            else:
                if delay is None:
                    faults.append("lost")
                else:
                    delays.append(delay)
            if objects.exact_state() != exact or np.abs(objects.solved_state() - solved).max() > 1e-8:
                faults.append("changed")
    return delays, faults
