"""`risk`: sensitivities to quotes, parameters, rates and time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._analytics.risk.sensitivities import Sensitivities
from ql_fgt._api.calibrate import calibration_jacobian
from ql_fgt._api.quote_deltas import checked_quotes, quote_deltas
from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import format_table
from ql_fgt._model.shifts import advanced
from ql_fgt._plugin.engines import FgtEngine, induction_pricer
from ql_fgt._plugin.pricer import Pricer
from ql_fgt._plugin.result import valuation_of


@dataclass(frozen=True, eq=False)
class Risk:
    """Derivatives of `npv`, in currency for a unit move: multiply by 1e-4 for a basis point."""

    npv: float
    quote_deltas: Floats  # one for each quote
    parameter_names: tuple[str, ...]
    parameter_sensitivities: Floats  # in the order of `model.params()`
    vegas: Floats  # one for each helper's quoted volatility, through the calibration
    delta: float  # to a parallel shift of every curve's continuously compounded zero rates
    _gamma: Callable[[], float] = field(repr=False)
    _npv_tomorrow: Callable[[], float] = field(repr=False)

    @cached_property
    def gamma(self) -> float:
        """The derivative of `delta` to the same shift. Worked out when first read, from the same market."""
        return self._gamma()

    @cached_property
    def theta(self) -> float:
        """The NPV one calendar day later less `npv`. Worked out when first read, from the same market."""
        return self._npv_tomorrow() - self.npv

    def to_dict(self) -> dict[str, list[Any]]:
        """Columns with a row for each sensitivity, for `pandas.DataFrame`."""
        rows = [
            *(("quote", str(place), value) for place, value in enumerate(self.quote_deltas)),
            *(
                ("parameter", *pair)
                for pair in zip(self.parameter_names, self.parameter_sensitivities, strict=True)
            ),
            *(("vega", str(place), value) for place, value in enumerate(self.vegas)),
            ("parallel", "delta", self.delta),
            ("parallel", "gamma", self.gamma),
            ("time", "theta", self.theta),
        ]
        kinds, names, values = zip(*rows, strict=True)
        return {"kind": list(kinds), "name": list(names), "value": list(map(float, values))}

    def __str__(self) -> str:
        return f"npv {self.npv:.12g}\n{format_table(self.to_dict())}"


def risk(
    instrument: Any,
    engine: FgtEngine,
    quotes: Iterable[Any] = (),
    *,
    helpers: Iterable[Any] = (),
    weights: Sequence[float] | None = None,
    fixed: Any = None,
    bounds: Any = None,
) -> Risk:
    """An instrument's sensitivities, from one transposed induction however many are asked for.

    Args:
        instrument: Anything that `engine` prices. It keeps the engine that it has.
        engine: An `FgtSwaptionEngine` or `FgtCallableBondEngine`.
        quotes: `ql.SimpleQuote`s that the curves, or a `ql.Gsr`'s parameters, depend on. The model is not
            recalibrated as they move.
        helpers: The helpers that the model is calibrated to, for `vegas`.
        weights, fixed, bounds: As they were given to `calibrate`.

    Quotes, parameters and QuantLib's settings are put back, even if something raises.
    """
    quotes, helpers = checked_quotes(quotes), list(helpers)
    pricer = induction_pricer(engine, "risk")
    valuation = valuation_of(engine.calculate(instrument))
    layout, params = pricer.model.parameterisation(), np.array(pricer.model.params())
    sensitivities = Sensitivities(valuation, layout, params)
    vegas = np.empty(0)
    if helpers:
        jacobian = calibration_jacobian(engine.model, helpers, weights=weights, fixed=fixed, bounds=bounds)
        vegas = sensitivities.parameters @ jacobian
    gradient = np.concatenate([sensitivities.market, sensitivities.parameters])
    with pricer.model.parameters_kept():
        deltas = quote_deltas(instrument, pricer.model, valuation.contract, quotes, gradient)
        tomorrow = _tomorrow(instrument, pricer)
    for array in (deltas, sensitivities.parameters, vegas):
        array.flags.writeable = False
    return Risk(
        valuation.npv,
        deltas,
        layout.names,
        sensitivities.parameters,
        vegas,
        sensitivities.delta,
        lambda: sensitivities.gamma,
        tomorrow,
    )


def _tomorrow(instrument: Any, pricer: Pricer) -> Callable[[], float]:
    """Read the market one day on, and return what prices it. What fails here spoils theta alone."""
    reader = pricer.model
    reference = reader.market().reference
    try:
        with _one_day_later():
            contract, model = pricer.read(instrument).contract, reader.factor_model()
            market = reader.market()
            if market.reference == reference:  # a curve with a date of its own does not age by itself
                discount, time = market.payment(reference + 1)
                contract = advanced(contract, time, discount)
                model = model._replace(breaks=model.breaks - time)
    except RuntimeError as error:
        message = f"theta needs tomorrow's price, but: {error}"

        def fail() -> float:
            raise FgtError(message)

        return fail
    return lambda: float(pricer.method.value(contract, model).npv)


@contextmanager
def _one_day_later() -> Iterator[None]:
    """Tomorrow's own exercise date and payments still count, or theta would show their loss."""
    settings = ql.Settings.instance()
    with ql.SavedSettings():
        settings.includeReferenceDateEvents = settings.includeTodaysCashFlows = True
        settings.evaluationDate = settings.evaluationDate + 1
        yield
