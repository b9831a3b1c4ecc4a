"""Descriptions of QuantLib's cash flows that do not depend on the market, and their terms in a market."""
