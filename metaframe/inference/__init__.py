"""Strategies, one module per method. A folder holds the fit and parts of a larger method."""
