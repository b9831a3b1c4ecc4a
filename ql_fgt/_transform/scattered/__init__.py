"""The Gauss transform between scattered points."""
