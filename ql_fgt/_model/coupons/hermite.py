"""Gauss-Hermite rules, and polynomial interpolation through their nodes. He_k are the probabilists' polynomials.

The tables have a row for each size of rule, padded with zeros. Each matrix takes values at the nodes to coefficients.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss, hermevander

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import brief_kernel, inner_kernel
from ql_fgt._base.simd import WIDTH, load, splat, store

MOST_NODES = 24  # This limit is for one axis. So many nodes reach 8.5 standard deviations.


def _tables() -> tuple[Floats, Floats, Floats, Floats]:
    """Return each rule's nodes, its weights, and its matrices from values to Hermite and to power coefficients."""
    nodes, weights = np.zeros((2, MOST_NODES + 1, MOST_NODES))
    to_hermite = np.zeros((MOST_NODES + 1, MOST_NODES, MOST_NODES))
    powers = np.eye(MOST_NODES)  # Column k holds the power coefficients of He_k.
    for k in range(1, MOST_NODES - 1):
        powers[:, k + 1] = np.roll(powers[:, k], 1) - k * powers[:, k - 1]
    for size in range(1, MOST_NODES + 1):
        own, masses = hermegauss(size)
        nodes[size, :size], weights[size, :size] = own, masses / masses.sum()
        to_hermite[size, :size, :size] = hermevander(own, size - 1).T * weights[size, :size]
    to_hermite /= FACTORIALS[:, None]
    return nodes, weights, to_hermite, powers @ to_hermite


FACTORIALS = np.cumprod(np.maximum(np.arange(float(MOST_NODES)), 1.0))  # k! is the mean square of He_k
NODES, WEIGHTS, TO_HERMITE, _TO_POWERS = _tables()


@inner_kernel
def product_rule(sizes: Ints) -> tuple[Floats, Floats]:
    """Return the nodes, shape (points, axes), and the weights of the tensor product of rules of these sizes.

    Axis 0 runs fastest.
    """
    points = 1
    for axis in range(len(sizes)):
        points *= sizes[axis]
    nodes, weights = np.empty((points, len(sizes))), np.empty(points)
    for point in range(points):
        rest, weights[point] = point, 1.0
        for axis in range(len(sizes)):
            rest, node = divmod(rest, sizes[axis])
            nodes[point, axis] = NODES[sizes[axis], node]
            weights[point] *= WEIGHTS[sizes[axis], node]
    return nodes, weights


@brief_kernel
def to_powers(values: Floats, sizes: Ints, transposed: bool) -> Floats:
    """Return the power coefficients of the polynomial that has these values on a product rule's nodes.

    With `transposed`, the transpose of that linear map is applied instead.

    `values` has shape (points, columns), with the columns in whole vectors, and so has the result.
    """
    inner = values.shape[1]
    for axis in range(len(sizes)):
        size, result = sizes[axis], np.empty(values.shape)
        for block in range(0, values.size, size * inner):
            for first in range(block, block + inner, WIDTH):
                for row in range(size):
                    total = splat(0.0)
                    for column in range(size):
                        weight = (
                            _TO_POWERS[size, column, row] if transposed else _TO_POWERS[size, row, column]
                        )
                        total = total + splat(weight) * load(values, first + column * inner)
                    store(result, first + row * inner, total)
        values, inner = result, inner * size
    return values
