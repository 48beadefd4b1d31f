"""A diagnostic test at several cut-offs: one 2×2 table for each cut-off of each study."""
