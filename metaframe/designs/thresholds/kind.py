"""A diagnostic test at several cut-offs."""

from functools import partial

import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe.core.fit import Fit
from metaframe.core.kind import Kind
from metaframe.core.strategy import Advice, Route
from metaframe.data.studies import StudyData
from metaframe.designs.accuracy.odds_ratios import odds_ratios
from metaframe.designs.random_coefficients.calls import has_call
from metaframe.designs.random_coefficients.reading import new_values
from metaframe.designs.random_coefficients.strategy import ALLOWANCE, RandomCoefficients
from metaframe.designs.thresholds.data import ThresholdData
from metaframe.designs.thresholds.fit import ThresholdFit
from metaframe.designs.thresholds.formula import build_thresholds
from metaframe.designs.thresholds.redraw import simulator
from metaframe.designs.thresholds.views import threshold_page, threshold_plots

_PHRASE = (
    "a multinomial model of each study's counts between its cut-offs, with random intercepts and "
    f"slopes, fitted by expectation propagation and REML, with {ALLOWANCE}"
)
_WHY = "Every cut-off of a study is used and its people count once, with allowance for few studies."


def _encode(data: ThresholdData, frame: pd.DataFrame | None) -> Floats:
    if frame is None:
        return data.moderator_design.matrix
    return data.rows_at(new_values(data.column, frame))


def _subset(data: ThresholdData, studies: Ints) -> ThresholdData | str:
    subset = data.take(studies)
    return subset.obstacle() or subset


def _for_asymmetry(fit: Fit) -> tuple[StudyData, str]:
    """Each study's table nearest to the target's cut-off."""
    data: ThresholdData = fit.whole.data
    tables = data.nearest_tables(data.cut_of(fit.data.targets[0]))
    return odds_ratios(data, tables[data.sizes[tables].all(axis=1)]), "deeks"


THRESHOLDS = Kind(
    "a test's cut-offs",
    ThresholdData,
    claims=lambda parts, options: has_call(parts, "threshold"),
    builder=lambda parts, options: partial(build_thresholds, parts, options),
    default=lambda data: RandomCoefficients(),
    recommend=lambda data: Advice(RandomCoefficients(), _WHY),
    informed=lambda data, field: (),
    encode=_encode,
    comparison=lambda data: [RandomCoefficients()],
    routes={
        RandomCoefficients: Route(
            ThresholdFit,
            lambda strategy, data: data.obstacle(),
            lambda *_: _PHRASE,
            lambda *_: "Random coefficients, for few studies",
        )
    },
    refusal=lambda strategy: "it does not take threshold(...)",
    subset=_subset,
    for_asymmetry=_for_asymmetry,
    simulator=simulator,
    plots=threshold_plots,
    page=threshold_page,
)
