"""What a method estimates."""

from enum import StrEnum


class Estimand(StrEnum):
    """The estimands that code tells apart. Each is its own words, and a fit may state others."""

    MEAN = "mean effect"
    CENTRE = "centre of the effects"
    COEFFICIENTS = "coefficients of the mean effect"
    TYPICAL_ACCURACY = "typical study's accuracy"
    COMMON = "common effect"
    BEFORE_SELECTION = "mean effect before selection"

    def __repr__(self) -> str:
        return repr(self.value)


# These describe the population that the studies came from, so they speak of a new study too.
OF_A_POPULATION = (Estimand.MEAN, Estimand.CENTRE, Estimand.COEFFICIENTS, Estimand.TYPICAL_ACCURACY)
MEANS = (Estimand.MEAN, Estimand.BEFORE_SELECTION)
