"""The checks that a review reports beside its main result."""
