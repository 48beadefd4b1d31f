"""Dose–response: one row for each dose of each study."""
