"""Coupons that are functions of a rate on its fixing day: their values in any earlier state, and their gradients."""
