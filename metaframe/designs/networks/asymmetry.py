"""The studies on which to look for small-study effects in a network."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from metaframe._support.options import check_choice
from metaframe.core.fit import Fit
from metaframe.data.design import Design
from metaframe.data.studies import StudyData
from metaframe.designs.networks.data import NetworkData
from metaframe.errors import NotApplicableError

_DIRECTION = "less against more studied treatment, within comparisons"


def seniority(data: NetworkData, order: Sequence[str] = ()) -> dict[str, int]:
    """Each treatment's place: those in `order`, then the reference, then the most studied."""
    for name in order:
        check_choice("order", name, data.treatments)
    uses = Counter(name for trial in data.trials for name in trial.treatments)
    usual = sorted(uses, key=lambda name: (name != data.reference, -uses[name], name))
    return {name: i for i, name in enumerate(dict.fromkeys([*order, *usual]))}


def for_asymmetry(fit: Fit) -> tuple[StudyData, None]:
    """One comparison's own studies; or one result from each study, with a mean for each pair."""
    data = fit.whole.data
    if fit.whole is fit:
        return _adjusted(data), None
    direct = data.direct_arms(fit.data.targets[0]) if fit.data.has_one_target else {}
    if not direct or not fit.data.targets[0].is_effect:
        raise NotApplicableError(
            "No study gives this result directly. Use fit.whole.small_study_test()."
        )
    chosen = [(study, arms[0], arms[1]) for study, arms in direct.items()]
    return _with_moderators(data, chosen, np.ones((len(chosen), 1))), None


def _adjusted(data: NetworkData) -> StudyData:
    """A multi-arm study gives its two most established treatments, so the rows are independent."""
    place = seniority(data)
    chosen = []
    pairs = []
    for study, trial in enumerate(data.trials):
        older, newer = np.argsort([place[name] for name in trial.treatments])[:2].tolist()
        chosen.append((study, newer, older))
        pairs.append(f"{trial.treatments[newer]} vs {trial.treatments[older]}")
    means = np.array(pairs)[:, None] == np.unique(pairs)
    rows = _with_moderators(data, chosen, means.astype(float))
    return replace(rows, measure_label=f"{data.measure_label}, {_DIRECTION}")


def _with_moderators(
    data: NetworkData, chosen: list[tuple[int, int, int]], means: np.ndarray
) -> StudyData:
    rows = data.pairwise_rows(chosen)
    matrix = means
    if data.has_moderators:
        values = data.moderators.from_origin(data.moderators.design.matrix)
        for column in values[[study for study, _, _ in chosen]].T:
            for slope in (means * column[:, None]).T:
                if np.linalg.matrix_rank(wider := np.c_[matrix, slope]) == wider.shape[1]:
                    matrix = wider
    if matrix.shape[1] == 1:
        return rows
    names = tuple(f"mean {j + 1}" for j in range(matrix.shape[1]))
    return replace(rows, design=Design("comparison", matrix, names, {}, {}))
