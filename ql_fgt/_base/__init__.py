"""Utilities that every layer shares: errors, checks, numba's settings, vectors, small matrices, tables and progress."""
