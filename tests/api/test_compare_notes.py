"""Where QuantLib has no engine for a trade, `compare` still gives a second price."""

import pytest
import QuantLib as ql

from ql_fgt import CallableNote, FgtCallableBondEngine, compare
from tests.support.callable_bonds import CALL, right
from tests.support.vol_desk import VolDesk


@pytest.mark.parametrize("model", ["hull_white", "g2"])
@pytest.mark.parametrize("kind", ["fixed", "floored"])
def test_a_note_under_vols_has_a_monte_carlo_row(kind, model):
    desk = VolDesk()
    note = desk.bond(coupon=0.035)
    if kind == "floored":
        dates = desk.schedule("6M", 3)
        floater = ql.FloatingRateBond(2, 100.0, dates, desk.euribor, ql.Actual360(), floors=[0.03])
        note = CallableNote(floater, [right(CALL, dates[n]) for n in (2, 4)], notice=ql.Period("10D"))
    engine = FgtCallableBondEngine(
        desk.model(model), vols=desk.matrix(), oas=ql.QuoteHandle(ql.SimpleQuote(0.004))
    )
    note.setPricingEngine(engine)
    ours, sampled = rows = compare(note, desk.model(model))
    assert (ours.price, ours.standard_error) == (note.NPV(), None)
    assert 0 < sampled.standard_error < 0.02
    assert abs(sampled.difference) < 4 * sampled.standard_error
    assert "standard_error" in str(rows)
