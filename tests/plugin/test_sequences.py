"""Random sequences of QuantLib operations. After each, a long-lived instrument prices as one built afresh does.

`python -m tests.plugin.test_sequences 2000` runs that many seeds.
"""

import random
import sys

import pytest
import QuantLib as ql

from ql_fgt import FgtCallableBondEngine, FgtSwaptionEngine, GaussianModel, MultiLegOption
from tests.plugin.test_porting import amortiser
from tests.support.desk import G2_PARAMS, TARGET, THIRTY, Desk, quotes
from tests.support.reference_cases import A365
from tests.support.releases import UPDATES

TOLERANCE = 1e-5  # both sides do the same sums, so a loose one hides nothing
MODELS = {
    "G2": lambda curve, step, vol: ql.G2(curve, *G2_PARAMS),
    "HullWhite": lambda curve, step, vol: ql.HullWhite(curve, 0.05, 0.008),
    "Gsr": lambda curve, step, vol: ql.Gsr(curve, [step], [vol, *quotes(0.008)], quotes(0.05)),
    "GaussianModel": lambda curve, step, vol: GaussianModel(
        curve, [0.05], [[0.007, 0.009]], step_dates=[step]
    ),
}


def bond(desk):
    dates = desk.schedule("1Y", 3)
    calls = [
        ql.Callability(ql.BondPrice(100, ql.BondPrice.Clean), ql.Callability.Call, d)
        for d in list(dates)[1:3]
    ]
    return ql.CallableFixedRateBond(2, 1.0, dates, [0.03], THIRTY, ql.Following, 100, desk.today, calls)


def multi_leg(desk):
    floating = ql.IborLeg([1.0], desk.schedule("6M", 2), desk.euribor, caps=[0.035])
    fixed = ql.FixedRateLeg(desk.schedule("1Y", 2), THIRTY, [1.0], [0.025])
    return MultiLegOption([fixed, floating], [True, False], desk.exercise(2))


TRADES = {
    "swaption": lambda desk: desk.swaption(2),
    "nonstandard": amortiser,
    "bond": bond,
    "legs": multi_leg,
    "cap": lambda desk: ql.Cap(desk.swap(years=2).floatingLeg(), [0.03]),
}
COMPOSITES = {
    "inner": {"swaption": 2.0, "bond": -1.0},
    "outer": {"inner": 0.5, "legs": 1.0, "cap": 3.0, "stock": 1.0},
}


