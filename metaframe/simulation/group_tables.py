"""The two ways to fill `fit_by`'s table: a model for each group, or one kernel for them all."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.batches import failure_message, map_batches
from metaframe._support.threads import map_chunks
from metaframe._support.types import Ints
from metaframe.data.base import ModelData
from metaframe.data.design import INTERCEPT
from metaframe.data.groups import StudyGroups
from metaframe.errors import FormulaError
from metaframe.inference.base import Inference, run
from metaframe.inference.group_fits import GroupFitter
from metaframe.inference.result import TIDY_COLUMNS
from metaframe.model import default_strategy

COLUMNS = (*TIDY_COLUMNS, "n_studies", "warning", "error")
_NO_RESULT = ("", *[math.nan] * (len(TIDY_COLUMNS) - 1))
_STUDIES_PER_CHUNK = 2**15


class _Group(NamedTuple):
    rows: list[tuple[Any, ...]]
    n_studies: int
    warning: str = ""
    error: str = ""
    formula_failed: bool = False


def in_one_kernel(
    fitter: GroupFitter, groups: StudyGroups, numbers: Ints, transform: bool, threads: int | None
) -> pd.DataFrame:
    """The rows of those groups that `fitter` settles, indexed by the groups' `numbers`."""
    chunk = max(1, _STUDIES_PER_CHUNK * len(numbers) // len(groups.y))
    parts = map_chunks(
        lambda a, b: fitter(groups.part(a, b)), len(numbers), chunk, "Fitting", threads
    )
    done = np.concatenate([part.done for part in parts])
    values, sizes = np.concatenate([part.numbers for part in parts])[done], groups.sizes[done]
    if transform:
        values[:, [0, 4, 5]] = groups.left_side.scale.to_natural(values[:, [0, 4, 5]])
    by_size = {k: text for part in parts for k, text in part.warnings.items() if text}
    warnings = [by_size.get(k, "") for k in sizes.tolist()] if by_size else ""
    columns = zip(COLUMNS, [INTERCEPT, *values.T, sizes, warnings, ""], strict=True)
    return pd.DataFrame(dict(columns), numbers[done])


def model_by_model(
    build: Callable[[pd.DataFrame], ModelData],
    inference: Inference | None,
    level: float,
    transform: bool,
    frame: pd.DataFrame,
    edges: Ints,
    numbers: Ints,
    n_jobs: int | None,
) -> pd.DataFrame:
    """The rows of some groups of a frame that is sorted by group, indexed by their `numbers`."""

    def pack(batch: range) -> tuple[pd.DataFrame, np.ndarray]:
        spans = [np.arange(edges[i], edges[i + 1]) for i in numbers[batch.start : batch.stop]]
        return frame.iloc[np.concatenate(spans)], np.cumsum([0, *map(len, spans)])

    work = partial(_fit_groups, build, inference, level, transform)
    results = map_batches(work, len(numbers), pack, n_jobs, "Fitting")
    if len(results) == len(edges) - 1 and all(group.formula_failed for group in results):
        raise FormulaError(results[0].error)
    rows = [(*row, g.n_studies, g.warning, g.error) for g in results for row in g.rows]
    return pd.DataFrame(rows, np.repeat(numbers, [len(g.rows) for g in results]), COLUMNS)


def _fit_groups(
    build: Callable[[pd.DataFrame], ModelData],
    inference: Inference | None,
    level: float,
    transform: bool,
    batch: tuple[pd.DataFrame, np.ndarray],
) -> list[_Group]:
    frame, cuts = batch
    results = []
    for start, stop in zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True):
        n_studies = 0
        try:
            data = build(frame.iloc[start:stop])
            n_studies = data.k
            fit = run(inference or default_strategy(data), data, level)
            rows = fit.coefficient_rows()
            if not data.has_moderators:
                rows = [row for row in rows if row[0] == fit.term]
            if transform:
                natural = data.scale.to_natural
                rows = [(r[0], natural(r[1]), *r[2:5], natural(r[5]), natural(r[6])) for r in rows]
            results.append(_Group(rows, n_studies, warning=" ".join(fit.warnings)))
        except Exception as error:
            in_formula = isinstance(error, FormulaError)
            results.append(_Group([_NO_RESULT], n_studies, "", failure_message(error), in_formula))
    return results
