"""The results of a strategy that fits many groups of studies in one kernel."""

from collections.abc import Callable
from typing import NamedTuple

from metaframe._support.types import Flags, Floats
from metaframe.data.groups import StudyGroups


class GroupFits(NamedTuple):
    """What fitting each group by itself would give.

    Attributes
    ----------
    numbers : numpy.ndarray
        A row for each group, with the numeric columns of ``tidy()``.
    done : numpy.ndarray of bool
        False for a group that needs its own fit after all, such as for a warning's wording.
    warnings : dict
        The warning for every group with a certain number of studies.
    """

    numbers: Floats
    done: Flags
    warnings: dict[int, str]


GroupFitter = Callable[[StudyGroups], GroupFits]
