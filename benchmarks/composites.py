"""A cached `ql.CompositeInstrument.NPV()`, beside QuantLib's own method on a composite of native parts."""

import timeit

import QuantLib as ql

from benchmarks._measure import print_table
from ql_fgt import FgtSwaptionEngine
from tests.support.desk import Desk, quotes

PARTS, CALLS = 2000, 2000


def flat(*extra):
    composite = ql.CompositeInstrument()
    for part in (*(ql.Stock(*quotes(1.0)) for _ in range(PARTS)), *extra):
        composite.add(part)
    return composite


def nested(inner):
    for _ in range(PARTS):
        outer = ql.CompositeInstrument()
        outer.add(inner)
        inner = outer
    return inner


def microseconds(npv, composite):
    npv(composite)
    return min(timeit.repeat(lambda: npv(composite), number=CALLS, repeat=9)) / CALLS * 1e6


def rows():
    desk = Desk()
    swaption = desk.swaption()
    swaption.setPricingEngine(FgtSwaptionEngine(desk.hull_white))
    cases = {
        f"{PARTS:,} native parts": flat(),
        "and one with an FGT engine": flat(swaption),
        f"that one, nested {PARTS:,} deep": nested(swaption),
    }
    for name, composite in cases.items():
        unwrapped = microseconds(ql.CompositeInstrument.NPV.__wrapped__, flat())
        wrapped = microseconds(ql.CompositeInstrument.NPV, composite)
        yield name, f"{wrapped:.2f}", f"{wrapped / unwrapped:.1f}"


if __name__ == "__main__":
    print_table(("composite", "microseconds", "over QuantLib's own on native parts"), rows())
