"""How much heterogeneity a conclusion can bear."""

import numpy as np

from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up
from metaframe.core.sparse import sparse_warning
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.errors import NotApplicableError, warn
from metaframe.methods.few_studies.tau_bounds import BoundedTests


@follow_up
def tipping_tau(fit: Fit, null: float | None = None) -> float:
    """The largest assumed τ at which the interval still leaves out the null.

    τ is the SD of the true effects, on the analysis scale. The interval is the one for "τ is at
    most this": the reference posterior's for small counts, and otherwise `ExactLikelihood`'s. So
    the answer depends on the data and the level, and not on the fit's own strategy.

    Parameters
    ----------
    null : float, optional
        On the natural scale. The default is no effect.

    Returns
    -------
    float
        0 if even one common effect does not leave it out, and infinity if every τ does.
    """
    fit._require_overall_effect("tipping_tau()")
    value, data = fit.data.scale.analysis_null(null), fit.whole.data
    studies = _independent_studies(data, fit.term)
    if studies is None:
        remedy = "Fit this target by itself, with one row for each study"
        if data.kind.two_stage:
            remedy = "Use model.two_stage().fit(), which has one row for each study"
        raise NotApplicableError(
            f"tipping_tau() needs one τ among independent studies, and this has none. {remedy}."
        )
    contrast = fit.data.targets[0].contrast
    if len(studies.design.columns) == 1:
        # With one coefficient, a target is that coefficient or its negative.
        contrast, value = np.ones(1), value * contrast.sum()
    tests = BoundedTests(studies, contrast, fit.level)
    if not tests.reads_counts:
        warn(sparse_warning(studies))
    return tests.tipping_point(value)


def _independent_studies(data: ModelData, term: str) -> StudyData | None:
    """Rows with one τ, to whose coefficients the weights of the target `term` apply."""
    if data.regression_rows is not None or data.kind.two_stage is None:
        return data.regression_rows
    names = [target.name for target in data.targets]
    is_only_target = data.has_one_target and term == names[0]
    if not (is_only_target or data.lists_coefficients):
        return None
    staged = data.kind.two_stage(data)
    if is_only_target and not staged.has_moderators:
        return staged
    return staged if data.lists_coefficients and list(staged.design.columns) == names else None
