"""Exposure of a netting set on simulated paths."""
