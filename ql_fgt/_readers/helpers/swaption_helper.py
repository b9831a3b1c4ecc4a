"""Reads a `ql.SwaptionHelper`, which hides its curve, its shift and its error type."""

import math
from contextlib import suppress
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._fit.formulas import instrument_formula
from ql_fgt._fit.least_squares.helper_errors import IMPLIED_VOL_ERROR, PRICE_ERROR, RELATIVE_PRICE_ERROR
from ql_fgt._fit.quoted_options import quoted_instrument
from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupon_legs import coupon_legs
from ql_fgt._readers.helpers.helper_reading import HelperReading, leg_annuity, root_time, swaption_label
from ql_fgt._readers.hidden_engines import HIDDEN, discounting_observable, helpers_engine
from ql_fgt._readers.market import current_settings
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.releases import upgrade
from ql_fgt._readers.trades.reading import read_contract

# At this vol a Black price equals the annuity times the shifted forward, or the shifted strike for a put.
_HUGE_VOL = 1e4


class HelperSwaption:
    """The swaption that a helper holds now. It can be read in any market, but keeps its dates and its strike."""

    def __init__(self, helper: Any) -> None:
        this = helper.this
        self._normal = native.BlackCalibrationHelper_volatilityType(this) == ql.Normal
        # Pricing by the formula leaves an engine on the swap that discounts on the helper's hidden curve.
        limit = native.BlackCalibrationHelper_blackPrice(this, _HUGE_VOL)
        self.proxy = native.SwaptionHelper_swaption(this)
        self._swap = swap = native.Swaption_underlying(self.proxy.this)
        if not 0 < native.FixedVsFloatingSwap_nominal(swap.this) < math.inf:
            raise FgtError("its nominal must be positive")
        self.strike: float = native.FixedVsFloatingSwap_fixedRate(swap.this)
        self._side = 1.0 if native.FixedVsFloatingSwap_type(swap.this) == ql.Swap.Payer else -1.0
        today = current_settings().today
        expiry = native.Date_serialNumber(native.SwaptionHelper_swaptionExpiryDate(this).this)
        end = native.Date_serialNumber(native.Swap_maturityDate(swap.this).this)
        self._label = swaption_label(expiry - today, end - expiry)
        self._root_time = root_time(expiry, today)
        self._shift = 0.0
        if self._root_time and not self._normal:
            annuity, forward = self._annuity_and_forward()
            self._shift = limit / annuity - (forward if self._side > 0 else self.strike)

    def read(self, model: ModelReader) -> HelperReading:
        """Return the swaption in the current market, with the formula by which the helper quotes it."""
        swap, side, shift, root = self._swap, self._side, self._shift, self._root_time
        annuity, forward = self._annuity_and_forward()
        contract = read_contract(self.proxy, model).contract
        flows, time = contract.flows, float(contract.times[0]) if len(contract.times) else 0.0
        own_annuity, own_value = _on_nearest_curve(swap, model, flows.value.sum())
        moneyness = side * own_value / own_annuity if own_annuity else 0.0
        option = time, flows, leg_annuity(coupon_legs(self.proxy).fixed[0], model.market())
        formula = instrument_formula(
            self._normal, (annuity, side, forward + shift, self.strike + shift, root)
        )
        return HelperReading(
            label=self._label,
            nominal=contract.nominal,
            quoted=quoted_instrument([option], formula, math.nan),
            on_model_curve=instrument_formula(True, (own_annuity, side, moneyness, 0.0, root)),
            observables=[
                native.FixedVsFloatingSwap_iborIndex(swap.this),
                discounting_observable(swap),
            ],
        )

    def _annuity_and_forward(self) -> tuple[float, float]:
        """Return the swap's annuity and fair rate on the helper's own curve."""
        this = self._swap.this
        return abs(native.FixedVsFloatingSwap_fixedLegBPS(this)) * 1e4, native.FixedVsFloatingSwap_fairRate(
            this
        )


def _on_nearest_curve(swap: Any, model: ModelReader, value: float) -> tuple[float, float]:
    """Return the annuity and the swap's value on `nearest_curve`, the QuantLib curve closest to our discounting.

    `value` is our own value of the swap, which stands if the engine has no discount curve or spread of its own.
    """
    curve = model.nearest_curve
    reference = native.YieldTermStructureHandle_referenceDate(curve.this)
    if curve is not model.curve:
        fixed, floating = (
            ql.CashFlows.npv(swap.leg(leg), curve, False, reference, reference) for leg in (0, 1)
        )
        value = fixed - floating if swap.payer(1) else floating - fixed
    return abs(ql.CashFlows.bps(swap.fixedLeg(), curve, False, reference, reference)) * 1e4, value


def probed_error_type(helper: Any, model: ModelReader) -> int:
    """Return the helper's calibration error type, found by giving it an absurdly high model price.

    A relative error is then huge, a price error negative, and an implied vol error at most 10.
    """
    this = helper.this
    probe = ql.BachelierSwaptionEngine(model.curve, ql.QuoteHandle(ql.SimpleQuote(1e6)))
    if (engine := helpers_engine(helper)) is HIDDEN:  # A hidden engine could not be restored after the probe.
        return _observed_error_type(this)
    native.BlackCalibrationHelper_setPricingEngine(this, probe.this)
    try:
        error = native.BlackCalibrationHelper_calibrationError(this)
    finally:
        native.BlackCalibrationHelper_setPricingEngine(this, engine)
        native.BlackCalibrationHelper_blackPrice(this, 0.01)
    return PRICE_ERROR if error < 0 else RELATIVE_PRICE_ERROR if error > 10 else IMPLIED_VOL_ERROR


def _observed_error_type(this: Any) -> int:
    """Return the error type that matches the helper's calibration error under its own engine."""
    with suppress(RuntimeError):
        market = native.BlackCalibrationHelper_marketValue(this)
        if not market:  # The helper has expired, and the caller refuses it next.
            return RELATIVE_PRICE_ERROR
        gap = market - native.BlackCalibrationHelper_modelValue(this)
        error = native.BlackCalibrationHelper_calibrationError(this)
        errors = {PRICE_ERROR: gap, RELATIVE_PRICE_ERROR: abs(gap) / market}
        kinds = [kind for kind, value in errors.items() if math.isclose(value, error)]
        if len(kinds) < 2:
            return kinds[0] if kinds else IMPLIED_VOL_ERROR
    raise FgtError(
        "its error type is hidden, as its engine fails or fits it exactly, and could not be given back after "
        f"a probe: set the engine after `import ql_fgt` on a helper object that you keep, or {upgrade()}"
    )
