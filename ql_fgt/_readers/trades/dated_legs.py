"""The underlying of an option that delivers a different swap on each exercise day."""

from collections.abc import Mapping

from ql_fgt._base.errors import FgtError
from ql_fgt._readers.coupons.leg_reader import check_one_currency
from ql_fgt._readers.market import Dates, iso
from ql_fgt._readers.terms import Terms
from ql_fgt._readers.trades.legs import Legs
from ql_fgt._readers.trades.term_warnings import warn_of_free_coupons


class DatedLegs(Legs):
    """A swap for each exercise day. Only an option can deliver these legs, so they have no `flows`."""

    def __init__(self, swaps: Mapping[int, Legs]) -> None:
        self._swaps, self.dates = swaps, Dates()
        swaps = dict(sorted(swaps.items()))
        self._bounds = {day: legs.opposite_bounds() for day, legs in swaps.items()}
        for day, legs in swaps.items():
            if day > legs.last_cutoff():
                raise FgtError(
                    f"the swap of {iso(day)} has no coupon that starts on or after that date, so exercise would "
                    "deliver nothing: give each date a swap that starts then or later"
                )
        self.hand_made = any(legs.hand_made for legs in swaps.values())
        self.nominal = max(legs.nominal for legs in swaps.values())
        self.indexes = [index for legs in swaps.values() for index in legs.indexes]
        self.observables = [observable for legs in swaps.values() for observable in legs.observables]
        check_one_currency(self.indexes)

    def opposite_bounds(self) -> list[tuple[list[int], list[int]]]:
        """Return no bounds, because no pair of legs is common to all dates. `add_delivered` checks each swap."""
        return []

    def add_delivered(self, terms: Terms, days: list[int]) -> None:
        for right, day in enumerate(days):
            whole = Terms(terms.market)
            self._swaps[day].add_delivered(whole, [day])
            warn_of_free_coupons(self._bounds[day], [day])
            terms.first = terms.last = right
            terms.add_share(whole, 1.0)
