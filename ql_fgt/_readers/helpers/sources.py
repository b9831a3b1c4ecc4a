"""The instruments of a calibration, kept so that each can be read again when the market moves."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._fit.formulas import instrument_formula
from ql_fgt._fit.least_squares.helpers import FairStrike, Helper
from ql_fgt._fit.quoted_options import Annuity, QuotedOptions, quoted_instrument
from ql_fgt._fit.smiles import Smiles
from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupon_legs import coupon_legs
from ql_fgt._readers.helpers.any_helper import checked_reading, read_helper
from ql_fgt._readers.helpers.cap_helper import cap_arguments, cap_legs, read_cap_helper
from ql_fgt._readers.helpers.helper_reading import annuity_of, leg_annuity, swaption_label
from ql_fgt._readers.helpers.swaption_helper import HelperSwaption, probed_error_type
from ql_fgt._readers.market import iso
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.trades.reading import read_contract, trade_of
from ql_fgt._readers.vols.vol_reader import VolReader, swap_lengths

# A helper that was given no strike is struck at the forward, to within this rounding error.
_AT_THE_MONEY = 1e-14
EXPIRED = "it expires today or has expired: leave it out"


class Source(ABC):
    """One calibration instrument, which can be read again in a new market."""

    label: str
    nominal: float
    # Apart from the quoted vols, `read` depends only on these and on the model's curves.
    observables: list[Any]

    @abstractmethod
    def read(self) -> Helper:
        """Return the instrument in the current market. The evaluation date must be the same as at construction."""


class HelperSource(Source):
    """A QuantLib calibration helper, which has a vol quote of its own."""

    def __init__(self, helper: Any, model: ModelReader) -> None:
        self._helper, self._model = helper, model
        self._quote = native.BlackCalibrationHelper_volatility(helper.this)

    def volatility(self) -> float:
        """Return the current value of the helper's vol quote."""
        return float(native.QuoteHandle_value(self._quote.this))

    def _at_its_vol(self, quoted: QuotedOptions) -> QuotedOptions:
        """Return the instrument with the helper's current vol filled in."""
        return quoted._replace(volatilities=np.array([self.volatility()]))


class CapHelperSource(HelperSource):
    """A `ql.CapHelper`, whose strike is always the fair rate."""

    def __init__(self, helper: ql.CapHelper, model: ModelReader) -> None:
        super().__init__(helper, model)
        first = read_helper(helper, model)
        self.label, self.nominal, self.observables = first.label, first.nominal, first.observables

    def read(self) -> Helper:
        cap, market = read_cap_helper(self._helper, self._model), self._model.market()
        if len(cap.on_model_curve.side) < len(cap.quoted.formulas.side):
            raise FgtError("it pays before the model's curve starts: build both on one reference date")
        arguments = cap_arguments(self._helper)
        _, fixed, strike = cap_legs(arguments)
        days, accruals = zip(
            *((c.date().serialNumber(), c.accrualPeriod()) for c in map(ql.as_coupon, fixed)), strict=True
        )
        fair_strike = FairStrike(strike, annuity_of(list(days), accruals, market))
        return Helper(self._at_its_vol(cap.quoted), arguments.errorType, fair_strike)


class SwaptionHelperSource(HelperSource):
    """A `ql.SwaptionHelper`. Its first swap is kept, because the helper rebuilds it after every move, which is slow."""

    def __init__(self, helper: ql.SwaptionHelper, model: ModelReader) -> None:
        super().__init__(helper, model)
        self._swaption = HelperSwaption(helper)
        self._first = first = checked_reading(helper, self._swaption.read(model))
        self.label, self.nominal, self.observables = first.label, first.nominal, first.observables
        self._at_the_money = abs(_distance(first.quoted)) < _AT_THE_MONEY
        self._error_type: int | None = None

    def read(self) -> Helper:
        # The error type is probed in the first reading, because only by then has the vol quote been validated.
        if self._error_type is None:
            now, self._error_type = self._first, probed_error_type(self._helper, self._model)
        else:
            now = self._swaption.read(self._model)
        quoted = self._at_its_vol(now.quoted)
        if not self._at_the_money:
            return Helper(quoted, self._error_type)
        change = 0.0 if now is self._first else -_distance(quoted)
        annuity = Annuity(quoted.annuities, quoted.europeans.flows.payment)
        return Helper(
            quoted.restruck(change), self._error_type, FairStrike(self._swaption.strike + change, annuity)
        )


def _distance(swaption: QuotedOptions) -> float:
    """Return the strike minus the forward."""
    return float(swaption.formulas.strike[0] - swaption.formulas.forward[0])


class SwaptionSource(Source):
    """A plain European, quoted as QuantLib's Bachelier or Black engine would price it on the model's discount curve.

    Its variance runs from `start`, or from the reference date of the vols if that is later. The last reading leaves its
    `smile`, whether the vols have one, and the `distance` of its strike from its forward.
    """

    smile: Smiles
    has_smile: bool
    distance: float

    def __init__(
        self, swaption: ql.Swaption, model: ModelReader, vols: VolReader, error_type: int, start: int
    ) -> None:
        self._swaption, self._model, self._vols, self._error_type = swaption, model, vols, error_type
        dates, swap = swaption.exercise().dates(), coupon_legs(swaption).plain_swap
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
        self._time, self._length = (
            np.array([time]),
            swap_lengths(swap.floating.start[:1], swap.floating.end[-1:]),
        )

    def read(self) -> Helper:
        swap, market, normal = self._swap, self._model.market(), self._vols.normal
        contract = read_contract(self._swaption, self._model).contract
        annuity, side, strike = leg_annuity(swap.fixed, market), swap.floating.sign, swap.rate
        if swap.spread:  # Vols are quoted for swaps with no spread, so the spread moves into the strike.
            strike -= swap.spread * leg_annuity(swap.floating, market).total() / annuity.total()
        forward = strike + side * contract.flows.value.sum() / annuity.total()
        points = self._vols.points(self._time, self._length)
        with self._vols.explaining():
            self.smile, self.has_smile = points.at(np.array([strike])), points.has_smile
        shift, self.distance = float(self.smile.shifts[0]), strike - forward
        if not normal and min(forward, strike) + shift <= 0:
            raise FgtError(
                f"its forward, {forward:.3%}, and its strike, {strike:.3%}, must be above {-shift:.3%} for these "
                "lognormal vols: give normal vols, or a larger shift"
            )
        formula = instrument_formula(
            normal, (annuity.total(), side, forward + shift, strike + shift, self._root_time)
        )
        option = float(contract.times[0]), contract.flows, annuity
        return Helper(quoted_instrument([option], formula, max(self.smile.vols[0], 0.0)), self._error_type)
