"""The quoted vols of a trade's targets. Their strikes and lengths follow from the first steps of the fit."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.batches import by_kind
from ql_fgt._fit.bootstrap.market_prices import fitted_strikes
from ql_fgt._fit.bootstrap.representatives import target_swaps
from ql_fgt._fit.bootstrap.targets import OwnSwaps, QuotedTargets, Targets, TargetVols
from ql_fgt._fit.smiles import Smiles
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._readers.vols.vol_reader import VolReader

# This is in months. It makes a length of exactly n months read the vols of n - 1 and n months, as the curves may end
# before n + 1.
_ROUNDING = 1e-6
# A swap must end this many years before the curves do, because its length is rounded up to a month, and a cube's swap
# starts some days after its expiry.
_MARGIN = 2 / 12


def quoted_targets(
    trades: Sequence[tuple[Contract, Targets]], model: FactorModel, vols: VolReader
) -> list[QuotedTargets]:
    """Read the vols of these trades, or read them again after the contracts' flows have changed."""
    return by_kind(trades, lambda trade: trade[1].kind, partial(_of_one_kind, model=model, vols=vols))


def _of_one_kind(
    trades: list[tuple[Contract, Targets]], model: FactorModel, vols: VolReader
) -> list[QuotedTargets]:
    """Return the targets with their vols, for trades of one `Targets.kind`, whose vols are all read together.

    Vols are read at the money and at the deal's strike. Those give the fitted strikes, at which vols are read again if
    any of them differs from the deal's.
    """
    swaps = target_swaps(trades, model)
    parts = [(targets, own) for (_, targets), own in zip(trades, swaps.targets_of, strict=True)]
    times, targets = vols.times(np.concatenate([targets.days for targets, _ in parts]).tolist()), parts[0][0]
    if isinstance(targets.swaps, OwnSwaps):
        longest, months = swaps.length, swaps.length[None]
    else:
        longest = np.concatenate(
            [_longest_lengths(each, swaps.length[own], times[own], vols) for each, own in parts]
        )
        upper = np.maximum(np.ceil(12 * np.minimum(swaps.length, longest) - _ROUNDING), 2)
        months = np.array([upper - 1, upper]) / 12
    points, strikes = (
        vols.points(times + 0 * months, months),
        swaps.forward + swaps.distance * (not targets.at_the_money),
    )
    with vols.explaining():
        money, deal = points.at_the_money(), points.at(strikes)
        read = TargetVols(
            vols.normal,
            _stacked(money, deal, deal),
            longest,
            points.has_smile,
            np.zeros(len(times), bool),
            (),
        )
        fitted = fitted_strikes(swaps, read, at_the_money=targets.at_the_money)
        if (is_moved_in := fitted != strikes).any():
            read = read._replace(smiles=_stacked(money, deal, points.at(fitted)), is_moved_in=is_moved_in)
    strays = vols.strays(times, np.minimum(swaps.length, longest), fitted - swaps.forward)
    return [QuotedTargets(each, _part_of(read._replace(strays=strays), own)) for each, own in parts]


def _part_of(vols: TargetVols, own: slice) -> TargetVols:
    """Return one trade's vols, from those of several."""
    smiles = Smiles._make([field[..., own] for field in vols.smiles])
    strays = tuple(
        stray._replace(weights=stray.weights[own]) for stray in vols.strays if stray.weights[own].any()
    )
    return TargetVols(vols.normal, smiles, vols.longest[own], vols.has_smile, vols.is_moved_in[own], strays)


def _stacked(*rows: Smiles) -> Smiles:
    """Return these smiles stacked along a new first axis."""
    return Smiles(*np.array(rows).swapaxes(0, 1))


def _longest_lengths(targets: Targets, lengths: Floats, times: Floats, vols: VolReader) -> Floats:
    """Return for each representative the longest swap length at which its vol is read.

    Past the trade's own life, a vol is not read beyond a structure that forbids it, nor beyond the end of the curves,
    which a cube needs for its at-the-money rate.
    """
    assert not isinstance(targets.swaps, OwnSwaps)
    lives = targets.swaps.own_lengths
    longest = np.full(len(times), vols.longest_length(times[0], lengths.max()))
    if (lengths > targets.swaps.curve_lengths - _MARGIN).any() and vols.points(
        times[:1], lives[:1]
    ).has_smile:
        longest = np.minimum(longest, targets.swaps.curve_lengths - _MARGIN)
    return np.asarray(np.maximum(longest, lives))
