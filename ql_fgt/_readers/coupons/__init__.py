"""Describes QuantLib's cash flows independently of the market, and gives their terms in a market."""
