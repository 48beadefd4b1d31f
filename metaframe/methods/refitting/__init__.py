"""Permutation tests that fit the model again for each rearrangement."""
