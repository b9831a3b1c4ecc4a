"""Instruments read in two stages: their dates and amounts once, and a `Contract` in each market."""
