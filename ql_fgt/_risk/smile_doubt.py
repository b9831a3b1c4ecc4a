"""How far a parallel delta can be off because of the way that it moves a cube's smiles.

A smile follows the at-the-money rate of the cube's own swap index, whose terms and curves QuantLib hides. So a
parallel shift moves it with the forward of the swaption that is quoted on it. The two move alike if they are alike.
"""

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.warning import FgtApproximationWarning, FgtWarning

_WIDEST_GAP = 0.04  # Actual/360 against 30/360 is 1.4%, and yearly against quarterly payments 3/4 of the rate
_NEGLIGIBLE = 1e-3  # of the delta


def response_gaps(levels: Floats, forwards: Floats) -> Floats:
    """A bound on the relative gap between the moves of a cube's rates and of the forwards, from their levels.

    Another day count scales a rate and its move alike. Another frequency changes the move twice as much.
    """
    gaps = 2 * np.abs(levels - forwards) / np.maximum(np.abs(forwards), np.finfo(float).eps)
    return np.asarray(np.minimum(gaps, _WIDEST_GAP))


def smile_warnings(delta: float, through_smiles: Floats, gaps: Floats) -> tuple[FgtWarning, ...]:
    """`through_smiles` is the part of `delta` that comes from each smile's move, and `gaps` its `response_gaps`."""
    doubt = float(np.abs(through_smiles) @ gaps)
    if doubt <= _NEGLIGIBLE * abs(delta):
        return ()
    return (
        FgtApproximationWarning(
            "the vol cube's at-the-money rates are not the forwards of the fitted swaptions, as with another "
            "day count, frequency or index. A parallel shift moves each smile with that forward, so `delta` may be "
            f"off by up to {doubt * 1e-4:.2g} in {abs(delta) * 1e-4:.4g} for a basis point, and `gamma` likewise. "
            "`quote_deltas` are exact: for a parallel one, give the quote of a spread that lies on every curve"
        ),
    )
