"""The market one day on, read now and priced when theta is asked for."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._api.recalibration import Recalibration
from ql_fgt._base.errors import FgtError
from ql_fgt._base.warning import FgtRuntimeWarning, warn
from ql_fgt._fit.bootstrap.targets import advanced_targets, with_aged_vols
from ql_fgt._model.contract import Contract
from ql_fgt._model.parameterisation import Parameterisation
from ql_fgt._model.shifts import advanced
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._readers.evaluation_date import evaluation_date_moved
from ql_fgt._readers.market import counting_by, explaining
from ql_fgt._readers.models import ModelReader
from ql_fgt._risk.book import as_failure

_CHECKED_TIMES, _LAST_CHECKED_TIME = 12, 50.0  # years
_BOOTSTRAP_NOISE = 1e-9  # a thousand times the accuracy that QuantLib solves a curve to


class _Ageing(NamedTuple):
    """A day along the forward rates of a curve that has a date of its own, and so does not age by itself."""

    discount: float
    time: float


class Tomorrow:
    """Some trades, by their numbers, one calendar day later. What fails here spoils theta alone.

    Each trade keeps exactly the rights and payments that count in today's price. So cash that leaves the NPV
    overnight is part of tomorrow's value, and cash that has left it already is not.
    """

    def __init__(self, instruments: Mapping[int, Any], pricer: Pricer, refit: Recalibration | None) -> None:
        self._method, params = pricer.method, np.array(pricer.model.params())
        self._contracts: dict[int, Contract | FgtError] = {}
        try:
            today = pricer.model.market()
            reference = today.reference
            vol_clock = pricer.targets.vols.first_day() if pricer.targets else None
            with explaining(), _curve_checked(pricer.model), pricer.model.parameters_kept(), _one_day_later():
                market = pricer.model.market()
                ageing = _Ageing(*market.payment(reference + 1)) if market.reference == reference else None
                self._layout = _aged_layout(pricer.model.parameterisation(), ageing)
                self._params = refit.read_tomorrow(ageing) if refit else lambda: params
                with counting_by(today.cutoffs):
                    for number, instrument in instruments.items():
                        self._contracts[number] = _aged_contract(instrument, pricer, ageing, vol_clock)
        except FgtError as error:
            self._contracts = dict.fromkeys(instruments, as_failure(error))

    def npv(self, number: int) -> float:
        contract = self._contracts[number]
        if isinstance(contract, FgtError):
            raise FgtError(f"theta needs tomorrow's price, but: {contract}")
        return float(self._method.value(contract, self._layout.model(self._params())).npv)


def _aged_layout(layout: Parameterisation, ageing: _Ageing | None) -> Parameterisation:
    return layout._replace(breaks=layout.breaks - ageing.time) if ageing else layout


def _aged_contract(
    instrument: Any, pricer: Pricer, ageing: _Ageing | None, vol_clock: tuple[int, float] | None
) -> Contract | FgtError:
    try:
        contract = pricer.read(instrument).contract
    except Exception as error:
        return as_failure(error)
    if (targets := contract.targets) is not None and vol_clock is not None:
        targets = with_aged_vols(targets, *vol_clock)
        contract = contract._replace(
            targets=advanced_targets(targets, ageing.time, ageing.discount) if ageing else targets
        )
    return advanced(contract, ageing.time, ageing.discount) if ageing else contract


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
