"""How an accuracy sets the ellipse's radius, the kernel's cutoff, and the bounds on the grids' spacings."""

import math
from typing import NamedTuple

from ql_fgt._base.jit import lean_kernel

_KINK_SHARE = 0.25  # The plan allows this share of the accuracy for the kinks.
# A date's kink has a strength of about this times amplitude / sqrt(dates), from annual to daily exercise.
_STRENGTH = 0.4
_SIDE = 0.3  # One date's payoff less the next one's is seldom smaller than this times amplitude / dates.
# At this spacing a smooth function's spectrum has died out by 1.56 radians a node, where the filters end.
_FILTERED = 1.1

# The convergence rates of the sum across lines are fitted to about 10%, which matters more with more digits. So past
# the default tolerance's digits the lines move closer, by a power between the 1/2 that a Gaussian needs and the 1 that
# a corner needs.
_FITTED_DIGITS = 17.5


class Resolution(NamedTuple):
    """Spacings are the widest allowed, in units of the deviation of the Gaussian that they resolve."""

    radius: float  # This is the radius of the ellipse of nodes, in standard deviations of the state.
    cutoff: float  # This is the transform's cutoff, in standard deviations of a step.
    line_spacing: float  # Nodes this far apart on a line integrate a smooth function up to the boundary.
    cross_spacing: float  # Lines this far apart integrate a smooth function.
    kernel_spacing: float  # This spacing resolves the kernel. On a wider lattice the transform interpolates.
    interpolated_spacing: float  # This spacing resolves a smooth function where the transform interpolates.
    target_spacing: float  # This spacing samples the Gaussian that the next step is summed with.
    kink_error: float  # This error is allowed on one date, per unit of the kink's strength.
    usual_side: float  # A side of the boundary of this size has the kink strength that the plan assumes.
    closer_nodes: float = 1.0  # This multiplies the final spacing along the lines.
    closer_lines: float = 1.0
    # If this is set, the kernel is resolved in every direction, and not only along the boundary's normals.
    pointwise: bool = False


@lean_kernel
def choose_resolution(
    accuracy: float, amplitude: float, dates: int, factors: int, tighter: float = 1.0
) -> Resolution:
    """Return the resolution that gives an absolute `accuracy` on payoffs of size `amplitude`.

    The errors allowed for the rim and for the cutoff, but not those for the spacings, are multiplied by `tighter`.

    Each error is the amplitude times exp(-digits), with digits = radius^2 / 2, cutoff^2 / 2, pi^2 / (2 line_spacing^2)
    or 2 pi^2 / spacing^2. What is added to the digits stands for the factor in front: it was set so that each error
    stays near a tenth of the accuracy or less in `python -m benchmarks.sweep`.
    """
    # With fewer than three decimal digits the stencils run out of nodes.
    digits = math.log(max(amplitude / accuracy, 1e3))
    reach_digits = math.log(max(amplitude / (tighter * accuracy), 1e3))
    each_step = digits + math.log(dates)  # A step's own errors add up over the dates.
    # Errors at the rim add up too, but only until the dates are so close that they share them.
    repeats = min(math.log(dates), 4.0)
    return Resolution(
        radius=math.sqrt(2 * (reach_digits + repeats + factors)),
        cutoff=math.sqrt(2 * (reach_digits + math.log(dates) + 0.5)),
        line_spacing=math.pi / math.sqrt(2 * (digits + 1.5)),
        cross_spacing=math.pi * math.sqrt(2 / (digits + 3.5)),
        kernel_spacing=math.pi * math.sqrt(2 / (each_step + 3.5)),
        interpolated_spacing=_FILTERED / math.sqrt(each_step),
        target_spacing=math.pi * math.sqrt(2 / digits),
        kink_error=_KINK_SHARE * math.exp(-digits) / (_STRENGTH * math.sqrt(dates)),
        usual_side=_SIDE * amplitude / dates,
        closer_nodes=1.0,  # numba does not fill in a named tuple's defaults.
        closer_lines=min(_FITTED_DIGITS / digits, 1.0) ** 0.75,
        pointwise=False,
    )
