"""Calibration, risk, exposure and books, all on plain data."""
