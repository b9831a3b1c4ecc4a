"""What a calibration is given, one by one, kept so that it can be read again as the market moves."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._fit.least_squares.basket import european
from ql_fgt._fit.least_squares.instruments import Annuity, FairStrike, QuotedInstrument
from ql_fgt._fit.least_squares.quotes import Formula, QuotedOption
from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupon_legs import CouponLeg, coupon_legs, plain_swap
from ql_fgt._readers.helpers.caps import cap_arguments, cap_legs, read_cap_helper
from ql_fgt._readers.helpers.instruments import swaption_label
from ql_fgt._readers.helpers.reading import checked_reading, read_helper
from ql_fgt._readers.helpers.swaptions import HelperSwaption, probed_error_type
from ql_fgt._readers.market import Market, iso
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.trades.reading import read_contract, trade_of
from ql_fgt._readers.vols import VolReader, swap_lengths
from ql_fgt._risk.smile_doubt import response_gaps

_AT_THE_MONEY = 1e-14  # a helper that was given no strike has the forward, to rounding
EXPIRED = "it expires today or has expired: leave it out"


class Source(ABC):
    label: str
    nominal: float
    observables: list[Any]  # with the model's curves, all that `read` depends on but for the quoted vols

    @abstractmethod
    def read(self) -> QuotedInstrument:
        """In the market as it stands, on the same evaluation date as at first."""

    @abstractmethod
    def volatility(self) -> float:
        """The quoted vol alone, if no curve has moved since the last `read`."""


class _HelperSource(Source):
    def __init__(self, helper: Any, model: ModelReader) -> None:
        self._helper, self._model = helper, model
        self._quote = native.BlackCalibrationHelper_volatility(helper.this)

    def volatility(self) -> float:
        return float(native.QuoteHandle_value(self._quote.this))


class CapHelperSource(_HelperSource):
    def __init__(self, helper: ql.CapHelper, model: ModelReader) -> None:
        super().__init__(helper, model)
        first = read_helper(helper, model)
        self.label, self.nominal, self.observables = first.label, first.nominal, first.observables

    def read(self) -> QuotedInstrument:
        cap, market = read_cap_helper(self._helper, self._model), self._model.market()
        if len(cap.options) < len(cap.formula.options):
            raise FgtError("it pays before the model's curve starts: build both on one reference date")
        arguments = cap_arguments(self._helper)
        floating, fixed, strike = cap_legs(arguments)
        annuities = [_coupons_annuity([flow], market) for flow in floating]
        fair_strike = FairStrike(strike, _coupons_annuity(fixed, market))
        return QuotedInstrument(
            cap.options, annuities, cap.formula, self.volatility(), arguments.errorType, fair_strike
        )


class SwaptionHelperSource(_HelperSource):
    """It keeps the helper's first swap. The helper would build another after every move, which can take a second."""

    def __init__(self, helper: ql.SwaptionHelper, model: ModelReader) -> None:
        super().__init__(helper, model)
        self._swaption = HelperSwaption(helper)
        self._first = first = checked_reading(helper, self._swaption.read(model))
        self.label, self.nominal, self.observables = first.label, first.nominal, first.observables
        (terms,) = first.formula.options
        self._at_the_money = abs(terms.forward - terms.strike) < _AT_THE_MONEY
        self._error_type: int | None = None

    def read(self) -> QuotedInstrument:
        if self._error_type is None:  # the first reading; only now is the quote known to be fit for the probe
            now, self._error_type = self._first, probed_error_type(self._helper, self._model)
        else:
            now = self._swaption.read(self._model)
        annuity = _leg_annuity(coupon_legs(self._swaption.proxy).fixed[0], self._model.market())
        instrument = QuotedInstrument(
            now.options, [annuity], now.formula, self.volatility(), self._error_type
        )
        if not self._at_the_money:
            return instrument
        change = now.formula.options[0].forward - now.formula.options[0].strike
        instrument = instrument if now is self._first else instrument.restruck(change)
        return instrument._replace(fair_strike=FairStrike(self._swaption.strike + change, annuity))


