"""What the methods that take the variances as known may claim for the data in hand."""

from metaframe.data.studies import StudyData
from metaframe.inference.sparse import bias_adds_up, exact_unless_sparse

# Left sides whose variances do not come from the outcomes.
_GIVEN = ("effect", "ratio", "correlation")
# With fewer participants, an estimated variance is typically wrong by over a quarter.
_LARGE_STUDY = 30


def known_variances(data: StudyData) -> str:
    """The end of a sentence on the studies' errors."""
    text = "each estimate is normal with the variance given."
    if data.measure not in _GIVEN:
        text += " That needs studies large enough to estimate their own variances well."
    return text


def normal_effects(data: StudyData) -> str:
    """The normal–normal model in words."""
    opening = "Apart from the moderators, the" if data.has_moderators else "The"
    return f"{opening} true effects are normal, and {known_variances(data)}"


def guarantee(data: StudyData) -> str:
    """The guarantee of a method that is exact for known variances."""
    small = data.measure not in _GIVEN and data.n is not None and data.n.min() < _LARGE_STUDY
    return "approximate" if small or bias_adds_up(data) else exact_unless_sparse(data)
