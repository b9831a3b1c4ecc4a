"""Coupons in the induction: each is valued on one grid, which must resolve its kinks and jumps."""
