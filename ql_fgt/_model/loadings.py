"""A model's mu and B for all its factors at once, as the tuples of `matrices`, padded with zeros."""

from ql_fgt._base.jit import lean_kernel
from ql_fgt._base.matrices import ZERO, Matrix, Vector, diagonal, plus, scaled
from ql_fgt._model.factors import FactorModel, bond_loading, decay
from ql_fgt._model.shapes import Shape


@lean_kernel
def decay_matrix(model: FactorModel, start: float, end: float) -> Matrix:
    """Return the diagonal matrix of mu(start, end)."""
    x, y, z = ZERO
    for factor in range(len(model.correlation) - 1, -1, -1):
        x, y, z = decay(model, factor, start, end), x, y
    return diagonal((x, y, z))


@lean_kernel
def loading_vector(model: FactorModel, time: float, maturity: float) -> Vector:
    """Return the vector of B(time, maturity)."""
    x, y, z = ZERO
    for factor in range(len(model.correlation) - 1, -1, -1):
        x, y, z = bond_loading(model, factor, time, maturity), x, y
    return x, y, z


@lean_kernel
def term_bonds(model: FactorModel, time: float, shape: Shape, numeraire: Vector) -> Matrix:
    """Return the rows  b = B(time, maturity) - numeraire  for a term's payment, its start and its end.

    `numeraire` is B(time, horizon). The last two rows are zero if the term's power is 0.
    """
    payment, start, end, power = shape
    less = scaled(-1.0, numeraire)
    paid = plus(loading_vector(model, time, payment), less)
    if power == 0:
        return paid, ZERO, ZERO
    return paid, plus(loading_vector(model, time, start), less), plus(loading_vector(model, time, end), less)
