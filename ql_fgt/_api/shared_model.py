"""The one model under which a netting set is simulated, when the engine would fit one to each trade."""

from collections.abc import Sequence

import QuantLib as ql

from ql_fgt._base.tables import some_of
from ql_fgt._base.warning import FgtApproximationWarning, warn
from ql_fgt._exposure.netting import Position
from ql_fgt._fit.bootstrap.method import fit_contract
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._readers.targets import last_payment
from ql_fgt._risk.cautions import warn_of_trades


def on_one_model(
    instruments: Sequence[ql.Instrument], positions: list[Position], pricer: Pricer, tolerance: float
) -> tuple[list[Position], FactorModel]:
    """The positions without their targets, and the model that is to price them all.

    With vols that is the fit to the option that ends last. A set with no option gets the fit to the swaptions
    at the money that end with it. Any option that this model prices otherwise than the engine does is warned of.
    """
    model = pricer.model.factor_model()
    if pricer.targets is None:
        return positions, model
    held = [number for number, position in enumerate(positions) if position.quantity] or [0]
    options = [number for number in held if positions[number].contract.targets is not None]
    leader = max(options or held, key=lambda number: last_payment(positions[number].contract))
    contract = positions[leader].contract
    if not options:
        reading = pricer.read(instruments[leader], with_targets=False)
        contract = pricer.targets.with_targets(instruments[leader], reading, always=True)
    shared = model
    if contract.targets is not None:
        fitted, _ = fit_contract(contract, model, tolerance)
        warn_of_trades({"": fitted.warnings})
        shared = fitted.fit.model()
    plain = [position._replace(contract=position.contract._replace(targets=None)) for position in positions]

    def gap(number: int) -> float:
        alone, together = positions[number].contract, plain[number].contract
        return float(pricer.method.value(together, shared).npv - pricer.method.value(alone, model).npv)

    gaps = {number: gap(number) for number in options if number != leader}
    if off := [
        number for number in gaps if abs(gaps[number]) > _allowed(positions[number].contract, tolerance)
    ]:
        total = sum(positions[number].quantity * gaps[number] for number in off)
        warn(
            FgtApproximationWarning,
            f"a netting set is simulated under one model, here the fit to position {leader}, which ends last. Under "
            f"it position{'s' * (len(off) > 1)} {some_of(off)} differ from the engine's prices, by {total:+.6g} in "
            "all. To choose the model, give an engine without `vols`, on a `calibration.model` or a calibrated one",
        )
    return plain, shared


def _allowed(contract: Contract, tolerance: float) -> float:
    """Each of two prices may be off by the tolerance."""
    return 2 * tolerance * contract.nominal
