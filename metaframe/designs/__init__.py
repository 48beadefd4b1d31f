"""One folder for each design, with its data, formula, fits, views and kind."""
