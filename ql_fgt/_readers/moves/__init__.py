"""Reads the market with its quotes or its date moved, and then puts them back."""
