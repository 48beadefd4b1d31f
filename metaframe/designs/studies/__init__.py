"""Independent studies: one estimate, or one table of counts, in each row."""
