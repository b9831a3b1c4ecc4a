"""A calibration's list of helpers and swaptions, as plain data. Those that cannot be fitted are named."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import some_of
from ql_fgt._fit.least_squares.instruments import QuotedInstrument, stack_quotes
from ql_fgt._fit.least_squares.quotes import LEFT_OUT
from ql_fgt._fit.vol_ranges import LARGEST_VOL, USUAL_VOLS, VOL_UNITS
from ql_fgt._readers.helpers.reading import naming, typed_helper
from ql_fgt._readers.helpers.sources import (
    EXPIRED,
    CapHelperSource,
    Source,
    SwaptionHelperSource,
    SwaptionSource,
)
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.vols import VolReader

MAX_HELPERS = 10_000
_LEAST_TIME_VALUE = 1e-10  # per unit of nominal; the cash flows' rounding would be over 1e-5 of less
_FARTHEST_STRIKE = 0.2  # from the forward; one with no time value that lies further is a number of percent
_OTHER_CURVE = "The market price is discounted on another curve than the model's"


class QuotedBasket:
    """The instruments as they stood when it was made, and a way to read them again.

    Attributes:
        instruments: Those with next to no time value have the error type `LEFT_OUT`.
        labels: Each one's expiry and length.
        mistakes: Sentences on helpers that can be fitted, but may not be what the caller meant.
        notes: Those, and one on the helpers that are left out.
    """

    def __init__(
        self,
        helpers: Iterable[Any],
        model: ModelReader,
        vols: VolReader | None,
        error_type: int,
        start: int = 0,
    ) -> None:
        """`vols`, `error_type` and `start` are for plain swaptions, as in `SwaptionSource`."""
        given = list(helpers) if isinstance(helpers, Iterable) else []
        if not 1 <= len(given) <= MAX_HELPERS:
            raise FgtError(
                f"`helpers` must be a list of 1 to {MAX_HELPERS:,} calibration helpers or swaptions"
            )
        if vols and not any(isinstance(helper, ql.Swaption) for helper in given):
            raise FgtError(
                "`vols` quotes plain ql.Swaptions, and none is given: a calibration helper has its own vol"
            )
        self._sources: list[Source] = []
        self._names, instruments = list[str](), []
        for place, helper in enumerate(given):
            with naming(f"helper {place}"):
                source = _source(helper, model, vols, error_type, start)
            self._sources.append(source)
            self._names.append(f"helper {place} ({source.label})")
            with naming(self._names[-1]):
                instruments.append(_checked(source))
        self.labels = [source.label for source in self._sources]
        self.observables = [
            *model.curves.observables,
            *(part for source in self._sources for part in source.observables),
        ]
        self._left_out = self._without_time_value(instruments)
        self.instruments = self._marked(instruments)
        self.mistakes = self._mistakes()
        left_out = some_of([self._names[place] for place in self._left_out])
        self.notes = self.mistakes + [f"Left out for having next to no time value: {left_out}."] * bool(
            left_out
        )

    def read(self) -> list[QuotedInstrument]:
        """In the market as it stands. The same ones are left out."""
        return self._marked([source.read() for source in self._sources])

    def volatilities(self) -> Floats:
        """The quoted vols as they stand, if no curve has moved since the last reading."""
        return np.array([source.volatility() for source in self._sources])

    def _marked(self, instruments: list[QuotedInstrument]) -> list[QuotedInstrument]:
        for place in self._left_out:
            instruments[place] = instruments[place]._replace(error_type=LEFT_OUT)
        return instruments

    def _without_time_value(self, instruments: list[QuotedInstrument]) -> list[int]:
        quotes, nominals = stack_quotes(instruments), [source.nominal for source in self._sources]
        places = np.flatnonzero(~(quotes.vegas * quotes.volatilities / nominals > _LEAST_TIME_VALUE)).tolist()
        for place in places:
            formula, volatility = instruments[place].formula, instruments[place].volatility
            distance = min(abs(terms.forward - terms.strike) for terms in formula.options)
            if (
                not distance < _FARTHEST_STRIKE
                or 0 < volatility < USUAL_VOLS[formula.normal][0]
                or len(places) == len(nominals)
            ):
                raise FgtError(
                    f"{self._names[place]} has next to no time value, so it says nothing of the model: check its "
                    f"strike (3% is 0.03) and its vol ({VOL_UNITS[formula.normal]}), or leave it out"
                )
        return places

    def _mistakes(self) -> list[str]:
        """One sentence for each kind."""
        found: dict[str, list[str]] = {}
        for name, instrument in zip(self._names, self.instruments, strict=True):
            normal, (low, high) = instrument.formula.normal, USUAL_VOLS[instrument.formula.normal]
            if instrument.error_type != LEFT_OUT and not low <= instrument.volatility <= high:
                found.setdefault(f"A vol looks like the wrong unit ({VOL_UNITS[normal]})", []).append(name)
            quoted_annuity = sum(terms.annuity for terms in instrument.formula.options)
            if abs(sum(annuity.total for annuity in instrument.annuities) / quoted_annuity - 1) > 1e-6:
                found.setdefault(_OTHER_CURVE, []).append(name)
        return [f"{mistake} in {some_of(names)}." for mistake, names in found.items()]


def _source(helper: Any, model: ModelReader, vols: VolReader | None, error_type: int, start: int) -> Source:
    if not isinstance(helper, ql.Swaption):
        helper = typed_helper(helper)
        return (
            CapHelperSource(helper, model)
            if isinstance(helper, ql.CapHelper)
            else SwaptionHelperSource(helper, model)
        )
    if vols is None:
        raise FgtError("a ql.Swaption has no vol of its own: give the market's as `vols=`")
    return SwaptionSource(helper, model, vols, error_type, start)


def _checked(source: Source) -> QuotedInstrument:
    if not isinstance(source, SwaptionSource) and not source.volatility() > 0:
        raise FgtError(f"its vol is {source.volatility()}: give a positive one")
    instrument = source.read()
    if not any(terms.root_time for terms in instrument.formula.options):
        raise FgtError(EXPIRED)
    if instrument.volatility > LARGEST_VOL[normal := instrument.formula.normal]:
        raise FgtError(f"its vol of {instrument.volatility:g} looks like the wrong unit: {VOL_UNITS[normal]}")
    return instrument
