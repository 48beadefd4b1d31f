"""Kernels of the participant-data mixed model."""
