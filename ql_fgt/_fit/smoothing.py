"""Limits and blends with two continuous derivatives, and gradients of such elementwise functions.

Each is exactly the identity, or exactly a constant, outside a band. So it changes nothing where it is not needed.
"""

from collections.abc import Callable

import numpy as np

from ql_fgt._base.arrays import Floats


def smooth_step(x: Floats, start: float, end: float) -> Floats:
    """Return 0 up to `start` and 1 from `end` on, with the cubic 3 u^2 - 2 u^3 between them."""
    u = np.minimum(np.maximum((x - start) / (end - start), 0.0), 1.0)
    return np.asarray(u * u * (3 - 2 * u))


def smooth_min(x: Floats, limit: Floats | float, width: Floats | float) -> Floats:
    """Return min(x, limit), with the corner rounded within `width` of the limit. Its slope is 1 less a smooth step."""
    u = np.minimum(np.maximum((x - limit + width) / (2 * width), 0.0), 1.0)
    return np.asarray(np.minimum(x, limit - width) + 2 * width * u * (1 - u * u * (1 - u / 2)))


def saturated(x: Floats, knee: float, limit: float) -> Floats:
    """Return x while |x| <= knee. Beyond that the result levels off, and reaches the size `limit` at 2 limit - knee."""
    sizes = np.abs(x)
    if sizes.max(initial=0.0) <= knee:  # This is the usual case, and returning early saves time.
        return x
    return np.copysign(smooth_min(sizes, limit, limit - knee), x)


def elementwise_gradient(function: Callable[[Floats], Floats], inputs: Floats, steps: Floats) -> Floats:
    """Return the derivatives of a function whose value for each target depends on that target's inputs alone.

    `inputs` and `steps` have shape (inputs, targets). The function is given shape (inputs, bumps, targets), so that
    one call makes all the central differences. It must return shape (..., bumps, targets). The derivatives have shape
    (..., inputs, targets).
    """
    count = len(inputs)
    signs = np.hstack([np.eye(count), -np.eye(count)])
    values = function(inputs[:, None] + signs[:, :, None] * steps[:, None])
    return np.asarray((values[..., :count, :] - values[..., count:, :]) / (2 * steps))
