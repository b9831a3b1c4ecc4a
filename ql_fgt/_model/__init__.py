"""Gaussian short-rate models and contracts as plain, picklable data."""
