"""Inference strategies and their fits: one module per method."""
