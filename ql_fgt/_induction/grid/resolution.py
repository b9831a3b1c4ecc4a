"""From an accuracy to grid spacings and cut-offs."""

import math
from typing import NamedTuple

from ql_fgt._base.jit import lean_kernel

# How grids are laid out. The last two are blurred: coarser than the kernel where the noise hardly reaches.
RESOLVING = 0  # lines along the boundary's bisector, and every kernel resolved
ALONG_NOISE = 1  # lines along the noise: fast to converge unless the boundary grazes them
ACROSS_NOISE = 2  # lines across it, which cross such a boundary squarely

# By layout: the blur at level 0, and what a level multiplies it, the nodes' spacing and the lines' spacing by.
# Each refines fastest in the direction that its error comes from.
_REFINEMENTS = (
    (0.0, 1.0, 0.85, 0.7),
    (1 / 36, 0.7, 0.85, 0.7),
    (1 / 60, 0.8, 0.65, 0.78),
)


class Resolution(NamedTuple):
    """Spacings are in units of the finest feature that the incoming and outgoing steps leave together."""

    radius: float  # of the ellipse of nodes, in standard deviations of the state
    cutoff: float  # of the transform, in standard deviations of a step
    line_spacing: float  # between nodes on a line, which must integrate up to the boundary
    cross_spacing: float  # between lines, in units of the incoming kernel alone, which they must resolve
    corner_spacing: float  # between the points where neighbouring lines meet the boundary
    coarsest: float  # the widest spacing at which the trapezoid rule still resolves the kernel
    blur: float  # 0, or the share of the state's variance below which a blurred plan resolves nothing
    along_noise: bool  # where a blurred plan's lines run


@lean_kernel
def choose_resolution(
    accuracy: float, amplitude: float, dates: int, factors: int, level: int = 0, layout: int = RESOLVING
) -> Resolution:
    """Settings for an absolute `accuracy` on payoffs of size `amplitude`. Each `level` refines them further.

    Each error is the amplitude times the exponential of minus a square: radius^2 / 2, cutoff^2 / 2,
    pi^2 / (2 line_spacing^2) or 2 pi^2 / spacing^2. The constants added to `digits` stand for the factors in
    front, and keep each error near a tenth of the accuracy or less on random trades.
    """
    digits = math.log(max(amplitude / accuracy, 1e3))
    each_step = digits + math.log(dates)
    repeats = min(math.log(dates), 4.0)  # dates close together share their errors at the rim
    cross_spacing = math.pi * math.sqrt(2 / (each_step + 3.5))
    blur, sharper, along, across = _REFINEMENTS[layout]
    return Resolution(
        radius=math.sqrt(2 * (digits + repeats + factors)),
        cutoff=math.sqrt(2 * (each_step + 0.5)),
        line_spacing=math.pi / math.sqrt(2 * max(digits + 1.5 - 0.9 * repeats, 6.0)) * along**level,
        cross_spacing=cross_spacing * across**level,
        corner_spacing=math.pi * math.sqrt(2 / max(digits - 2.0, 4.0)) * across**level,
        coarsest=1.001 * cross_spacing,
        blur=blur * sharper**level,
        along_noise=layout == ALONG_NOISE,
    )
