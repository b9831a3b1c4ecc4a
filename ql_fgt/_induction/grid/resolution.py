"""From an accuracy to the ellipse's radius, the kernel's cut-off, and what bounds the grids' spacings."""

import math
from typing import NamedTuple

from ql_fgt._base.jit import lean_kernel

_KINK_SHARE = 0.25  # of the accuracy, planned for the kinks
_STRENGTH = 0.4  # a date's kink is about this times amplitude / sqrt(dates), from annual to daily exercise
_SIDE = 0.3  # what one date's payoff has over the next one's is seldom less than this times amplitude / dates
_FILTERED = 1.1  # a smooth feature's spectrum is then spent at 1.56 radians a node, where the filters end

# The rates at which the sum across lines converges are fitted to about a tenth, which counts for more with more digits.
# Past the default tolerance's, the lines are closer: between the root that a Gaussian needs and a corner's first power.
_FITTED_DIGITS = 17.5


class Resolution(NamedTuple):
    """Spacings are the widest allowed, in units of the deviation of the Gaussian that they resolve."""

    radius: float  # of the ellipse of nodes, in standard deviations of the state
    cutoff: float  # of the transform, in standard deviations of a step
    line_spacing: float  # of nodes on a line, which must integrate a smooth feature up to the boundary
    cross_spacing: float  # of lines, for a smooth feature
    kernel_spacing: float  # of either, for the kernel; on a wider lattice the transform interpolates
    interpolated_spacing: float  # of either, for a smooth feature, where the transform interpolates
    target_spacing: float  # of either, for the Gaussian that the next step is summed with
    kink_error: float  # allowed on one date, per unit of the kink's strength
    usual_side: float  # the size of a side of the boundary that has the strength planned for
    closer_nodes: float = 1.0  # what the spacing along the lines is multiplied by in the end
    closer_lines: float = 1.0
    pointwise: bool = False  # resolve the kernel in every direction, not only along the boundary's normals


@lean_kernel
def choose_resolution(accuracy: float, amplitude: float, dates: int, factors: int) -> Resolution:
    """Settings for an absolute `accuracy` on payoffs of size `amplitude`.

    Each error is the amplitude times exp(-digits), with digits = radius^2 / 2, cutoff^2 / 2, pi^2 / (2 line_spacing^2)
    or 2 pi^2 / spacing^2. What is added to the digits stands for the factor in front: it was set so that each error
    stays near a tenth of the accuracy or less in `python -m benchmarks.sweep`.
    """
    digits = math.log(max(amplitude / accuracy, 1e3))  # on fewer than three the stencils run out of nodes
    each_step = digits + math.log(dates)  # a step's own errors add up over the dates
    repeats = min(math.log(dates), 4.0)  # those at the rim only until dates are so close that they share them
    return Resolution(
        radius=math.sqrt(2 * (digits + repeats + factors)),
        cutoff=math.sqrt(2 * (each_step + 0.5)),
        line_spacing=math.pi / math.sqrt(2 * (digits + 1.5)),
        cross_spacing=math.pi * math.sqrt(2 / (digits + 3.5)),
        kernel_spacing=math.pi * math.sqrt(2 / (each_step + 3.5)),
        interpolated_spacing=_FILTERED / math.sqrt(each_step),
        target_spacing=math.pi * math.sqrt(2 / digits),
        kink_error=_KINK_SHARE * math.exp(-digits) / (_STRENGTH * math.sqrt(dates)),
        usual_side=_SIDE * amplitude / dates,
        closer_nodes=1.0,  # numba fills in no defaults
        closer_lines=min(_FITTED_DIGITS / digits, 1.0) ** 0.75,
        pointwise=False,
    )
