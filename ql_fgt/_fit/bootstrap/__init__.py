"""`vols=`: scaling a model's vols, piece by piece in time, until one trade's Europeans have their market prices.

A target is one of the trade's exercise dates, with the swaption that stands for it. The steps are:

    dates            which exercise dates are targets
    swaps            each target's swap: the one that it delivers, or one of `representatives`
    market_prices    the strike at which each is fitted, and the market's price there
    pieces           the tables in which several trades are fitted at once
    target_errors    the model's price against the market's, as a function of the scales
    scale_equations  Newton's method on those errors, with `pooling` to keep every variance positive
    trade_fit        those steps in order, and their adjoint for risk

Every step is continuous in the market, with a continuous slope. Where a rule must stop applying, it does so by one
of the functions in `_fit/smoothing.py`, and never by an `if` on a market number.
"""
