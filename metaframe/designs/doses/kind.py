"""Dose–response: one row for each dose of each study."""

from functools import partial

import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe.core.kind import Kind
from metaframe.core.strategy import Advice, Inference, Route
from metaframe.data.studies import StudyData
from metaframe.designs.doses.contrasts import COUNTED
from metaframe.designs.doses.data import DoseData
from metaframe.designs.doses.fit import DoseFit, RandomDoseFit
from metaframe.designs.doses.formula import build_doses
from metaframe.designs.doses.redraw import simulator
from metaframe.designs.doses.views import dose_page, dose_plots
from metaframe.designs.random_coefficients.calls import has_call
from metaframe.designs.random_coefficients.reading import new_values
from metaframe.designs.random_coefficients.strategy import ALLOWANCE, RandomCoefficients
from metaframe.errors import NotApplicableError
from metaframe.methods.weighted.wald import Wald

_MODEL = "a one-stage dose–response model"


def _too_few(data: DoseData) -> str | None:
    n, p = data.fixed_matrix().shape
    if data.k < 2 or n <= p:
        return "it needs two or more studies, with more comparisons than the curve has terms"
    return None


def _wald_obstacle(strategy: Wald, data: DoseData) -> str | None:
    if strategy.tau2 not in ("REML", "ML", 0):
        return "a curve is fitted with tau2='REML', 'ML' or 0"
    return None if strategy.tau2 == 0 else _too_few(data)


def _wald_phrase(strategy: Wald, data: DoseData) -> str:
    if strategy.tau2 == 0:
        return f"{_MODEL} with one curve for all studies, and Wald's tests"
    return f"{_MODEL} with random coefficients ({strategy.tau2}), and Wald's tests"


def _random_phrase(strategy: RandomCoefficients, data: DoseData) -> str:
    fitting = "REML"
    if data.measure in COUNTED:
        fitting = "penalised quasi-likelihood of the arms' counts, and REML"
    return f"{_MODEL} with random coefficients ({fitting}), {ALLOWANCE}"


def _recommend(data: DoseData) -> Advice:
    if _too_few(data):
        why = "Nothing is learnt of how curves differ, so the interval speaks only of these data."
        return Advice(Wald(tau2=0), why)
    why = f"These intervals allow for how little {data.size_in_words} say of how curves differ."
    return Advice(RandomCoefficients(), why)


def _usual(data: DoseData) -> Inference:
    return Wald(tau2=0) if _too_few(data) else Wald()


def _encode(data: DoseData, frame: pd.DataFrame | None) -> Floats:
    if frame is None:
        return data.moderator_design.matrix
    doses = new_values(data.column, frame)
    data.warn_outside(doses)
    return data.curve.between(doses, data.curve.reference)


def _subset(data: DoseData, studies: Ints) -> DoseData | str:
    subset = data.take(studies)
    return subset.obstacle() or subset


def _two_stage(data: DoseData) -> StudyData:
    if data.curve.shape != "linear":
        raise NotApplicableError(
            "two_stage() gives each study's slope, so it needs a straight line. Leave out curve= "
            "and knots=."
        )
    return data.slopes()


DOSES = Kind(
    "doses",
    DoseData,
    claims=lambda parts, options: has_call(parts, "dose"),
    builder=lambda parts, options: partial(build_doses, parts, options),
    default=_usual,
    recommend=_recommend,
    informed=lambda data, field: (),
    common=lambda data: [Advice(Wald(tau2=0), "Every study is taken to have one true curve.")],
    encode=_encode,
    comparison=lambda data: [RandomCoefficients(), Wald(), Wald(tau2=0)],
    options=("zero cells", "missing sd"),
    routes={
        RandomCoefficients: Route(
            RandomDoseFit,
            lambda strategy, data: _too_few(data),
            _random_phrase,
            lambda *_: "Random coefficients, for few studies",
        ),
        Wald: Route(DoseFit, _wald_obstacle, _wald_phrase),
    },
    refusal=lambda strategy: "it does not take dose(...), only the slopes of model.two_stage()",
    subset=_subset,
    two_stage=_two_stage,
    for_asymmetry=lambda fit: (fit.whole.data.slopes(), None),
    simulator=simulator,
    plots=dose_plots,
    page=dose_page,
)
