"""Methods for the mean effect that keep their level with as few as two studies."""
