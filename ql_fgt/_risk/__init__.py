"""Derivatives of a price to its cash flows and to the model."""
