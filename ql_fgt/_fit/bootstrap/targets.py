"""All that the fit reads beside the contract, as plain data.

An array has an entry for each target, unless its shape is given.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._fit.bootstrap.dates import FittedDates
from ql_fgt._fit.smiles import SmileMotion, Smiles
from ql_fgt._fit.vol_checks import StrayVol
from ql_fgt._model.contract import Flows
from ql_fgt._model.shifts import shift_exponents

NO_RIGHT = -1
# The three strikes at which a target's vol is read: the cube's at-the-money rate, the deal's, and the one fitted.
MONEY, DEAL, FITTED = range(3)


class TargetLegs(NamedTuple):
    """Terms of swaps of unit nominal, each field of shape (terms,).

    A term is in the swaps of the targets from its `first` to its `last`.
    A term's value is  D(payment) * (F(start) / F(end))**power,  with no spread in D and no other factor.
    """

    flows: Flows
    floating: Floats  # This multiple of the term is in the floating leg.
    annuity: Floats  # This multiple is in the annuity.
    margin: Floats  # This multiple is in the floating leg's spread.
    period: Ints  # This is the term's index among the periods of `StandardSwaps`.
    start_day: Ints
    end_day: Ints
    payment_day: Ints


class OwnSwaps(NamedTuple):
    """The rights deliver plain swaps, so the targets are the trade's own Europeans."""

    nominals: Floats  # These are positive for a payer.
    rates: Floats
    lengths: Floats  # These are in years, rounded to months.
    oas: float  # This is the spread in the contract's discounting, which the market's swaptions lack.


class StandardSwaps(NamedTuple):
    """The swaps from which a representative is chosen: from each target's start to the end of any period."""

    starts: Floats
    lengths: Floats  # (targets, periods) in years, rounded to months; 0 where a swap may not end
    lives: Floats  # This is the time from the start to the last payment that the right delivers.
    own_lengths: Floats  # This is that life in years, rounded to months.
    curve_lengths: Floats  # These are the years from the start to the end of the curves.


class Targets(NamedTuple):
    """One trade's targets: their expiries, their swaps, and the pieces of the model that they determine."""

    # These are `NO_RIGHT` if the trade has no right to fit to. Its `legs` are then the whole swaps.
    rights: Ints
    days: Ints
    times: Floats
    dates: FittedDates
    piece_days: Ints  # (pieces,) the day on which each piece of the fitted model ends
    piece_ends: Floats  # (pieces,) the times of those days
    legs: TargetLegs
    swaps: OwnSwaps | StandardSwaps
    at_the_money: bool
    step_days: tuple[int, ...]  # The user's model changes its coefficients on these days.

    @property
    def kind(self) -> Hashable:
        """The targets of trades of one kind can be laid end to end."""
        return isinstance(self.swaps, OwnSwaps), self.at_the_money


class TargetVols(NamedTuple):
    """The quoted vols. A representative's length lies between two whole months, so it has two rows of them."""

    normal: bool
    smiles: Smiles  # (3, months, targets), for the strikes `MONEY`, `DEAL` and `FITTED`
    longest: Floats  # This is the longest swap length at which the structure can be read for each target.
    has_smile: bool
    is_moved_in: NDArray[np.bool_]  # This is True where the fitted strike is not the deal's.
    strays: tuple[StrayVol, ...]
    motion: SmileMotion | None = None  # This is read only for risk, and only if there is a smile.


def joined_vols(trades: Sequence[TargetVols]) -> TargetVols:
    """Return the vols of several trades' targets laid end to end; their strays and their motion may be left out."""
    if len(trades) == 1:
        return trades[0]
    normal, smiles, longest, has_smile, is_moved_in, _, _ = zip(*trades, strict=True)
    joined = Smiles._make(np.concatenate(field, axis=-1) for field in zip(*smiles, strict=True))
    return TargetVols(
        normal[0], joined, np.concatenate(longest), any(has_smile), np.concatenate(is_moved_in), ()
    )


class QuotedTargets(NamedTuple):
    """One trade's targets with their quoted vols."""

    targets: Targets
    vols: TargetVols

    def shifted(self, shift: float) -> "QuotedTargets":
        """Return the targets after a parallel shift of all curves."""
        legs, vols = self.targets.legs, self.vols
        flows = legs.flows._replace(value=legs.flows.value * np.exp(shift * shift_exponents(legs.flows)))
        if vols.motion is not None:
            vols = vols._replace(
                smiles=vols.motion.shifted(vols.smiles, shift),
                motion=vols.motion.centred_on(vols.smiles, shift),
            )
        return QuotedTargets(self.targets._replace(legs=legs._replace(flows=flows)), vols)

    def advanced(self, time: float, discount: float) -> "QuotedTargets":
        """Return the targets seen from `time`, if today's forward rates come true. The vols have their own clock."""
        targets, flows, swaps = self.targets, self.targets.legs.flows, self.targets.swaps
        times = {name: getattr(flows, name) - time for name in ("payment", "start", "end", "fixing")}
        return self._replace(
            targets=targets._replace(
                times=targets.times - time,
                piece_ends=targets.piece_ends - time,
                legs=targets.legs._replace(flows=flows._replace(value=flows.value / discount, **times)),
                swaps=swaps._replace(starts=swaps.starts - time)
                if isinstance(swaps, StandardSwaps)
                else swaps,
            )
        )

    def among_rights(self, kept: Ints) -> "QuotedTargets":
        """Return the targets of a contract that has kept only the rights at these indices. No target's may be lost."""
        rights = self.targets.rights
        renumbered = np.where(rights == NO_RIGHT, NO_RIGHT, np.searchsorted(kept, rights))
        return self._replace(targets=self.targets._replace(rights=renumbered))

    def with_aged_vols(self, time: float) -> "QuotedTargets":
        """Return the targets with this much less time to each expiry on the vols' clock."""
        smiles = self.vols.smiles
        return self._replace(vols=self.vols._replace(smiles=smiles._replace(times=smiles.times - time)))


def deliveries(flows: Flows, rights: Ints) -> tuple[Ints, Ints]:
    """Return two arrays with an entry for each pair of a right and a term that it delivers.

    The first holds the right's index in the sorted `rights`, and the second the term's index in `flows`.
    """
    low = rights.searchsorted(flows.first)
    counts = np.maximum(rights.searchsorted(flows.last, "right") - low, 0)
    terms = np.arange(len(low)).repeat(counts)
    return np.arange(len(terms)) - (counts.cumsum() - counts - low)[terms], terms
