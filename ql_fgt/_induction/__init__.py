"""Backward induction on rotated grids, and its adjoint."""
