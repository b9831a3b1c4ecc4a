"""Derivatives by moving a quote and pricing again, which is what `risk` must agree with."""

import numpy as np
import pytest


def slope(value_at, step):
    """The fourth-order central difference at 0; it ends by calling value_at(0)."""
    near, far = ((value_at(size) - value_at(-size)) / (2 * size) for size in (step, 2 * step))
    value_at(0.0)
    return (4 * near - far) / 3


def quote_slope(quote, value, step=5e-5):
    base = quote.value()
    return slope(lambda move: (quote.setValue(base + move), value())[1], step)


def quote_curvature(quote, value, step=1e-4):
    base = quote.value()
    down, up, middle = ((quote.setValue(base + move), value())[1] for move in (-step, step, 0.0))
    return (down + up - 2 * middle) / step**2


def assert_close(actual, expected, share=1e-5):
    assert np.asarray(actual) == pytest.approx(np.asarray(expected), abs=share * np.abs(expected).max())
