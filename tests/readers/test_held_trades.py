"""Plain bonds and zero-coupon swaps in books and exposure, against QuantLib's discounting engines."""

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import FgtError, FgtSwaptionEngine, exposure, price_book
from ql_fgt._model.held import held_value
from ql_fgt._model.shifts import shifted_in_parallel
from ql_fgt._readers.models import model_reader
from ql_fgt._readers.trades.reading import read_contract
from tests.support.desk import TARGET, THIRTY, Desk
from tests.support.reference_cases import A365, PAYER, schedule

ACT360 = ql.Actual360()
FALLING = [100.0, 80.0, 60.0, 30.0]
TRADES = {
    "fixed": lambda d, dates: ql.FixedRateBond(2, 100.0, dates, [0.03], THIRTY),
    "ex-coupon": lambda d, dates: ql.FixedRateBond(
        2, 100.0, dates, [0.03], THIRTY, exCouponPeriod=ql.Period("5M"), exCouponCalendar=TARGET
    ),
    "floating": lambda d, dates: ql.FloatingRateBond(2, 100.0, dates, d.euribor, ACT360, spreads=[0.01]),
    "zero": lambda d, dates: ql.ZeroCouponBond(2, TARGET, 100.0, dates[-1]),
    "amortising": lambda d, dates: ql.AmortizingFixedRateBond(2, FALLING, dates, [0.03], THIRTY),
    "amortising floater": lambda d, dates: ql.AmortizingFloatingRateBond(
        2, FALLING, dates, d.euribor, ACT360
    ),
    "overnight": lambda d, dates: ql.Bond(2, TARGET, dates[0], ql.OvernightLeg([100.0], dates, d.estr)),
    "zero-coupon swap": lambda d, dates: ql.ZeroCouponSwap(
        PAYER, 100.0, dates[0], dates[-1], 9.0, d.euribor, TARGET
    ),
    "zero-coupon swap with a stub": lambda d, dates: ql.ZeroCouponSwap(
        -PAYER, 100.0, dates[0], dates[-1] + 50, 0.03, A365, d.euribor, TARGET, ql.Following, 2
    ),
    "zero-coupon overnight swap": lambda d, dates: ql.ZeroCouponSwap(
        PAYER, 100.0, dates[0], dates[-1], 9.0, d.estr, TARGET
    ),
}


def trade_in(desk, kind, start):
    for date in TARGET.businessDayList(min(start, desk.today) - 10, desk.today - 1):
        desk.euribor.addFixing(date, 0.031)
        desk.estr.addFixing(date, 0.029)
    trade = TRADES[kind](desk, schedule(start, 3, "6M", TARGET, ql.ModifiedFollowing))
    trade.setPricingEngine(
        (ql.DiscountingBondEngine if isinstance(trade, ql.Bond) else ql.DiscountingSwapEngine)(desk.discount)
    )
    return trade


@pytest.mark.parametrize(
    "start", [ql.Date(18, 6, 2026), ql.Date(18, 6, 2025), ql.Date(16, 12, 2024), ql.Date(5, 8, 2024)], ids=str
)
@pytest.mark.parametrize("kind", TRADES)
def test_prices_and_deltas_are_the_discounting_engines(kind, start):
    desk = Desk()
    trade, engine = trade_in(desk, kind, start), FgtSwaptionEngine(desk.hull_white)
    for counts_today in (True, False):
        ql.Settings.instance().includeReferenceDateEvents = counts_today
        trade.recalculate()
        assert price_book([trade], engine).npvs == pytest.approx([trade.NPV()], abs=1e-10)
    reader, ours, theirs = model_reader(desk.hull_white), [], []
    contract = read_contract(trade, reader).contract
    for shift in (1e-6, -1e-6):
        desk.shift.setValue(shift)
        ours.append(held_value(shifted_in_parallel(contract, shift), reader.factor_model()) / 2e-6)
        theirs.append(trade.NPV() / 2e-6)
    assert np.subtract(*ours) == pytest.approx(np.subtract(*theirs), abs=1e-4)


@pytest.mark.parametrize("days", [1096, 1150, 7305], ids=["3 years", "with a stub", "20 years"])
@pytest.mark.needs_quantlib("1.37")
def test_a_zero_coupon_swap_compounds_each_paths_own_fixings(days):
    desk = Desk(basis=None)
    swap = ql.ZeroCouponSwap(PAYER, 100.0, desk.start, desk.start + days, 9.0, desk.euribor, TARGET)
    model = desk.hull_white
    coupon = ql.as_multiple_resets_coupon(swap.floatingLeg()[0])
    dates = [*coupon.fixingDates(), coupon.date() - 1]
    paths = exposure(swap, FgtSwaptionEngine(model), dates, 200, keep_paths=True).paths
    time = desk.discount.timeFromReference

    def bonds(row, maturity):
        now = time(dates[row])
        convexity = (0.008 / 0.05 * -np.expm1(-0.05 * now)) ** 2 / 2
        mean = desk.discount.forwardRate(now, now, ql.Continuous).rate() + convexity
        return np.array([model.discountBond(now, time(maturity), mean + x) for x in paths.states[row, :, 0]])

    growth = np.ones(200)
    for row, accrual in enumerate(coupon.dt()):
        start = desk.euribor.valueDate(dates[row])
        end = desk.euribor.maturityDate(start)
        growth *= 1 + accrual * (bonds(row, start) / bonds(row, end) - 1) / ACT360.yearFraction(start, end)
    expected = (100 * (growth - 1) - 9.0) * bonds(-1, coupon.date())
    print(
        "ZC", np.abs(paths.values[-1] - expected).max(), expected.std(), (paths.values[-1] - expected).std()
    )
    assert np.abs(paths.values[-1] - expected).max() < 2e-4 * expected.std()


def test_a_bonds_exposure_is_its_remaining_flows():
    desk = Desk()
    bond, date = trade_in(desk, "amortising floater", ql.Date(5, 8, 2024)), desk.today + 300
    profile = exposure(bond, FgtSwaptionEngine(desk.g2), [date], 2000)
    expected = desk.value(flow for flow in bond.cashflows() if flow.date() > date)
    assert abs(profile.epe[0] - expected) < 4 * profile.epe_error[0]


@pytest.mark.needs_quantlib("1.41")
def test_what_is_more_than_its_flows_is_refused():
    desk = Desk()
    dates = desk.schedule("1Y")
    convertible = ql.ConvertibleZeroCouponBond(desk.exercise(), 1.0, [], desk.today, 2, THIRTY, dates)
    with pytest.raises(FgtError, match="ConvertibleZeroCouponBond is not supported"):
        exposure(convertible, FgtSwaptionEngine(desk.g2), [desk.start])
    leg = trade_in(desk, "zero-coupon swap", desk.start).floatingLeg()
    ql.setCouponPricer(leg, ql.AveragingMultipleResetsPricer())
    assert "averaged" in str(price_book([ql.Swap([leg], [False])], FgtSwaptionEngine(desk.g2)).errors[0])
