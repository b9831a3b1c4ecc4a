"""From an accuracy to grid spacings and cut-offs."""

import math
from typing import NamedTuple

_FIRST_BLUR = 1 / 36


class Resolution(NamedTuple):
    """Spacings are in units of the finest feature that the incoming and outgoing steps leave together."""

    radius: float  # of the ellipse of nodes, in standard deviations of the state
    cutoff: float  # of the transform, in standard deviations of a step
    line_spacing: float  # between nodes on a line, which must integrate up to the boundary
    cross_spacing: float  # between lines, which must resolve the kernel
    corner_spacing: float  # between the points where neighbouring lines meet the boundary
    coarsest: float  # the widest spacing at which the trapezoid rule still resolves the kernel
    blur: float  # 0, or the share of the state's variance below which a thinned plan resolves nothing


def choose_resolution(
    accuracy: float, amplitude: float, dates: int, factors: int, level: int = 0, thinned: bool = False) -> Resolution:
    """Settings for an absolute `accuracy` on payoffs of size `amplitude`. Each `level` refines them further.

    Every error falls like exp(-decades), so each setting follows from its own rate and number of occurrences.
    """
    decades = math.log(max(amplitude / accuracy, 1e3))
    each_step = decades + math.log(dates)
    cross_spacing = math.pi * math.sqrt(2 / (each_step + 2.5))
    finer = (0.9 if thinned else 0.7) ** level
    return Resolution(
        radius=math.sqrt(2 * (decades + min(math.log(dates), 4.0) + factors)),
        cutoff=math.sqrt(2 * (each_step + 1.5)),
        line_spacing=math.pi / math.sqrt(2 * max(each_step - 3.0, 6.0)) * math.sqrt(finer),
        cross_spacing=cross_spacing * finer,
        corner_spacing=math.pi * math.sqrt(2 / max(each_step - 5.0, 4.0)) * finer,
        coarsest=1.001 * cross_spacing,
        blur=_FIRST_BLUR * 0.35**level if thinned else 0.0,
    )
