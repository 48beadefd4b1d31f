"""Summaries and plots. They read public members of a fit and know no method by name."""
