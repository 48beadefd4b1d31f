"""From formula text and a data frame to checked, immutable study data."""
