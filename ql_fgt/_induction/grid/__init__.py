"""Each date's rotated grid: how it is laid out, and sums of exponentials on it."""
