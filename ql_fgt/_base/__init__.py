"""What every layer shares: array types, the error class and the numba settings."""
