"""Studies of a diagnostic test: one 2×2 table in each row."""

from dataclasses import replace
from functools import partial

import numpy as np

from metaframe._support.types import Ints
from metaframe.core.kind import Kind
from metaframe.core.strategy import Advice, Inference, Route
from metaframe.designs.accuracy.data import AccuracyData
from metaframe.designs.accuracy.fit import BivariateFit
from metaframe.designs.accuracy.formula import build_accuracy, is_accuracy
from metaframe.designs.accuracy.odds_ratios import for_asymmetry
from metaframe.designs.accuracy.random_fit import RandomAccuracyFit
from metaframe.designs.accuracy.redraw import simulator
from metaframe.designs.accuracy.sides_fit import SidesFit
from metaframe.designs.accuracy.targets import SIDES
from metaframe.designs.accuracy.views import accuracy_page, accuracy_plots
from metaframe.designs.random_coefficients.strategy import ALLOWANCE, RandomCoefficients
from metaframe.methods.bayes.strategies import Bayes, InformedBayes
from metaframe.methods.counts.exact_binomial import Blaker, ClopperPearson
from metaframe.methods.glmm.strategies import GLMM, ExactGLMM
from metaframe.methods.weighted.wald import Wald

# The scale of the default half-normal prior on each logit's SD.
_LOGIT_SCALE = 1.0


def _both_obstacle(data: AccuracyData) -> str | None:
    fewest = min(len(np.unique(data.studies[people > 0])) for people in data.sizes.T)
    if fewest < 2 or (data.sizes > 0).sum(axis=0).min() <= len(data.design.columns):
        return "it needs more studies than coefficients, with diseased and with healthy people"
    return None


def _binomial_obstacle(strategy: GLMM, data: AccuracyData) -> str | None:
    if strategy.interval == "profile":
        return "the bivariate model has Wald's intervals alone, so leave out interval="
    return _both_obstacle(data)


def _normal_obstacle(strategy: Wald, data: AccuracyData) -> str | None:
    if strategy.tau2 not in ("REML", "ML", 0):
        return "the bivariate model is fitted with tau2='REML', 'ML' or 0"
    if np.isinf(data.logits[1]).any():
        return "with correction=0, a zero cell has no logit"
    return _both_obstacle(data)


def _for_a_side(strategy: Inference) -> Inference:
    if not isinstance(strategy, Bayes):
        return strategy
    scale = _LOGIT_SCALE if strategy.tau_prior is None and not strategy.tau_scale else None
    return replace(strategy, likelihood="counts", tau_scale=strategy.tau_scale or scale)


def _sides_obstacle(strategy: Inference, data: AccuracyData) -> str | None:
    if data.has_moderators:
        return "it takes no moderators with accuracy(...); fit each group with model.where(...)"
    for side, name in enumerate(SIDES):
        if obstacle := _for_a_side(strategy).obstacle(data.side(side)):
            return f"for {name}, {obstacle}"
    return None


_BY_SIDES = Route(
    lambda strategy, data, level: SidesFit(strategy, data, level, _for_a_side(strategy)),
    _sides_obstacle,
    lambda strategy, data: strategy.methods_phrase(data.side(0)),
    lambda strategy, data: strategy.name_in_words(data.side(0)),
)
_BINOMIAL = Route(
    partial(BivariateFit, counts=True),
    _binomial_obstacle,
    lambda *_: "the bivariate binomial model, by maximum likelihood with adaptive quadrature",
    lambda *_: "Bivariate binomial model",
)
_NORMAL = Route(
    partial(BivariateFit, counts=False),
    _normal_obstacle,
    lambda strategy, data: (
        f"the bivariate normal model of the logits ({strategy.tau2 or 'common'})"
    ),
    lambda *_: "Bivariate normal model",
)
_POOLED = Advice(
    ClopperPearson(), "Nothing is learnt of heterogeneity, so the counts are pooled as they are."
)
_FOR_FEW = Route(
    RandomAccuracyFit,
    lambda strategy, data: _both_obstacle(data),
    lambda *_: (
        "the bivariate binomial model, fitted by expectation propagation and REML, with "
        + ALLOWANCE
    ),
    lambda *_: "Bivariate model, for few studies",
)


def _recommend(data: AccuracyData) -> Advice:
    if not data.has_moderators and _both_obstacle(data):
        return _POOLED
    return Advice(
        RandomCoefficients(),
        "The bivariate model reads the counts as they are, and these intervals allow for how "
        f"little {data.size_in_words} say of its variances.",
    )


def _subset(data: AccuracyData, studies: Ints) -> AccuracyData | str:
    subset = data.take(studies)
    p = len(data.design.columns)
    for people, name in zip(subset.sizes.T, SIDES, strict=True):
        if not people.any() or np.linalg.matrix_rank(subset.design.matrix[people > 0]) < p:
            return f"these studies cannot give every coefficient of {name}"
    return subset


def _default(data: AccuracyData) -> Inference:
    return GLMM() if data.has_moderators or not _both_obstacle(data) else ClopperPearson()


ACCURACY = Kind(
    "a test's accuracy",
    AccuracyData,
    claims=lambda parts, options: is_accuracy(parts.left),
    builder=lambda parts, options: partial(build_accuracy, parts, options),
    default=_default,
    recommend=_recommend,
    informed=lambda data, field: [
        Advice(InformedBayes(field), "No published prior covers tests, so τ gets a weak one.")
    ],
    common=lambda data: [
        _POOLED._replace(reason="Every study is taken to have one true accuracy.")
    ],
    companions=lambda fit: [RandomCoefficients(), GLMM()],
    comparison=lambda data: [RandomCoefficients(), GLMM(), Wald(), Bayes()],
    options=("zero cells",),
    routes={
        RandomCoefficients: _FOR_FEW,
        GLMM: _BINOMIAL,
        Wald: _NORMAL,
        **dict.fromkeys((ExactGLMM, Bayes, InformedBayes, ClopperPearson, Blaker), _BY_SIDES),
    },
    refusal=lambda strategy: "it does not take accuracy(...)",
    subset=_subset,
    for_asymmetry=for_asymmetry,
    simulator=simulator,
    plots=accuracy_plots,
    page=accuracy_page,
)
