"""Independent studies: one estimate, or one table of counts, in each row."""

from collections.abc import Callable
from functools import partial
from typing import Any

from metaframe._support.types import Ints
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.kind import Kind, pvalue_plots
from metaframe.core.sparse import is_sparse
from metaframe.core.strategy import Advice, Inference
from metaframe.core.views import forest, funnel
from metaframe.data.design import check_full_rank
from metaframe.data.studies import StudyData
from metaframe.designs.studies.advice import for_estimates
from metaframe.designs.studies.count_advice import advise, count_companions, reads_counts
from metaframe.formula.left_side import read_left_side
from metaframe.formula.reading import Reading
from metaframe.formula.studies import build_studies
from metaframe.formula.syntax import FormulaParts
from metaframe.methods.bayes.strategies import REFERENCE, Bayes
from metaframe.methods.counts.conditional import ConditionalExact
from metaframe.methods.counts.exact_binomial import ClopperPearson
from metaframe.methods.counts.mantel_haenszel import MantelHaenszel
from metaframe.methods.counts.tian import Tian
from metaframe.methods.few_studies.exact_likelihood import ExactLikelihood
from metaframe.methods.pooled_variances import OWN
from metaframe.methods.weighted.wald import HartungKnapp, Wald
from metaframe.report.plots import Plot


def studies_builder(parts: FormulaParts, options: Reading) -> Callable[..., StudyData]:
    """The function that evaluates an aggregate left side and the fixed terms on a frame."""
    return partial(
        build_studies,
        parts,
        *read_left_side(parts.left, options.missing_sd),
        zero_cells=options.zero_cells,
        study=options.study,
        missing=options.missing,
    )


def full_rank_subset(data: Any, studies: Ints) -> Any:
    """Some studies, if every coefficient can still be estimated from them."""
    subset = data.take(studies)
    check_full_rank(subset.design)
    return subset


def study_plots(fit: Fit) -> dict[str, Plot]:
    """The forest plot, the p-value function, and the funnel plot where the data have one."""
    found = {"forest": Plot(forest.CAPTION, partial(forest.draw, fit)), **pvalue_plots(fit)}
    if "funnel" in fit.data.plot_kinds:
        found["funnel"] = Plot(funnel.CAPTION, partial(funnel.draw, fit, 0))
    return found


def common_advice(data: StudyData) -> list[Advice]:
    """Strategies for one common effect, the best first."""
    one = "Every study is taken to have the same true effect"
    exact = f"{one}, and this interval is exact for the raw counts."
    counted = [Advice(ConditionalExact(), exact), Advice(ClopperPearson(), exact)]
    if data.measure == "risk_difference" and is_sparse(data):
        counted.append(Advice(Tian(), exact))
    why = f"{one}. No exact method suits these counts, and Mantel and Haenszel's needs no 0.5."
    counted.append(Advice(MantelHaenszel(), why))
    if reads_counts(data):
        why = f"{one} apart from any moderators, and its posterior reads the raw counts."
        counted.append(Advice(Bayes(tau_prior=REFERENCE, likelihood="counts", max_tau=0), why))
    normal = f"{one}, so the inverse-variance interval is exact for known variances."
    return [*counted, Advice(ExactLikelihood(max_tau=0), normal), Advice(Wald(tau2=0), normal)]


def _companions(fit: Fit) -> list[Inference]:
    if found := count_companions(fit):
        return found
    if fit.estimand == Estimand.COMMON or getattr(fit.inference, "max_tau", None) == 0:
        return [Wald(tau2=0)]
    variances = getattr(fit.inference, "variances", OWN)
    return [Bayes(tau_prior=REFERENCE, variances=variances), HartungKnapp()]


STUDIES = Kind(
    "independent studies",
    StudyData,
    claims=lambda parts, options: True,
    builder=studies_builder,
    default=lambda data: HartungKnapp(),
    recommend=lambda data: advise(data) or for_estimates(data),
    common=common_advice,
    companions=_companions,
    options=("zero cells", "missing sd"),
    refusal=lambda strategy: None,
    subset=full_rank_subset,
    plots=study_plots,
)
