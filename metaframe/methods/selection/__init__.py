"""Estimates that allow for selective publication."""
