"""Many fits at once: of simulated data, of the groups in a table, or of a whole review."""
