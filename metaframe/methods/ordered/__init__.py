"""The ordered true effects of the studies at hand."""
