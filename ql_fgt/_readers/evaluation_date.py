"""Moves QuantLib's evaluation date temporarily, and leaves every bootstrapped curve as it was.

A bare change of date harms such a curve in two ways. Observers are notified in no fixed order, and a short-rate model
reads its curve as soon as it is notified, so the curve can be bootstrapped on helpers of two dates. And a curve with
a fixed reference date takes new pillars when its helpers move past the old ones, and keeps them when they move back.

So every bootstrapped curve is frozen while the date changes, and one whose reference date does not move stays frozen
until the date is back. A handle does not show whether a curve can be frozen, so curves are noted as they are built.
"""

import gc
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import QuantLib as ql

from ql_fgt._readers.bindings import is_sole_owner, native

# These are QuantLib's own classes, including those that it has deprecated and no longer exports by name.
BOOTSTRAPPED_CURVES = tuple(
    kind
    for kind in ql.YieldTermStructure.__subclasses__()
    if "freeze" in vars(kind) and kind.__module__ == ql.YieldTermStructure.__module__
)
_FEW_NOTES = 8  # Unused curves are dropped whenever the number of records has doubled and exceeds this.


class _CurveNote:
    """Our record of one bootstrapped curve, by which it can be frozen.

    Users often keep only a handle and drop the curve's Python object, so the record keeps the C++ curve alive itself.
    It is dropped once it is the curve's last owner.
    """

    def __init__(self, curve: Any) -> None:
        self._proxy, self._this = weakref.ref(curve), curve.this
        self._class = next(kind.__name__ for kind in BOOTSTRAPPED_CURVES if isinstance(curve, kind))
        self.frozen_by_user = False

    def is_unused(self) -> bool:
        """Return whether the Python object is gone and this record is the C++ curve's only owner."""
        return self._proxy() is None and is_sole_owner(self._this)

    def reference_day(self) -> int:
        """Return the serial number of the curve's reference date."""
        return int(native.TermStructure_referenceDate(self._this).serialNumber())

    def bootstrap(self) -> bool:
        """Bring the curve up to date, and return whether that worked. Only then can it be read while frozen."""
        try:
            native.TermStructure_maxDate(self._this)
        except RuntimeError:
            return False
        return True

    def freeze(self) -> None:
        """Stop the curve from bootstrapping again when it is notified."""
        getattr(native, f"{self._class}_freeze")(self._this)

    def unfreeze(self) -> None:
        """Let the curve follow its quotes and the date again."""
        getattr(native, f"{self._class}_unfreeze")(self._this)


# This dict is an ordered set. It is in order of construction, so a curve follows those that it is built on.
_NOTES: dict[_CurveNote, None] = {}
_notes_in_use = 0


def note_curve(original: Callable[..., None], curve: Any, *args: Any, **kwargs: Any) -> None:
    """Run a bootstrapped curve's `__init__`, and record the curve."""
    original(curve, *args, **kwargs)
    _add_note(curve)
    if len(_NOTES) > max(2 * _notes_in_use, _FEW_NOTES):
        _drop_unused()


def note_freezing(original: Callable[..., None], curve: Any) -> None:
    """Run a curve's `freeze` or `unfreeze` and record it, because the bindings do not say if a curve is frozen."""
    if (note := vars(curve).get("_fgt_curve_note")) is not None:
        note.frozen_by_user = original.__name__ == "freeze"
    original(curve)


def note_earlier_curves() -> None:
    """Note the curves that were built before the import, and whose proxies are still alive."""
    for curve in gc.get_referrers(*BOOTSTRAPPED_CURVES):  # Each instance refers to its class.
        if type(curve) in BOOTSTRAPPED_CURVES and "this" in vars(curve):
            _add_note(curve)


def _add_note(curve: Any) -> None:
    """Create a curve's record, and store it both on the curve and in `_NOTES`."""
    curve._fgt_curve_note = note = _CurveNote(curve)
    _NOTES[note] = None


def _drop_unused() -> None:
    """Drop the records of the curves that nothing else keeps alive."""
    global _notes_in_use
    notes = list(_NOTES)
    # The latest curve is tried first, because dropping it may leave those that it is built on unused.
    while notes:
        if (note := notes.pop()).is_unused():
            _NOTES.pop(note, None)
    _notes_in_use = len(_NOTES)


@contextmanager
def evaluation_date_moved(date: Any, also: AbstractContextManager[None] | None = None) -> Iterator[None]:
    """Set the evaluation date. Afterwards it is put back, with all of `ql.Settings`, whatever happens.

    `also` is another change to the market, which is made and undone while the curves are frozen.
    """
    _drop_unused()
    curves = [note for note in list(_NOTES) if not note.frozen_by_user and note.bootstrap()]
    references = [curve.reference_day() for curve in curves]
    with _frozen(curves), also or nullcontext(), ql.SavedSettings():
        ql.Settings.instance().evaluationDate = date
        moving = [
            curve for curve, day in zip(curves, references, strict=True) if curve.reference_day() != day
        ]
        try:
            for curve in moving:
                curve.unfreeze()
            yield
        finally:
            for curve in moving:
                curve.freeze()


@contextmanager
def _frozen(curves: list[_CurveNote]) -> Iterator[None]:
    """Freeze these curves, and unfreeze them on exit in their order of construction."""
    # An ExitStack unfreezes the remaining curves even if an observer of one curve raises.
    with ExitStack() as thawing:
        for curve in reversed(curves):
            thawing.callback(curve.unfreeze)
            curve.freeze()
        yield
