"""What every design and method shares: the strategy, the kind, and the one result."""
