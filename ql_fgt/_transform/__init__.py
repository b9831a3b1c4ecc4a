"""Gauss transforms. This layer knows no finance."""
