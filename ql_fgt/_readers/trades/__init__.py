"""Reads instruments in two stages: their dates and amounts once, and then a `Contract` in each market."""
