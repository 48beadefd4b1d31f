"""Joint tests of moderators, and the share of the heterogeneity that they explain."""

import math
import re
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe._support.types import Floats
from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up_property
from metaframe.core.heterogeneity import estimate_tau2
from metaframe.data.base import ModelData
from metaframe.data.design import INTERCEPT, Design, intercept_design
from metaframe.data.scales import IDENTITY
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.errors import NotApplicableError, OptionError
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.report.blocks import Block, Table


def omnibus_columns(design: Design) -> tuple[int, ...]:
    """The positions of every coefficient but the intercept."""
    return tuple(j for j, name in enumerate(design.columns) if name != INTERCEPT)


def borrowed_name(fit: Fit, lender: Fit) -> str:
    """The lender's method in words; empty if the fit needed no loan."""
    return "" if lender is fit.whole else lender.method_name


def joint_test_of(fit: Fit, contrasts: Floats) -> ModeratorTest:
    """The test that some contrasts are all 0, by the fit's method or else by a companion's."""
    found = fit.lender(lambda each: each.joint_test(contrasts))
    if len(contrasts) == 1 and (found is None or found[0] is not fit):
        # The test of one contrast is the fit's own, and must agree with its interval.
        own = fit.test_of(Target("", contrasts[0], IDENTITY, "contrast", is_effect=False))
        p = float(own.pvalue(0.0, "two-sided"))
        return ModeratorTest(float(special.chdtri(1, p)), 1, math.inf, p)
    if found is None:
        raise NotApplicableError(
            f"{fit.inference.label} has no joint test for these data. Use tidy(), which tests "
            "each coefficient."
        )
    lender, test = found
    return replace(test, method=test.method or borrowed_name(fit, lender))


def term_table(fit: Fit, terms: Sequence[str] | None) -> pd.DataFrame:
    """A test of each term; or one of these terms together."""
    contrasts = fit.data.term_contrasts()
    if not contrasts:
        raise NotApplicableError(
            f"anova() tests moderators, and this result has none. {how_to_add(fit.data, 'x')}, or "
            "use pvalue() for the overall effect."
        )
    if terms is not None:
        spelt = {_factors(term): term for term in contrasts}
        asked = [terms] if isinstance(terms, str) else terms
        named = (term if term in contrasts else spelt.get(_factors(term), term) for term in asked)
        chosen = list(dict.fromkeys(named))
        if not chosen:
            raise OptionError("terms= is empty. Name some terms, or leave it out to test each.")
        for term in chosen:
            check_choice("terms", term, contrasts)
        contrasts = {" + ".join(chosen): np.vstack([contrasts[term] for term in chosen])}
    tests = {term: _remembered_test(fit, rows) for term, rows in contrasts.items()}
    table = pd.DataFrame([{"term": term, **asdict(test)} for term, test in tests.items()])
    if not any(test.method for test in tests.values()):
        return table.drop(columns="method")
    return table.assign(method=[test.method or fit.method_name for test in tests.values()])


def how_to_add(data: ModelData, column: str) -> str:
    """The start of a sentence on making a column a moderator."""
    name = column if column.isidentifier() else f"`{column}`"
    if data.people is None:
        return f"Put a moderator on the right side of the formula, as in ~ {name}"
    return f"Put an interaction in the formula, as in {data.people.treatment.header} * {name}"


def without_grouping(term: str) -> str:
    """A term with ``g`` in place of ``C(g)`` or ``factor(g)``."""
    return re.sub(r"(?<![\w.])(?:C|factor|as\.factor)\(([^(),]+)\)", r"\1", term)


def _factors(term: object) -> frozenset[str]:
    """What is the same in all spellings of a term."""
    return frozenset(re.sub(r"[`\s]", "", without_grouping(str(term))).split(":"))


def _remembered_test(fit: Fit, contrasts: Floats) -> ModeratorTest:
    known = vars(fit).setdefault("_joint_tests", {})
    if (key := contrasts.tobytes()) not in known:
        known[key] = joint_test_of(fit, contrasts)
    return known[key]


@follow_up_property
def omnibus(fit: Fit) -> ModeratorTest | None:
    """The joint test of every moderator; None if there are none."""
    contrasts = fit.data.term_contrasts()
    return _remembered_test(fit, np.vstack(list(contrasts.values()))) if contrasts else None


@follow_up_property
def r2(fit: Fit) -> float | None:
    """The percentage of τ² that the moderators explain; None where that is not defined."""
    found = fit.lender(lambda each: each.explained_share()) if fit.data.has_moderators else None
    return None if found is None or math.isnan(found[1]) else found[1]


def moderator_lines(fit: Fit) -> list[tuple[str, str]]:
    """The summary's line on the joint test of the moderators."""
    joint = omnibus(fit)
    return [] if joint is None else [("Moderators", joint.describe())]


def r2_lines(fit: Fit) -> list[tuple[str, str]]:
    """The summary's line on R², with the method if that is borrowed."""
    found = fit.lender(lambda each: each.explained_share()) if fit.data.has_moderators else None
    if found is None or math.isnan(found[1]):
        return []
    text = f"{found[1]:.1f}% of τ² is explained by the moderators"
    method = borrowed_name(fit, found[0])
    return [("R²", f"{text} ({method})" if method else text)]


def term_blocks(anova: pd.DataFrame) -> list[Block]:
    """The table of terms, where it says more than the coefficients and the omnibus test do."""
    if len(anova) == 1 or (anova["df"] == 1).all():
        return []
    rows = [
        [row.term, wording.number(row.statistic), str(row.df), wording.p_value(row.p_value)]
        for row in anova.itertuples()
    ]
    return [Table(["Term", "χ²" if np.isinf(anova["df_residual"]).all() else "F", "df", "p"], rows)]


def explained_share(data: StudyData, estimator: str, tau2: float) -> float:
    """R² in percent; NaN if the model does not contain the overall mean, or its τ² is 0."""
    if INTERCEPT not in data.design.columns:
        basis = np.linalg.qr(data.design.matrix)[0]
        if not np.allclose(basis @ basis.sum(axis=0), 1, rtol=0, atol=1e-8):
            return math.nan
    total = estimate_tau2(replace(data, design=intercept_design(data.k)), estimator)
    return 100 * max(0.0, 1 - tau2 / total) if total > 0 else math.nan


def columns_of(contrasts: Floats) -> tuple[int, ...] | None:
    """The coefficients that these contrasts pick; None if some contrast combines several."""
    if ((contrasts != 0).sum(axis=1) != 1).any():
        return None
    return tuple(np.nonzero(contrasts)[1].tolist())


def with_coefficient(data: StudyData, contrast: Floats) -> tuple[StudyData, int]:
    """The same model, coded so that one coefficient is this contrast; and its position."""
    matrix = data.design.matrix
    j = int(np.argmax(np.abs(contrast) / np.abs(matrix).max(axis=0)))
    recoded = matrix - np.outer(matrix[:, j], contrast / contrast[j])
    recoded[:, j] = matrix[:, j] / contrast[j]
    return replace(data, design=replace(data.design, matrix=recoded), with_zeros=None), j