class SwaptionSource(Source):
    """A plain European, quoted as QuantLib's Bachelier or Black engine would price it on the model's discount curve.

    Its variance runs from `start`, or from the reference date of the vols if that is later.
    """

    def __init__(
        self, swaption: ql.Swaption, model: ModelReader, vols: VolReader, error_type: int, start: int
    ) -> None:
        self._swaption, self._model, self._vols, self._error_type = swaption, model, vols, error_type
        dates, swap = swaption.exercise().dates(), plain_swap(coupon_legs(swaption))
        if len(dates) != 1:
            raise FgtError("it is not a European swaption: give one with a single exercise date")
        if swap is None or not 0 < swap.nominal < math.inf:
            raise FgtError(
                "its swap is not a plain one: give one positive nominal, one fixed rate and one spread"
            )
        expiry, today = dates[0].serialNumber(), model.market().settings.today
        if expiry <= max(today, start, vols.reference):
            raise FgtError(EXPIRED)
        if (first := int(min(swap.fixed.start[0], swap.floating.start[0]))) < expiry:
            raise FgtError(f"its swap starts on {iso(first)}, before it expires: let it expire by then")
        self._swap, self.nominal = swap, swap.nominal
        self.label = swaption_label(expiry - today, int(swap.floating.end[-1]) - first)
        self.observables = [*trade_of(swaption).indexes]
        elapsed, time = vols.times([max(start, vols.reference), expiry])
        self._root_time = math.sqrt(time - elapsed)
        self._point = np.array(
            [[time], swap_lengths(swap.floating.start[:1], swap.floating.end[-1:]), [swap.rate]]
        )

    def read(self) -> QuotedInstrument:
        swap, market, normal = self._swap, self._model.market(), self._vols.normal
        contract = read_contract(self._swaption, self._model).contract
        annuity, side, strike = _leg_annuity(swap.fixed, market), swap.floating.sign, swap.rate
        if swap.spread:  # vols are quoted for swaps without one
            strike -= swap.spread * _leg_annuity(swap.floating, market).total / annuity.total
        forward = strike + side * contract.flows.value.sum() / annuity.total
        times, lengths, strikes = self._point
        strikes[0] = strike
        (smile,) = self._vols.smiles(times, lengths, strikes, lengths)
        if not normal and min(forward, strike) + smile.shift <= 0:
            raise FgtError(
                f"its forward, {forward:.3%}, and its strike, {strike:.3%}, must be above {-smile.shift:.3%} for these "
                "lognormal vols: give normal vols, or a larger shift"
            )
        terms = QuotedOption(
            annuity.total, side, forward + smile.shift, strike + smile.shift, self._root_time
        )
        option = european(float(contract.times[0]), contract.flows)
        formula, vol = Formula(normal, [terms]), smile.vol and self.volatility()
        doubt = float(response_gaps(np.array(smile.level), forward))
        return QuotedInstrument(
            [option], [annuity], formula, vol, self._error_type, skew=smile.slope, skew_doubt=doubt
        )

    def volatility(self) -> float:
        return float(self._vols.at(*self._point)[0])


def _annuity(days: list[int], amounts: Any, market: Market) -> Annuity:
    market.expect_payments(days)
    discounts, times = np.array(list(map(market.payment, days))).T
    return Annuity(amounts * discounts, times)


def _leg_annuity(leg: CouponLeg, market: Market) -> Annuity:
    return _annuity(leg.payment.tolist(), leg.nominal * leg.accrual, market)


def _coupons_annuity(flows: Iterable[ql.CashFlow], market: Market) -> Annuity:
    coupons = list(map(ql.as_coupon, flows))
    return _annuity([c.date().serialNumber() for c in coupons], [c.accrualPeriod() for c in coupons], market)
