"""The two choices that speed up a large pass on sums of exponentials: payoff increments, and steering."""

from typing import NamedTuple

from ql_fgt._base.arrays import Ints
from ql_fgt._base.jit import kernel
from ql_fgt._induction.grid.grids import Grids
from ql_fgt._induction.grid.layout import Layout
from ql_fgt._induction.increments import increment_terms, should_use_increments
from ql_fgt._induction.limits import count_nodes
from ql_fgt._induction.steering import Steering, steering_for
from ql_fgt._model.payoffs import Exponentials


class PassSetup(NamedTuple):
    """The option is worth `first_payoff` plus what rolling back on `terms` gives."""

    terms: Exponentials  # These are each right's payoff, or its increment if `less_payoff` is set.
    less_payoff: bool
    first_payoff: float
    steering: Steering  # This is passed to `steer`, which only a first pass calls.


@kernel
def set_up_pass(
    terms: Exponentials, date_offsets: Ints, grids: Grids, layout: Layout, accuracy: float
) -> PassSetup:
    """Return the setup for a pass that starts from these grids.

    Date k has the rights date_offsets[k]:date_offsets[k + 1].
    """
    less_payoff, first_payoff = (
        should_use_increments(grids, count_nodes(grids, layout.geometry.growth)[1]),
        0.0,
    )
    if less_payoff:
        terms, first_payoff = increment_terms(terms, date_offsets, layout.chain)
    return PassSetup(terms, less_payoff, first_payoff, steering_for(grids, layout, accuracy))
