"""Encode a fixed part that gives each study its own coefficients, in time linear in the studies.

The formula is encoded with the third and later studies merged into one stand-in level. The names
and the order of the real columns follow from those of the stand-in's.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby

import numpy as np
import pandas as pd

from metaframe.data.design import Design
from metaframe.designs.participants.study_design import StudyDesign
from metaframe.errors import MetaframeError
from metaframe.formula import engine
from metaframe.formula.design import build_design, design_variables, is_numeric, read_column

# Private-use characters, so that no other part of a column's name looks like them.
_STAND_INS = ("\ue000first\ue000", "\ue000second\ue000", "\ue000others\ue000")


def build_study_design(
    right: str, frame: pd.DataFrame, labels: Sequence[str], header: str
) -> StudyDesign:
    """Encode complete rows, whose studies are in the column `header` and are called `labels`."""
    studies = _study_factor(right, frame, labels, header)
    if studies is not None:
        merged = frame.copy(deep=False)
        merged[header] = pd.Categorical.from_codes(np.minimum(studies.codes, 2), _STAND_INS)
        # An error would name the stand-ins, so the plain encoding gives it instead.
        with suppress(MetaframeError):
            return _unfold(build_design(right, merged, labels), studies)
    return StudyDesign.all_shared(build_design(right, frame, labels))


def with_stand_in(design: StudyDesign, frame: pd.DataFrame, header: str) -> pd.DataFrame:
    """The rows in a form that ``design.packed`` can encode again."""
    if design.own.any():
        return frame.assign(**{header: _STAND_INS[0]})
    return frame


def _study_factor(
    right: str, frame: pd.DataFrame, labels: Sequence[str], header: str
) -> pd.Categorical | None:
    """The studies as levels, if the right side uses them as a plain factor and in no other way."""
    variables = design_variables(right, frame)
    names = [name for name, found in variables.items() if found == header]
    if len(names) != 1 or not engine.is_plain_factor(right, names[0], variables.__contains__):
        return None
    factors = (
        factor for term in engine.term_variables(right, variables.__contains__) for factor in term
    )
    wrapped = all(wrapped for used, wrapped in factors if names[0] in used)
    values, _ = read_column(frame, header, labels, as_groups=wrapped)
    if is_numeric(values) and not wrapped:
        return None
    studies, labelled = pd.Categorical(values), pd.factorize(np.array(labels, dtype=object))[0]
    return studies if np.array_equal(pd.factorize(studies.codes)[0], labelled) else None


def _unfold(packed: Design, studies: pd.Categorical) -> StudyDesign:
    """Give each level its columns. The factors before the studies' in a term vary fastest."""
    levels, names = [f"{level}" for level in studies.categories], packed.columns
    spans = (range(1), range(1, 2), range(2, len(levels)))
    stand_in = [next((i for i, s in enumerate(_STAND_INS) if s in name), -1) for name in names]
    positions = np.full((len(levels), len(names)), -1)
    columns: list[str] = []
    terms = {}
    for term, indices in packed.terms.items():
        start = len(columns)
        for which, run in groupby(indices, key=stand_in.__getitem__):
            together = list(run)
            if which < 0:
                positions[:, together] = len(columns) + np.arange(len(together))
                columns += [names[j] for j in together]
                continue
            for level in spans[which]:
                positions[level, together] = len(columns) + np.arange(len(together))
                columns += [names[j].replace(_STAND_INS[which], levels[level]) for j in together]
        terms[term] = tuple(range(start, len(columns)))
    own, group = np.array(stand_in) >= 0, studies.codes.astype(np.int64)
    return StudyDesign(tuple(columns), terms, packed, own, positions, group)
