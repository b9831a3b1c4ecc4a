"""Options on plain flows, packed so that one compiled call can work through many of them without the GIL.

They are called linear because each payoff is a linear combination of bonds, with no cap, floor or swap rate in it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints, joined
from ql_fgt._base.jit import inner_kernel
from ql_fgt._induction.grid.chain import model_chain, whitened
from ql_fgt._induction.grid.grids import Grids
from ql_fgt._induction.grid.layout import Layout, fill_grids
from ql_fgt._induction.grid.payoff_geometry import linear_geometry
from ql_fgt._induction.grid.resolution import choose_resolution
from ql_fgt._induction.limits import MAX_GROWTH, count_nodes
from ql_fgt._model.contract import Contract, Flows
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.payoffs import Exponentials, linear_terms

# These name the rows of `PackedOptions.starts` and of `PackedOptions.numbers`.
DATES, TERMS, _PIECES = range(3)
_HORIZON, _ACCURACY, _TIGHTER = range(3)


class LinearOption(NamedTuple):
    """An option that has only useful rights, and delivers no coupons on a rate, with its model and its accuracy."""

    flows: Flows
    times: Floats
    owners: Ints
    model: FactorModel
    horizon: float  # Values are deflated by the bond that matures at this time.
    accuracy: float
    tighter: float  # The errors allowed for the grids' radius and cutoff are multiplied by this.

    @classmethod
    def of(
        cls, contract: Contract, rights: Ints, model: FactorModel, accuracy: float, tighter: float = 1.0
    ) -> "LinearOption":
        """Return the option that a contract has if only these rights count."""
        useful = contract.with_rights(rights)
        return cls(
            useful.flows, useful.times, useful.owners, model, float(contract.times[-1]), accuracy, tighter
        )


class PackedOptions(NamedTuple):
    """The arrays of several `LinearOption`s, laid end to end. All their models have the same number of factors."""

    flows: Flows
    times: Floats
    owners: Ints
    models: FactorModel
    starts: Ints  # (3, options + 1) where each option's dates, terms and pieces of its model start
    numbers: Floats  # (3, options) each option's horizon, accuracy and `tighter`

    @classmethod
    def of(cls, options: Sequence[LinearOption]) -> "PackedOptions":
        """Return the options packed. A single option's arrays are not copied."""
        flows, times, owners, models, *numbers = zip(*options, strict=True)
        dates, terms, pieces = [0], [0], [0]
        for option in options:
            dates.append(dates[-1] + len(option.times))
            terms.append(terms[-1] + len(option.flows.value))
            pieces.append(pieces[-1] + len(option.model.reversion))
        if len(options) > 1:
            flows = (Flows._make(map(joined, zip(*flows, strict=True))),)
            models = (FactorModel._make(map(joined, zip(*models, strict=True))),)
        starts = np.array((dates, terms, pieces), np.int64)
        return cls(flows[0], joined(times), joined(owners), models[0], starts, np.array(numbers, float))

    def slices(self, row: int) -> list[slice]:
        """Return each option's slice of the arrays that have an entry for each of the `DATES`, or of the `TERMS`."""
        starts = self.starts[row].tolist()
        return list(map(slice, starts, starts[1:]))


@inner_kernel
def unpacked(options: PackedOptions, k: int) -> LinearOption:
    """Return option k, whose arrays are views of the packed ones."""
    value, payment, start, end, power, fixing, first, last = options.flows
    breaks, reversion, volatility, correlation = options.models
    starts, numbers, factors = options.starts, options.numbers, correlation.shape[1]
    d, f = slice(starts[DATES, k], starts[DATES, k + 1]), slice(starts[TERMS, k], starts[TERMS, k + 1])
    low, high = starts[_PIECES, k], starts[_PIECES, k + 1]
    model = FactorModel(
        breaks[low - k : high - k - 1],  # Each model has one break fewer than it has pieces.
        reversion[low:high],
        volatility[low:high],
        correlation[k * factors : (k + 1) * factors],
    )
    flows = Flows(value[f], payment[f], start[f], end[f], power[f], fixing[f], first[f], last[f])
    return LinearOption(
        flows,
        options.times[d],
        options.owners[d],
        model,
        numbers[_HORIZON, k],
        numbers[_ACCURACY, k],
        numbers[_TIGHTER, k],
    )


class Planned(NamedTuple):
    """An option's payoffs, the layout of its grids, and their size."""

    terms: Exponentials
    date_offsets: Ints  # Each date has one right, so these are 0, 1, 2 and so on.
    layout: Layout
    largest: float  # This and `nodes` are the counts of `count_nodes`. They are infinite if no grids were laid out.
    nodes: float


@inner_kernel
def lay_out(grids: Grids, option: LinearOption) -> Planned:
    """Lay out an option's grids at their levels, as `Planner` would.

    No grids are laid out if two rights share a date, or if the payoffs grow too fast with the state.
    """
    flows, times, owners, model, horizon, accuracy, tighter = option
    dates, date_offsets, is_plain = len(times), np.zeros(len(times) + 1, np.int64), True
    for date in range(dates):
        date_offsets[date + 1] = date + 1
        is_plain &= date == 0 or times[date] > times[date - 1]
    terms, chain = linear_terms(flows, times, model, horizon), model_chain(model, times)
    geometry = linear_geometry(terms, owners, date_offsets, chain)
    resolution = choose_resolution(accuracy, geometry.amplitude, dates, len(model.correlation), tighter)
    layout, largest, nodes = Layout(chain, whitened(chain), geometry, resolution), math.inf, math.inf
    if is_plain and geometry.growth[0] <= MAX_GROWTH and math.isfinite(geometry.amplitude):
        # date_offsets[0] is 0. Given the literal, numba would compile `fill_grids` twice.
        fill_grids(grids, layout, date_offsets[0], dates)
        largest, nodes = count_nodes(grids, geometry.growth)
    return Planned(terms, date_offsets, layout, largest, nodes)
