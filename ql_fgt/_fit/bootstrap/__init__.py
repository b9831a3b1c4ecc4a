"""Fitting a model to one trade's own Europeans, and the derivatives of a price through that fit.

`targets` is what a reader supplies. `swaps` and `representatives` turn it into one swap for each date, `basket`
gives those their market prices and `europeans` their model prices, and `fit` scales the vols until they agree.
"""
