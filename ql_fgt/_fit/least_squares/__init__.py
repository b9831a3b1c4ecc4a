"""Fitting a factor model to European options, on plain data."""
