"""Backward induction on rotated grids, and its transpose."""
