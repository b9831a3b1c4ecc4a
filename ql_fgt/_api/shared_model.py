"""The one model under which a netting set is simulated, when its positions would each be priced under their own."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import some_of
from ql_fgt._base.warning import FgtApproximationWarning, FgtFitWarning, FgtWarning, collecting, warn
from ql_fgt._exposure.netting import last_time
from ql_fgt._fit.bootstrap.blending import WeightedScales, mean_model, weighted_scales, with_mean_scales
from ql_fgt._fit.bootstrap.fit_warnings import fit_warnings
from ql_fgt._fit.bootstrap.trade_fit import TradeFit
from ql_fgt._model.factors import FactorModel
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._readers.bindings import address
from ql_fgt._readers.targets.target_reader import last_payment
from ql_fgt._readers.trades.trade import Reading
from ql_fgt._risk.pricing import Job
from ql_fgt._risk.trade_warnings import by_name, warn_of_trades


class ReadPosition(NamedTuple):
    """One part of a netting set, with its reading in today's market."""

    name: Hashable  # This is the name of the position's row.
    instrument: ql.Instrument
    quantity: float
    pricer: Pricer
    reading: Reading

    @property
    def size(self) -> float:
        """The position's absolute quantity times its nominal."""
        return abs(self.quantity) * self.reading.contract.nominal


def shared_model(positions: Sequence[ReadPosition], default: Pricer) -> FactorModel:
    """Return the model that is to price all the positions, and warn if it moves their prices.

    Its reversions and correlations are the mean of those of the positions' engines. It is fitted to each position whose
    engine has vols, and the fits are averaged by size, as `blending` describes.
    """
    held = [position for position in _netted(positions) if position.size]
    models = {position.pricer: position.pricer.model.factor_model() for position in held}
    base = _mean_of_engines(held, models, default)
    shared = with_mean_scales(base, fits) if (fits := _fits(_without_underlyings(held), base)) else base
    if len(held) > 1:
        _warn_of_gaps(held, models, shared)
    return shared


def _netted(positions: Sequence[ReadPosition]) -> list[ReadPosition]:
    """Return the positions with those in one instrument under one engine added up, so that a flat one has no weight."""
    netted: dict[tuple[int | None, Pricer], ReadPosition] = {}
    for position in positions:
        key = address(position.instrument), position.pricer
        earlier = netted.get(key, position._replace(quantity=0.0))
        netted[key] = earlier._replace(quantity=earlier.quantity + position.quantity)
    return list(netted.values())


def _without_underlyings(held: Sequence[ReadPosition]) -> list[ReadPosition]:
    """Return the parts that the shared model is fitted to.

    Of a composite that holds an option, such as a swap with a right to cancel it, only the option counts.
    """
    with_rights = {position.name for position in held if position.reading.days}
    return [position for position in held if position.reading.days or position.name not in with_rights]


def _mean_of_engines(
    held: Sequence[ReadPosition], models: dict[Pricer, FactorModel], default: Pricer
) -> FactorModel:
    """Return the mean of the engines' models, weighted by nominal times life; or else the `default` engine's model."""
    weights, distinct = defaultdict[int, float](float), dict[int, FactorModel]()
    for position in held:
        if weight := position.size * last_payment(position.reading.contract):
            key = id(position.pricer.model.model)
            distinct[key] = models[position.pricer]
            weights[key] += weight
    if not distinct:
        return default.model.factor_model()
    return mean_model(list(distinct.values()), np.array(list(weights.values())))


def _fits(held: Sequence[ReadPosition], base: FactorModel) -> list[WeightedScales]:
    """Return the vol scales that fit `base` to each position. A position whose engine has no vols has a scale of 1."""
    fits, failures, found = list[WeightedScales](), dict[Hashable, FgtError](), []
    is_fitted = any(position.pricer.targets for position in held)
    for position in held if is_fitted else ():
        contract = position.reading.contract
        span = position.size, last_time(contract), last_payment(contract)
        try:
            with collecting() as reading_warnings:
                fit = _fit(position, base)
        except FgtError as error:
            failures[position.name] = error
            continue
        if fit:
            fits.append(weighted_scales(fit.targets.piece_ends, fit.scales, *span))
            doubts: tuple[FgtWarning, ...] = (
                *reading_warnings,
                *fit_warnings(fit, None, position.reading.job(base).adjusted),
            )
            found.append((f"position {position.name}" * (len(held) > 1), doubts))
        elif position.pricer.targets is None and last_time(contract) > 0:
            fits.append(weighted_scales(np.zeros(1), np.ones(1), *span))
    if failures:
        cause = next(iter(failures.values()))
        if not fits:
            raise cause
        warn(
            FgtFitWarning,
            f"the set's model is not fitted to position {some_of(list(failures))}, because {cause}",
        )
    warn_of_trades(by_name(found))
    return fits


def _fit(position: ReadPosition, base: FactorModel) -> TradeFit | None:
    """Return the fit to the position's own Europeans or, if it has none, to yearly swaptions at the money."""
    _, instrument, _, pricer, reading = position
    if pricer.targets is None:
        return None
    targets = pricer.targets.choose(instrument, reading, always=True)
    return pricer.pricing.fit(
        reading.job(base)._replace(targets=targets and pricer.targets.quoted(reading, targets, base))
    )


def _warn_of_gaps(
    held: Sequence[ReadPosition], models: dict[Pricer, FactorModel], shared: FactorModel
) -> None:
    """Warn of the positions whose value under the shared model differs by more than the whole set's accuracy."""
    gaps, allowed = defaultdict[Hashable, float](float), 0.0
    for position in held:
        pricing, own = position.pricer.pricing, position.reading.job(models[position.pricer])
        # Each of the two prices may be off by the tolerance.
        allowed += 2 * pricing.tolerance * position.size
        if own.targets is not None or not all(map(np.array_equal, own.model, shared)):
            gaps[position.name] += position.quantity * (
                pricing.npv(Job(own.adjusted(shared), None, shared)) - pricing.npv(own)
            )
    if off := [name for name, gap in gaps.items() if abs(gap) > allowed]:
        warn(
            FgtApproximationWarning,
            "a netting set is simulated under one model, here the mean of its positions' models by their size. Under "
            f"it the value of position{'s' * (len(off) > 1)} {some_of(off)} differs from the engine's price, by "
            f"{sum(gaps[name] for name in off):+.6g} in all. To choose the model, give the whole set one engine "
            "without `vols`, on a `calibration.model` or a calibrated one",
        )
