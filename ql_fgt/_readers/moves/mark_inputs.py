"""How the marks of a trade's coupons follow a parallel shift and moved quotes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.warning import FgtApproximationWarning, warn
from ql_fgt._fit.adjusters.marks import Marks, PricerMarks
from ql_fgt._fit.adjusters.vol_marks import VolMarks
from ql_fgt._fit.smiles import READING_SHIFT
from ql_fgt._readers.coupons.pricers import Pricers
from ql_fgt._readers.mark_reader import pricer_readings
from ql_fgt._readers.moves.fit_inputs import VolsInUse, vol_inputs
from ql_fgt._readers.moves.quote_slopes import MarketInputs
from ql_fgt._readers.trade_reader import TradeReader
from ql_fgt._readers.trades.reading import read_contract
from ql_fgt._readers.vols.cube_copies import ShiftedCurves
from ql_fgt._risk.pricing import Job
from ql_fgt._risk.quote_deltas import Links, Numbers

# Deviations within this fraction have not aged. In one day, even a 100-year deviation falls by more.
_UNAGED_WITHIN = 1e-5
# Two readings may differ by this much, as a pricer's copy integrates on curves that differ by rounding.
_SAME_READING = 1e-7


def with_motions(marks: Sequence[Marks], instrument: Any, reader: TradeReader) -> tuple[Marks, ...]:
    """Return the marks with the way that they move under a parallel shift, which delta and gamma need."""
    return tuple(_with_motion(each, instrument, reader) for each in marks)


def _with_motion(marks: Marks, instrument: Any, reader: TradeReader) -> Marks:
    """Return one set of marks with its motion under a parallel shift. Warn if a pricer hides that motion."""
    if isinstance(marks, VolMarks):
        assert reader.targets is not None
        if not marks.has_smile:
            return marks
        return replace(marks, motion=reader.targets.vols.motions([marks.smiles], reader.model.curve)[0])
    shifted = ShiftedCurves(reader.model.curve)
    pricers, readings = Pricers(reader.model.curve, shifted), []
    for side in (-1, 0, 1):
        shifted.shift.setValue(side * READING_SHIFT)
        readings.append(_readings(instrument, marks, reader, pricers))
    down, middle, up = readings
    if not pricers.is_exact or np.abs(middle - marks.numbers)[0].max() > _SAME_READING:
        warn(
            FgtApproximationWarning,
            "a CMS pricer's vols were built before `import ql_fgt`, or were replaced later, which hides how its smiles "
            "move with the curves. So `delta` and `gamma` can be off by tens of percent. `quote_deltas` are exact. "
            "Import ql_fgt first, and give the pricer a relinkable handle",
        )
    assert isinstance(marks, PricerMarks)
    return replace(marks, motion=(marks.readings + down - middle, marks.readings + up - middle))


def _readings(instrument: Any, marks: Marks, reader: TradeReader, pricers: Pricers) -> Floats:
    """Read the instrument again, and return what these pricers give for its marked coupons."""
    return pricer_readings(read_contract(instrument, reader.model, pricers=pricers).contract, marks.places)


def aged_pricers(today: Job, tomorrow: Job) -> Job:
    """Return tomorrow's job with a day's decay in the marks of pricers whose vols have a reference date of their own.

    A pricer hides that date. It is inferred to be fixed if the pricer gives the same deviations on both days.
    """
    aged = []
    for marks in tomorrow.marks:
        for old in today.marks if isinstance(marks, PricerMarks) else ():
            if isinstance(old, PricerMarks) and old.numbers.shape == marks.numbers.shape:
                deviations = slice(1, 1 + len(old.numbers) // 2)
                if np.allclose(
                    old.numbers[deviations], marks.numbers[deviations], rtol=_UNAGED_WITHIN, atol=0.0
                ):
                    before, after = _fixing_times(today, old), _fixing_times(tomorrow, marks)
                    marks = replace(old.decayed(after / np.maximum(before, 1e-300)), places=marks.places)
        aged.append(marks)
    return tomorrow._replace(marks=tuple(aged))


def _fixing_times(job: Job, marks: Marks) -> Floats:
    """Return each coupon's time to its first fixing, plus a third of the time from that to its last."""
    coupons = job.contract.coupons + job.contract.held_coupons
    return np.array([coupons[place].resets.fixing[[0, 0, -1]].mean() for place in marks.places.tolist()])


def mark_inputs(
    instruments: Mapping[int, Any], book: Mapping[int, Sequence[Marks]], reader: TradeReader
) -> list[MarketInputs]:
    """Return the inputs behind the marks of these trades, by their numbers."""
    inputs, in_use = [], []
    for trade, all_marks in book.items():
        first = 0
        for marks in all_marks:
            if isinstance(marks, VolMarks):
                in_use.append(
                    VolsInUse(trade, first, marks.smiles, np.ones(marks.numbers.shape, bool), marks.has_smile)
                )
            else:
                inputs.append(_pricer_inputs(trade, first, instruments[trade], marks, reader))
            first += 2 * marks.numbers.size
    if in_use and reader.targets:
        inputs.append(vol_inputs(Numbers.MARKS, in_use, reader.targets.vols))
    return inputs


def _pricer_inputs(
    trade: int, first: int, instrument: Any, marks: Marks, reader: TradeReader
) -> MarketInputs:
    """Return a pricer's readings as inputs. A pricer hides what it depends on, so it is asked under each quote."""
    every = np.arange(marks.numbers.size)
    links = Links(Numbers.MARKS, np.full(len(every), trade), first + every, every, np.ones(len(every)))
    return MarketInputs(
        len(every),
        lambda places: _readings(instrument, marks, reader, Pricers(reader.model.curve)).ravel()[places],
        links,
    )
