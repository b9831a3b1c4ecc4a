"""Fitting a model to quoted European options: by least squares, or by a bootstrap for each trade."""
