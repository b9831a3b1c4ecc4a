"""Prices and their derivatives from plain data, through any fit, for one trade or for a book on an executor."""
