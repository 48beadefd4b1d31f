"""The checks that a review reports beside its main result. Each attaches itself to `Fit`."""
