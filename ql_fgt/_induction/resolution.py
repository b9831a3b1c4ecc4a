"""From an accuracy to grid spacings and cut-offs."""

import math
from typing import NamedTuple

# How grids are laid out. The last two are thinned: coarser than the kernel where the noise hardly reaches.
RESOLVING = 0  # lines along the boundary's bisector, and every kernel resolved
ALONG_NOISE = 1  # lines along the noise: fast to converge unless the boundary grazes them
ACROSS_NOISE = 2  # lines across it, which cross such a boundary squarely

_FIRST_BLUR = 1 / 36


class Resolution(NamedTuple):
    """Spacings are in units of the finest feature that the incoming and outgoing steps leave together."""

    radius: float  # of the ellipse of nodes, in standard deviations of the state
    cutoff: float  # of the transform, in standard deviations of a step
    line_spacing: float  # between nodes on a line, which must integrate up to the boundary
    cross_spacing: float  # between lines, in units of the incoming kernel alone, which they must resolve
    corner_spacing: float  # between the points where neighbouring lines meet the boundary
    coarsest: float  # the widest spacing at which the trapezoid rule still resolves the kernel
    blur: float  # 0, or the share of the state's variance below which a thinned plan resolves nothing
    layout: int


def choose_resolution(
    accuracy: float, amplitude: float, dates: int, factors: int, level: int = 0, layout: int = RESOLVING
) -> Resolution:
    """Settings for an absolute `accuracy` on payoffs of size `amplitude`. Each `level` refines them further.

    Every error falls like exp(-decades), so each setting follows from its own rate and number of occurrences.
    """
    decades = math.log(max(amplitude / accuracy, 1e3))
    repeats = min(math.log(dates), 4.0)  # dates close together share their errors at the rim
    each_step = decades + math.log(dates)
    cross_spacing = math.pi * math.sqrt(2 / (each_step + 3.5))
    finer = 0.7**level
    return Resolution(
        radius=math.sqrt(2 * (decades + repeats + factors)),
        cutoff=math.sqrt(2 * (each_step + 1.5)),
        line_spacing=math.pi / math.sqrt(2 * max(decades - repeats / 2, 6.0)) * 0.85**level,
        cross_spacing=cross_spacing * finer,
        corner_spacing=math.pi * math.sqrt(2 / max(decades - 3.5, 4.0)) * finer,
        coarsest=1.001 * cross_spacing,
        blur=_FIRST_BLUR * finer if layout != RESOLVING else 0.0,
        layout=layout,
    )
