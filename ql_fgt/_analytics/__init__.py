"""Calibration, risk, exposure, books and pictures, all on plain data."""
