"""Parts that the strategies' methods phrases share."""


def with_options(phrase: str, *options: str) -> str:
    """A phrase, followed in brackets by those options that are not empty."""
    listed = "; ".join(filter(None, options))
    return f"{phrase} ({listed})" if listed else phrase


def random_draws(n: int, seed: int, what: str) -> str:
    """The size and seed of a Monte Carlo sample."""
    return f"up to {n:,} {what}, seed {seed}"
