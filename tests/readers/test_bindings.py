"""Copies of borrowed proxies."""

import QuantLib as ql

from ql_fgt._readers.bindings import owned
from tests.support.desk import TARGET, THIRTY, Desk


def test_copies_own_their_objects_and_equal_the_originals():
    desk = Desk()
    swap, dates = desk.swap(), desk.schedule("6M")
    borrowed = [
        dates.calendar(),
        dates.tenor(),
        dates.startDate(),
        swap.fixedDayCount(),
        swap.fixedSchedule(),
    ]
    assert not any(proxy.thisown for proxy in borrowed)
    *copies, schedule = map(owned, borrowed)
    del borrowed, swap, dates
    assert all(copy.thisown for copy in (*copies, schedule))
    assert copies == [TARGET, ql.Period("6M"), desk.start, THIRTY]
    assert (list(schedule), schedule.tenor()) == (list(desk.schedule("1Y")), ql.Period("1Y"))
    assert owned(TARGET) is TARGET and owned(None) is None


def test_copies_of_handles_follow_the_link():
    desk, rate = Desk(), ql.RelinkableQuoteHandle(ql.SimpleQuote(0.01))
    owners = ql.HullWhite(desk.discount), ql.DepositRateHelper(rate, desk.euribor)
    curve, quote = owned(owners[0].termStructure()), owned(owners[1].quote())
    del owners
    rate.linkTo(ql.SimpleQuote(0.02))
    desk.roll_to(desk.today)
    assert curve.thisown and quote.thisown
    assert (quote.value(), curve.discount(1.0)) == (0.02, desk.discount.discount(1.0))
