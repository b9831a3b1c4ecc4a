"""The one model under which a netting set is simulated, when the engine would fit one to each trade."""

from collections.abc import Sequence
from typing import NamedTuple

import QuantLib as ql

from ql_fgt._base.tables import some_of
from ql_fgt._base.warning import FgtApproximationWarning, warn
from ql_fgt._fit.bootstrap.doubts import fit_warnings
from ql_fgt._model.factors import FactorModel
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._readers.targets.reader import last_payment
from ql_fgt._readers.trades.trade import Reading
from ql_fgt._risk.pricing import Job
from ql_fgt._risk.trade_warnings import warn_of_trades


class ReadPosition(NamedTuple):
    instrument: ql.Instrument
    quantity: float
    reading: Reading


def shared_model(positions: Sequence[ReadPosition], pricer: Pricer) -> FactorModel:
    """Return the model that is to price all the positions.

    With vols that is the fit to the option that ends last. A set with no option gets the fit to the swaptions
    at the money that end with it. Any option that this model prices otherwise than the engine does is warned of.
    """
    model, pricing = pricer.model.factor_model(), pricer.pricing
    if pricer.targets is None:
        return model
    held = [number for number, position in enumerate(positions) if position.quantity] or [0]
    options = [number for number in held if positions[number].reading.targets is not None]
    leader = max(options or held, key=lambda number: last_payment(positions[number].reading.contract))
    instrument, _, reading = positions[leader]
    targets = reading.targets or pricer.targets.read(instrument, reading, always=True)
    shared = model
    if fit := pricing.fit(Job(reading.contract, targets, model)):
        warn_of_trades({"": fit_warnings(fit, None)})
        shared = fit.model

    def gap(reading: Reading) -> float:
        return pricing.npv(Job(reading.contract, None, shared)) - pricing.npv(reading.job(model))

    gaps = {number: gap(positions[number].reading) for number in options if number != leader}
    allowed = 2 * pricing.tolerance  # each of two prices may be off by the tolerance
    if off := [
        number for number in gaps if abs(gaps[number]) > allowed * positions[number].reading.contract.nominal
    ]:
        total = sum(positions[number].quantity * gaps[number] for number in off)
        warn(
            FgtApproximationWarning,
            f"a netting set is simulated under one model, here the fit to position {leader}, which ends last. Under "
            f"it position{'s' * (len(off) > 1)} {some_of(off)} differ from the engine's prices, by {total:+.6g} in "
            "all. To choose the model, give an engine without `vols`, on a `calibration.model` or a calibrated one",
        )
    return shared
