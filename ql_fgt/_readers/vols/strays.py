"""Finds the quotes of a vol matrix or cube that are far from their neighbours, and which swaptions they reach."""

from itertools import product
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats
from ql_fgt._fit.vol_checks import StrayVol, stray_cells
from ql_fgt._readers.bindings import Watch, native, pointers
from ql_fgt._readers.vols.constructor_arguments import arguments_of, structure_of


def stray_vols(handle: Any, times: Floats, lengths: Floats, distances: Floats) -> tuple[StrayVol, ...]:
    """Return the stray quotes that bear on these swaptions. `distances` are their strikes less the forwards."""
    structure, found = structure_of(handle), list[StrayVol]()
    if (arguments := arguments_of(structure)) is not None:  # The structure is built on another one.
        found += stray_vols(arguments.get(0, "atmVolStructure"), times, lengths, distances)
    if isinstance(structure, ql.SwaptionVolatilityMatrix) or (
        arguments is not None and isinstance(structure, ql.SwaptionVolatilityCube)
    ):
        if "_fgt_grid" not in vars(structure):
            structure._fgt_grid = _Grid(structure)
        found += structure._fgt_grid.strays(structure, times, lengths, distances)
    return tuple(stray for stray in found if stray.weights.any())


class _Grid:
    """A structure's quotes by expiry, length and strike. They are searched again only after the structure changes."""

    def __init__(self, structure: Any) -> None:
        self._watch, self._cells = Watch([structure.this]), list[tuple[tuple[int, ...], float, float]]()
        self._spreads, self._quotes, self._matrix = [0.0], [], None
        if (arguments := arguments_of(structure)) is not None:
            self._matrix, self._spreads = (
                arguments.get(0, "atmVolStructure"),
                arguments.get(3, "strikeSpreads"),
            )
            self._quotes = pointers(quote for row in arguments.get(4, "volSpreads") for quote in row)

    def strays(self, structure: Any, times: Floats, lengths: Floats, distances: Floats) -> list[StrayVol]:
        """Return each stray quote, with its interpolation weight in the vol of each of these swaptions."""
        if self._watch.changed:
            vols = self._vols(structure)
            self._cells = [(cell, float(vols[cell]), usual) for cell, usual in stray_cells(vols)]
            self._watch.reset()
        found = []
        for (expiry, length, strike), vol, usual in self._cells:
            weights = _hat(structure.optionTimes(), expiry, times) * _hat(
                structure.swapLengths(), length, lengths
            )
            if isinstance(structure, ql.InterpolatedSwaptionVolatilityCube):
                weights *= _hat(self._spreads, strike, distances)
            else:  # A calibrated smile depends on the quotes at all its strikes.
                weights /= len(self._spreads)
            found.append(StrayVol(self._name(structure, expiry, length, strike), vol, usual, weights))
        return found

    def _vols(self, structure: Any) -> Floats:
        """Return the quoted vols, shape (expiries, lengths, strikes). A cube's are at-the-money vols plus spreads."""
        times, lengths = structure.optionTimes(), structure.swapLengths()
        read, this = native.SwaptionVolatilityStructure_volatility, structure.this
        if self._matrix is not None:
            read, this = native.SwaptionVolatilityStructureHandle_volatility, self._matrix.this
        vols = np.array([read(this, time, length, 0.0, True) for time, length in product(times, lengths)])
        spreads = np.array(list(map(native.QuoteHandle_value, self._quotes)) or [0.0] * len(vols))
        return np.asarray(vols.reshape(len(times), -1, 1) + spreads.reshape(len(times), len(lengths), -1))

    def _name(self, structure: Any, expiry: int, length: int, strike: int) -> str:
        """Return the name of the quote at these indices, such as "2Y x 5Y", or for a cube "2Y x 5Y at +50 bp"."""
        tenor = structure.optionTenors()[expiry]
        start = tenor if tenor.length() else structure.optionDates()[expiry].ISO()
        name = f"{start} x {structure.swapTenors()[length]}"
        return name if self._matrix is None else f"{name} at {1e4 * self._spreads[strike]:+.0f} bp"


def _hat(nodes: Any, node: int, points: Floats) -> Floats:
    """Return the weight of one node in linear interpolation at these points."""
    return np.asarray(np.interp(points, list(nodes), np.eye(len(nodes))[node]))
