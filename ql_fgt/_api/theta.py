"""The market one day on, read now and priced when theta is asked for."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._api.recalibration import Recalibration
from ql_fgt._base.errors import FgtError
from ql_fgt._fit.bootstrap.targets import advanced_targets, with_aged_vols
from ql_fgt._model.contract import Contract
from ql_fgt._model.parameterisation import Parameterisation
from ql_fgt._model.shifts import advanced
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._readers.market import explaining
from ql_fgt._risk.book import as_failure


class _Ageing(NamedTuple):
    """A day along the forward rates of a curve that has a date of its own, and so does not age by itself."""

    discount: float
    time: float


class Tomorrow:
    """Some trades, by their numbers, one calendar day later. What fails here spoils theta alone."""

    def __init__(self, instruments: Mapping[int, Any], pricer: Pricer, refit: Recalibration | None) -> None:
        self._method, params = pricer.method, np.array(pricer.model.params())
        self._contracts: dict[int, Contract | FgtError] = {}
        try:
            reference = pricer.model.market().reference
            vol_clock = pricer.targets.vols.first_day() if pricer.targets else None
            with explaining(), pricer.model.parameters_kept(), _one_day_later():
                market = pricer.model.market()
                ageing = _Ageing(*market.payment(reference + 1)) if market.reference == reference else None
                self._layout = _aged_layout(pricer.model.parameterisation(), ageing)
                self._params = refit.read_tomorrow(ageing) if refit else lambda: params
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
    """Tomorrow's own exercise date and payments still count, or theta would show their loss."""
    settings = ql.Settings.instance()
    with ql.SavedSettings():
        settings.includeReferenceDateEvents = settings.includeTodaysCashFlows = True
        settings.evaluationDate = settings.evaluationDate + 1
        yield
