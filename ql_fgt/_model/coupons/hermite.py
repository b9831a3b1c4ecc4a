"""Gauss-Hermite rules, and polynomial interpolation through their nodes. He_k are the probabilists' polynomials."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e

from ql_fgt._base.arrays import Floats

MOST_NODES = 24  # along one axis; they reach 8.5 standard deviations


class Rule(NamedTuple):
    """For a standard normal variable. Each matrix takes values at the nodes to coefficients."""

    nodes: Floats  # (size,)
    weights: Floats  # (size,) they add up to 1
    to_hermite: Floats  # (size, size) of He_k
    to_orthonormal: Floats  # (size, size) of He_k / sqrt(k!), whose squares add up to the mean square
    to_powers: Floats  # (size, size) of the powers of the variable


@cache
def rule(size: int) -> Rule:
    nodes, weights = hermite_e.hermegauss(size)
    weights /= weights.sum()
    factorials = np.array([[float(math.factorial(k))] for k in range(size)])
    to_hermite = hermite_e.hermevander(nodes, size - 1).T * weights / factorials
    powers = [np.pad(hermite_e.herme2poly([0] * k + [1]), (0, size - 1 - k)) for k in range(size)]
    return Rule(
        nodes, weights, to_hermite, to_hermite * np.sqrt(factorials), np.transpose(powers) @ to_hermite
    )


@cache
def product_rule(sizes: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The nodes, shape (points, axes), and weights of the product of rules of these sizes. Axis 0 runs fastest."""
    nodes, weights = np.zeros((1, 0)), np.ones(1)
    for size in sizes:
        nodes = np.column_stack([np.tile(nodes, (size, 1)), np.repeat(rule(size).nodes, len(nodes))])
        weights = np.outer(rule(size).weights, weights).ravel()
    return nodes, weights


def to_powers(values: Floats, sizes: tuple[int, ...], *, transposed: bool = False) -> Floats:
    """From values on a product rule's nodes, shape (points, columns), to the coefficients of the products of powers."""
    shape, inner = values.shape, values.shape[1]
    for size in sizes:
        if size > 1:
            matrix = rule(size).to_powers
            values = (matrix.T if transposed else matrix) @ values.reshape(-1, size, inner)
        inner *= size
    return values.reshape(shape)
