"""Checked, immutable data, the scales, and the left sides that make them."""
