"""Whole Cochrane reviews: read one, reproduce it, and check its conclusions."""
