"""Swaption vol structures as plain data."""
