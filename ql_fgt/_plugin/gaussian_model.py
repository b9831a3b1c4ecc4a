"""The general Gaussian short-rate model, which QuantLib lacks."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import QuantLib as ql
from numpy.typing import ArrayLike

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._model.factors import MAX_FACTORS, factor_model
from ql_fgt._model.parameterisation import parameterisation
from ql_fgt._readers.bindings import owned
from ql_fgt._readers.models import ModelReader, plain_reader


class GaussianModel(ql.Observable):  # type: ignore[misc]
    """A Gaussian short-rate model with one to three factors. Prices update when its parameters change.

    The short rate is the sum of the factors plus a deterministic shift that fits the curve. Each factor follows `dx_i =
    -reversion_i(t) x_i dt + volatility_i(t) dW_i`, with constant correlations.

    Args:
        curve: The `ql.YieldTermStructureHandle` that the model fits exactly.
        reversions: For each factor a number, or a list with one value more than there are `step_dates`.
        volatilities: The absolute volatilities, in the same form as the reversions.
        correlation: The matrix, or just rho for two factors. By default the factors are independent.
        step_dates: The increasing dates on which piecewise coefficients change.

    Raises:
        FgtError: If the lists' lengths disagree, a value is not finite, or the correlation matrix is not valid.

    Example:
        >>> model = GaussianModel(curve, [0.5, 0.05], [0.009, [0.008, 0.007]], -0.7, step_dates=[date])
    """

    def __init__(
        self,
        curve: ql.YieldTermStructureHandle,
        reversions: Sequence[ArrayLike],
        volatilities: Sequence[ArrayLike],
        correlation: ArrayLike | None = None,
        *,
        step_dates: Iterable[ql.Date] = (),
    ) -> None:
        if not isinstance(curve, ql.YieldTermStructureHandle):
            raise FgtError(f"`curve` must be a ql.YieldTermStructureHandle, not {type(curve).__name__}")
        self._curve = owned(curve)
        self._step_days = _checked_days(step_dates)
        pieces = len(self._step_days) + 1
        reversion_pieces = _by_factor("reversions", reversions, pieces)
        volatility_pieces = _by_factor("volatilities", volatilities, pieces)
        factors = len(reversion_pieces)
        if len(volatility_pieces) != factors or not 1 <= factors <= MAX_FACTORS:
            raise FgtError(f"give a reversion and a volatility for each of 1 to {MAX_FACTORS} factors")
        pairs = list(zip(reversion_pieces, volatility_pieces, strict=True))
        self._layout = parameterisation(tuple((len(a), len(b)) for a, b in pairs))
        if len(self._layout.reversion) == 1:  # No coefficient is piecewise, so the step dates play no part.
            self._step_days = []
        self._changes = ql.SimpleQuote(0.0)  # This C++ observable notifies on the model's behalf.
        self.this = self._changes.this
        coefficients = [values for pair in pairs for values in pair]
        self.setParams(np.concatenate([*coefficients, _upper_triangle(correlation, factors)]))

    @classmethod
    def from_g2(cls, model: ql.G2, *, step_dates: Iterable[ql.Date] = ()) -> "GaussianModel":
        """Copy a G2 model.

        Args:
            model: A `ql.G2`, whose later changes the copy does not follow.
            step_dates: If given, each volatility becomes piecewise constant, with one parameter for each piece.

        Returns:
            A model with the same dynamics, on the same curve.

        Raises:
            FgtError: If the model is not a `ql.G2`, or the dates do not increase.
        """
        if not isinstance(model, ql.G2):
            raise FgtError(f"give a ql.G2, not {type(model).__name__}")
        (a, sigma, b, eta, rho), dates = model.params(), list(step_dates)
        volatilities = [[value] * (len(dates) + 1) for value in (sigma, eta)]
        return cls(model.termStructure(), [a, b], volatilities, rho, step_dates=dates)

    def __repr__(self) -> str:
        pairs = zip(self._layout.names, self._params, strict=True)
        return f"GaussianModel({', '.join(f'{name}={value:.6g}' for name, value in pairs)})"

    def termStructure(self) -> ql.YieldTermStructureHandle:
        """Return the handle of the model's curve."""
        return self._curve

    def params(self) -> ql.Array:
        """Return each factor's reversions and then its volatilities, followed by the correlations.

        The correlations are the matrix's entries above the diagonal, row by row. The parameter orders of `ql.G2` and
        `ql.Gsr` are special cases of this order.
        """
        return ql.Array(list(self._params))

    def setParams(self, params: Iterable[float]) -> None:
        """Change the parameters, and notify the instruments that are priced with them.

        Args:
            params: The new values, in the order of `params()`.

        Raises:
            FgtError: If they are not valid, and then nothing changes.
        """
        values = _numbers("params", list(params))
        self._layout._replace(breaks=np.array(self._step_days, float)).model(values)
        self._params: tuple[float, ...] = tuple(values.tolist())
        self._changes.setValue(self._changes.value() + 1)


Model: TypeAlias = ql.G2 | ql.HullWhite | ql.Gsr | GaussianModel

plain_reader.register(GaussianModel, lambda model: ModelReader(model, model._layout, model._step_days))


def _numbers(name: str, values: Any) -> Floats:
    """Return the values as an array of floats, or raise FgtError naming the argument."""
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise FgtError(f"`{name}` must hold numbers, not {values!r}") from error


def _checked_days(dates: Iterable[Any]) -> list[int]:
    """Return the step dates as serial days, or raise FgtError unless they are increasing `ql.Date`s."""
    dates = list(dates)
    if not all(isinstance(date, ql.Date) for date in dates):
        raise FgtError("`step_dates` must be ql.Date objects")
    days = [date.serialNumber() for date in dates]
    if days != sorted(set(days)):
        raise FgtError("`step_dates` must increase")
    return days


def _by_factor(name: str, values: Any, pieces: int) -> list[Floats]:
    """Return an array for each factor, with either one value or one for each piece."""
    if not isinstance(values, Iterable):
        raise FgtError(f"`{name}` must be a list with an entry for each factor")
    arrays = [np.atleast_1d(_numbers(name, entry)) for entry in values]
    if any(array.shape not in ((1,), (pieces,)) for array in arrays):
        raise FgtError(
            f"each factor's entry in `{name}` must be one number or {pieces}, "
            "one more than there are `step_dates`"
        )
    return arrays


def _upper_triangle(correlation: ArrayLike | None, factors: int) -> Floats:
    """Return the correlations above the diagonal, row by row, after checking that the matrix is valid."""
    if isinstance(correlation, ql.Matrix):
        correlation = [
            [correlation[i][j] for j in range(correlation.columns())] for i in range(correlation.rows())
        ]
    matrix = np.eye(factors) if correlation is None else _numbers("correlation", correlation)
    if matrix.ndim == 0 and factors == 2:
        matrix = np.array([[1.0, matrix], [matrix, 1.0]])
    if matrix.shape != (factors, factors):
        raise FgtError(f"`correlation` must be a {factors} by {factors} matrix")
    factor_model(np.zeros(factors), np.zeros(factors), matrix)
    return matrix[np.triu_indices(factors, 1)]
