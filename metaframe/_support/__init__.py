"""Helpers that know nothing of meta-analysis: options, wording, limits, threads and types."""