class Session:
    """A user's objects, and beside them the plain record from which each price can be had afresh."""

    def __init__(self, seed):
        self.random, self.desk = random.Random(seed), Desk()
        self.build_model = list(MODELS.values())[seed % len(MODELS)]
        self.vol, self.spread, self.spot = (ql.SimpleQuote(value) for value in (0.009, 0.002, 1.0))
        self.model = self.build_model(self.desk.discount, self.desk.start + 100, ql.QuoteHandle(self.vol))
        self.ois, self.oas = ql.RelinkableYieldTermStructureHandle(), ql.RelinkableQuoteHandle()
        self.live = {name: build(self.desk) for name, build in TRADES.items()}
        self.live["stock"] = ql.Stock(ql.QuoteHandle(self.spot))
        self.parts = {name: dict(parts) for name, parts in COMPOSITES.items()}
        for name, parts in self.parts.items():
            self.live[name] = ql.CompositeInstrument()
            for part, multiplier in parts.items():
                self.live[name].add(self.live[part], multiplier)
        self.keywords, self.frozen, self.observers, self.seen = {}, {}, {}, {}
        for name in TRADES:
            self.set_engine(name)

    def engine(self, name, model):
        kind = FgtCallableBondEngine if name == "bond" else FgtSwaptionEngine
        return kind(model, tolerance=TOLERANCE, **self.keywords[name])

    def afresh(self, name):
        if name in self.frozen:
            return self.frozen[name]
        if name == "stock":
            return self.spot.value()
        if name in self.parts:
            return sum(multiplier * self.afresh(part) for part, multiplier in self.parts[name].items())
        model = self.build_model(self.desk.discount, self.desk.start + 100, *quotes(0.01))
        model.setParams(self.model.params())
        return self.engine(name, model).calculate(TRADES[name](self.desk)).npv

    def pick(self):
        return self.random.choice([*TRADES, *COMPOSITES])

    def check(self, name):
        assert self.live[name].NPV() == pytest.approx(self.afresh(name), abs=1e-13), name

    # Changes that reach whatever reads the curves, even without a notification.

    def move_quote(self):
        self.random.choice([self.desk.shift, self.desk.basis, self.spread]).setValue(
            self.random.uniform(0, 0.01)
        )

    def set_params(self):
        self.model.setParams(
            ql.Array([value * self.random.uniform(0.95, 1.0) for value in self.model.params()])
        )

    def relink(self):
        handle = self.random.choice([self.desk.discount, self.desk.forecast, self.ois])
        handle.linkTo(ql.FlatForward(self.desk.today, self.random.uniform(0.02, 0.04), A365))

    def link_oas(self):
        self.oas.linkTo(self.random.choice([self.spread, None]))

    def set_engine(self, name=None):
        name = name or self.random.choice(list(TRADES))
        self.keywords[name] = self.random.choice([{}, {"discount_curve": self.ois, "oas": self.oas}])
        self.live[name].setPricingEngine(self.engine(name, self.model))

    SILENT = (move_quote, set_params, relink, link_oas, set_engine)

    # Changes that QuantLib's own lazy objects learn of by notification alone.

    def move_lazy_quote(self):
        self.random.choice([self.vol, self.spot]).setValue(self.random.uniform(0.005, 0.015))

    def float_the_curve(self):
        self.desk.discount.linkTo(ql.FlatForward(0, TARGET, self.random.uniform(0.02, 0.04), A365))

    def move_today(self):
        ql.Settings.instance().evaluationDate = self.desk.today + self.random.randrange(200)

    def add_part(self):
        part, multiplier = self.random.choice(list(TRADES)), self.random.random()
        self.parts["inner"][part] = self.parts["inner"].get(part, 0.0) - multiplier
        self.live["inner"].subtract(self.live[part], multiplier)

    def freeze_or_thaw(self):
        name = self.pick()
        if self.frozen.pop(name, None) is None:
            self.check(name)
            self.frozen[name] = self.afresh(name)
            self.live[name].freeze()
        else:
            self.live[name].unfreeze()

    def recalculate(self):
        name = self.pick()
        if self.frozen.pop(name, None) is not None:
            self.frozen[name] = self.afresh(name)
        self.live[name].recalculate()

    def deep_update(self):
        self.live[self.pick()].deepUpdate()

    def observe(self):
        name = self.pick()
        if name not in self.observers:
            self.check(name)
            instrument, seen = self.live[name], self.seen
            seen[name] = instrument.NPV()
            self.observers[name] = ql.Observer(lambda: seen.update({name: instrument.NPV()}))
            self.observers[name].registerWith(instrument)

    def pause(self):
        deferred = self.random.random() < 0.5
        UPDATES.disableUpdates(deferred)
        try:
            for _ in range(2):
                self.random.choice(self.SILENT)(self)
                if self.random.random() < 0.3:
                    self.random.choice([self.deep_update, lambda: self.check(self.pick())])()
        finally:
            UPDATES.enableUpdates()
        for name in [] if deferred else self.observers:  # they were told nothing
            self.seen[name] = self.live[name].NPV()

    OPERATIONS = (
        *SILENT,
        *(move_lazy_quote, float_the_curve, move_today, add_part, freeze_or_thaw, recalculate, observe),
        *((deep_update, pause) if UPDATES else ()),
    )

    def run(self, steps):
        try:
            for _ in range(steps):
                self.random.choice(self.OPERATIONS)(self)
                for name, last_seen in dict(self.seen).items():
                    assert last_seen == pytest.approx(self.afresh(name), abs=1e-13), f"observer of {name}"
                for _ in range(self.random.randrange(3)):
                    self.check(self.pick())
        finally:
            for name, observer in self.observers.items():
                observer.unregisterWith(self.live[name])


@pytest.mark.parametrize("seed", range(12))
def test_a_long_lived_instrument_prices_as_a_new_one(seed):
    Session(seed).run(30)


if __name__ == "__main__":
    for seed in range(int(sys.argv[1])):
        try:
            Session(seed).run(30)
        except (AssertionError, RuntimeError) as error:
            print(f"seed {seed}: {error!r}")
