"""Rights on different days that have the same time, as the 30th and the 31st do on a 30/360 clock."""

from itertools import groupby

import numpy as np

from ql_fgt._model.contract import HOLDER, ISSUER, Contract


class UnrankedRights(Exception):
    """Raised with the indices of two simultaneous rights, if neither of them prevails in every state."""


def distinct_rights(contract: Contract) -> list[int]:
    """Return the rights to keep so that each owner has at most one at any time, as `Contract` requires."""
    times, kept = contract.times.tolist(), []
    for _, group in groupby(range(len(times)), key=times.__getitem__):
        best: dict[int, int] = {}
        for right in group:
            owner = int(contract.owners[right])
            if owner not in best or owner * _excess(contract, right, best[owner]) >= 0:
                best[owner] = right
        if len(best) == 2 and _excess(contract, best[ISSUER], best[HOLDER]) < 0:
            raise UnrankedRights(*best.values())
        kept += sorted(best.values())
    return kept


def with_best_due_rights(contract: Contract) -> list[int]:
    """Return the rights to keep when several have come to have time 0, as they do within theta's horizon.

    Each owner keeps the one whose flows are worth the most to it. If the issuer's right then delivers less than the
    holder's, the two conflict, and only the earlier one is kept.
    """
    due, flows = int(np.searchsorted(contract.times, 0.0, side="right")), contract.flows
    values = [flows.value[(flows.first <= right) & (right <= flows.last)].sum() for right in range(due)]
    ranked = sorted(range(due), key=lambda right: contract.owners[right] * values[right])
    best = {int(contract.owners[right]): right for right in ranked}
    kept = sorted(best.values())
    if len(best) == 2 and values[best[ISSUER]] < values[best[HOLDER]]:
        kept = kept[:1]
    return [*kept, *range(due, len(contract.times))]


def _excess(contract: Contract, one: int, other: int) -> float:
    """Return today's value of what `one` delivers less what `other` delivers.

    Raise `UnrankedRights` if the sign of that difference may depend on the state.
    """
    flows, time = contract.flows, contract.times[one]
    signs = 1.0 * ((flows.first <= one) & (one <= flows.last)) - (
        (flows.first <= other) & (other <= flows.last)
    )
    coupons_differ = any((c.first <= one <= c.last) != (c.first <= other <= c.last) for c in contract.coupons)
    uncertain = (signs != 0) & ((flows.power != 0) | (flows.payment != time))
    if coupons_differ or (time > 0 and uncertain.any()):
        raise UnrankedRights(other, one)
    return float(np.dot(signs, flows.value))
