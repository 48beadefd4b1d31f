"""What the methods that take the variances as known may claim for the data in hand."""

NORMAL_EFFECTS = "The true effects are normal, and each estimate is normal with the variance given."
