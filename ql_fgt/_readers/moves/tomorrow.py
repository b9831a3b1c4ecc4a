"""The market one day on, read now and priced when theta is asked for."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._base.warning import FgtRuntimeWarning, warn
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.parameterisation import Parameterisation
from ql_fgt._model.shifts import advanced
from ql_fgt._readers.evaluation_date import evaluation_date_moved
from ql_fgt._readers.market import counting_by, explaining
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.moves.recalibration import Recalibration
from ql_fgt._readers.trade_reader import TradeReader
from ql_fgt._risk.book_figures import Tomorrow
from ql_fgt._risk.executors import as_failure
from ql_fgt._risk.pricing import Job

_CHECKED_TIMES, _LAST_CHECKED_TIME = 12, 50.0  # years
_BOOTSTRAP_NOISE = 1e-9  # a thousand times the accuracy that QuantLib solves a curve to


class _Ageing(NamedTuple):
    """A day along the forward rates of a curve that has a date of its own, and so does not age by itself."""

    discount: float
    time: float


def read_tomorrow(
    instruments: Mapping[int, Any], reader: TradeReader, refit: Recalibration | None
) -> Tomorrow:
    """Return some trades, by their numbers, one calendar day later.

    Each trade keeps exactly the rights and payments that count in today's price. So cash that leaves the NPV
    overnight is part of tomorrow's value, and cash that has left it already is not.
    """
    model, params = reader.model, reader.model.params()
    try:
        today, vols = model.market(), reader.targets.vols if reader.targets else None
        vols_today = vols.reference if vols else None
        with explaining(), _curve_checked(model), model.parameters_kept(), _one_day_later():
            market = model.market()
            ageing = (
                _Ageing(*market.payment(today.reference + 1)) if market.reference == today.reference else None
            )
            # Vols that have kept their reference date have not aged by themselves.
            vols_ageing = (
                float(vols.times([vols_today + 1])[0]) if vols and vols.reference == vols_today else 0.0
            )
            factors = _aged_layout(model.parameterisation(), ageing).model(params)
            helpers = refit.read_tomorrow(ageing) if refit else None
            with counting_by(today.cutoffs):
                jobs = {
                    n: _aged_job(trade, reader, factors, ageing, vols_ageing)
                    for n, trade in instruments.items()
                }
    except FgtError as error:
        return Tomorrow(dict.fromkeys(instruments, as_failure(error)))
    return Tomorrow(jobs, helpers)


def _aged_layout(layout: Parameterisation, ageing: _Ageing | None) -> Parameterisation:
    return layout._replace(breaks=layout.breaks - ageing.time) if ageing else layout


def _aged_job(
    instrument: Any, reader: TradeReader, model: FactorModel, ageing: _Ageing | None, vols_ageing: float
) -> Job | FgtError:
    try:
        contract, targets, *_ = reader.read(instrument).job(model)
    except Exception as error:
        return as_failure(error)
    if ageing:
        contract = advanced(contract, ageing.time, ageing.discount)
        targets = targets and targets.advanced(ageing.time, ageing.discount)
    return Job(contract, targets and targets.with_aged_vols(vols_ageing), model)


@contextmanager
def _one_day_later() -> Iterator[None]:
    """Move the date on. A calibration helper that expires tomorrow can still be read."""
    settings = ql.Settings.instance()
    with evaluation_date_moved(settings.evaluationDate + 1):
        settings.includeReferenceDateEvents = settings.includeTodaysCashFlows = True
        yield


@contextmanager
def _curve_checked(model: ModelReader) -> Iterator[None]:
    """Warn if the model's curve does not come back as it was, which a curve that could not be frozen may not."""
    times = np.linspace(0.0, min(model.curve.maxTime(), _LAST_CHECKED_TIME), _CHECKED_TIMES).tolist()
    before = np.array([model.curve.discount(time, True) for time in times])
    yield
    change = np.abs(np.array([model.curve.discount(time, True) for time in times]) - before).max()
    if change > _BOOTSTRAP_NOISE:
        warn(
            FgtRuntimeWarning,
            "moving the evaluation date forward and back for theta has changed the discount factors of the model's "
            f"curve by up to {change:.1e}, and later prices with them. An earlier change of date under "
            "a model had left the curve stale, or it was built before `import ql_fgt`: build it again",
        )
