"""Reads a calibration's helpers and swaptions into plain data, and names those that cannot be fitted."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import some_of
from ql_fgt._fit.least_squares.fitted_helpers import HelperSmiles
from ql_fgt._fit.least_squares.helper_errors import LEFT_OUT
from ql_fgt._fit.least_squares.helpers import Helper, joined_helpers
from ql_fgt._fit.smiles import Smiles
from ql_fgt._fit.vol_checks import LARGEST_VOL, USUAL_VOLS, VOL_UNITS
from ql_fgt._readers.helpers.any_helper import naming, typed_helper
from ql_fgt._readers.helpers.sources import (
    EXPIRED,
    CapHelperSource,
    HelperSource,
    Source,
    SwaptionHelperSource,
    SwaptionSource,
)
from ql_fgt._readers.models import ModelReader
from ql_fgt._readers.vols.vol_reader import VolReader

MAX_HELPERS = 10_000
# This is per unit of nominal. Rounding in the cash flows would exceed 1e-5 of a smaller time value.
_LEAST_TIME_VALUE = 1e-10
# A strike with no time value that is further than this from the forward was meant as a percentage.
_FARTHEST_STRIKE = 0.2
_OTHER_CURVE = "The market price is discounted on another curve than the model's"


class HelperBasket:
    """The calibration instruments as they stood at construction, with a way to read them again.

    Attributes:
        helpers: The instruments as plain data. Those with negligible time value have the error type `LEFT_OUT`.
        labels: Each instrument's expiry and length.
        mistakes: Sentences on helpers that can be fitted, but may not be what the caller meant.
        notes: The `mistakes`, and a sentence on the helpers that are left out.
    """

    def __init__(
        self,
        given_helpers: Iterable[Any],
        model: ModelReader,
        vols: VolReader | None,
        error_type: int,
        start: int = 0,
    ) -> None:
        """Read the helpers. `vols`, `error_type` and `start` apply to plain swaptions, as in `SwaptionSource`."""
        given = list(given_helpers) if isinstance(given_helpers, Iterable) else []
        if not 1 <= len(given) <= MAX_HELPERS:
            raise FgtError(
                f"`helpers` must be a list of 1 to {MAX_HELPERS:,} calibration helpers or swaptions"
            )
        if vols and not any(isinstance(helper, ql.Swaption) for helper in given):
            raise FgtError(
                "`vols` quotes plain ql.Swaptions, and none is given: a calibration helper has its own vol"
            )
        self._sources: list[Source] = []
        self._names, helpers = list[str](), []
        for place, helper in enumerate(given):
            with naming(f"helper {place}"):
                source = _source(helper, model, vols, error_type, start)
            self._sources.append(source)
            self._names.append(f"helper {place} ({source.label})")
            with naming(self._names[-1]):
                helpers.append(_checked(source))
        self._vols = vols
        self._swaptions = {
            k: source for k, source in enumerate(self._sources) if isinstance(source, SwaptionSource)
        }
        self._first_smiles = self._smiles() if any(s.has_smile for s in self._swaptions.values()) else None
        self.labels = [source.label for source in self._sources]
        self.observables = [
            *model.curves.observables,
            *(part for source in self._sources for part in source.observables),
        ]
        self._left_out = self._without_time_value(helpers)
        self.helpers = self._flag_left_out(helpers)
        self.mistakes = self._mistakes()
        left_out = some_of([self._names[place] for place in self._left_out])
        self.notes = self.mistakes + [f"Left out for having next to no time value: {left_out}."] * bool(
            left_out
        )

    def read(self) -> list[Helper]:
        """Return the helpers in the current market. The same helpers are left out as at construction."""
        return self._flag_left_out([source.read() for source in self._sources])

    def volatilities(self) -> Floats:
        """Return the current quoted vols. The result is valid only if no curve has moved since the last reading."""
        vols = np.array(
            [source.volatility() if isinstance(source, HelperSource) else 0.0 for source in self._sources]
        )
        if self._vols is not None:
            smiles = self._smiles()
            vols[list(self._swaptions)] = self._vols.at(smiles.times, smiles.lengths, smiles.strikes)
        return vols

    def smiles(self, clock: Any) -> HelperSmiles | None:
        """Return the swaptions' smiles as they were first read, and how they move; None if there is no cube."""
        if self._vols is None or self._first_smiles is None:
            return None
        (motion,) = self._vols.motions([self._first_smiles], clock)
        return HelperSmiles(np.array(list(self._swaptions)), self._first_smiles, motion)

    def _smiles(self) -> Smiles:
        """Return the smiles of the plain swaptions as they were last read, joined in order."""
        return Smiles(*np.hstack([source.smile for source in self._swaptions.values()]))

    def _flag_left_out(self, helpers: list[Helper]) -> list[Helper]:
        """Set the error type of the helpers that are left out to `LEFT_OUT`, and return the same list."""
        for place in self._left_out:
            helpers[place] = helpers[place]._replace(error_type=LEFT_OUT)
        return helpers

    def _without_time_value(self, helpers: list[Helper]) -> list[int]:
        """Return the indices of the helpers with negligible time value.

        Raise FgtError if the cause looks like a mistake in a strike or a vol, or if no helper has any time value.
        """
        quotes, nominals = joined_helpers(helpers)[1], [source.nominal for source in self._sources]
        places = np.flatnonzero(~(quotes.vegas * quotes.volatilities / nominals > _LEAST_TIME_VALUE)).tolist()
        for place in places:
            helper, formula = helpers[place], helpers[place].quoted.formulas
            distance, volatility = np.abs(formula.forward - formula.strike).min(), helper.volatility
            if (
                not distance < _FARTHEST_STRIKE
                or 0 < volatility < USUAL_VOLS[helper.normal][0]
                or len(places) == len(nominals)
            ):
                raise FgtError(
                    f"{self._names[place]} has next to no time value, so it says nothing of the model: check its "
                    f"strike (3% is 0.03) and its vol ({VOL_UNITS[helper.normal]}), or leave it out"
                )
        return places

    def _mistakes(self) -> list[str]:
        """Return one sentence for each kind of likely mistake in the helpers."""
        found: dict[str, list[str]] = {}
        for name, instrument in zip(self._names, self.helpers, strict=True):
            normal, (low, high) = instrument.normal, USUAL_VOLS[instrument.normal]
            if instrument.error_type != LEFT_OUT and not low <= instrument.volatility <= high:
                found.setdefault(f"A vol looks like the wrong unit ({VOL_UNITS[normal]})", []).append(name)
            if abs(instrument.quoted.annuities.sum() / instrument.quoted.formulas.annuity.sum() - 1) > 1e-6:
                found.setdefault(_OTHER_CURVE, []).append(name)
        if self._vols is not None:
            smiles, distances = (
                self._smiles(),
                np.array([source.distance for source in self._swaptions.values()]),
            )
            for stray in self._vols.strays(smiles.times, smiles.lengths, distances):
                reached = zip(self._swaptions, stray.weights.tolist(), strict=True)
                found[f"In `vols` {stray}. It counts"] = [
                    self._names[place] for place, weight in reached if weight
                ]
        return [f"{mistake} in {some_of(names)}." for mistake, names in found.items()]


def _source(helper: Any, model: ModelReader, vols: VolReader | None, error_type: int, start: int) -> Source:
    """Return the `Source` that suits this kind of helper or swaption."""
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


def _checked(source: Source) -> Helper:
    """Return the source's first reading, or raise FgtError if it has expired or its vol is not plausible."""
    if isinstance(source, HelperSource) and not source.volatility() > 0:
        raise FgtError(f"its vol is {source.volatility()}: give a positive one")
    instrument = source.read()
    if not instrument.quoted.formulas.root_time.any():
        raise FgtError(EXPIRED)
    if instrument.volatility > LARGEST_VOL[normal := instrument.normal]:
        raise FgtError(f"its vol of {instrument.volatility:g} looks like the wrong unit: {VOL_UNITS[normal]}")
    return instrument
