"""The one-stage fit of a binary or time-to-event outcome."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Alternative, Floats
from metaframe.core.estimands import Estimand
from metaframe.core.hooks import LogLikelihood, TargetTest
from metaframe.core.normal import (
    coefficient_row,
    critical_value,
    normal_test,
    tail_probability,
)
from metaframe.core.strategy import Inference
from metaframe.core.target_fit import TargetsFit
from metaframe.core.views.summary import further_targets
from metaframe.data.targets import Target
from metaframe.designs.participants.event_data import EventData
from metaframe.designs.participants.event_likelihood import EventModel
from metaframe.designs.participants.mixed_fit import fixed_part_in_words, random_effects_in_words
from metaframe.designs.participants.views import interaction_lines
from metaframe.errors import NotApplicableError, coded
from metaframe.numerics.joint_tests import ModeratorTest, quadratic_form, squares_test
from metaframe.report.blocks import Block

_RILEY = (
    "Riley RD, Legha A, Jackson D, et al. (2020). One-stage individual participant data "
    "meta-analysis models for continuous and binary outcomes: comparison of treatment coding "
    "options and estimation methods. Statistics in Medicine 39:2536–2555."
)
_COX = (
    "Cox DR (1972). Regression models and life-tables. Journal of the Royal Statistical Society B "
    "34:187–220."
)
_FEW = 10


def model_name(data: EventData, random: bool) -> str:
    """Such as ``one-stage stratified Cox model``."""
    if data.regression == "Cox":
        return "one-stage stratified Cox model"
    return "one-stage logistic " + ("mixed model" if random else "model")


class EventFit(TargetsFit):
    """A one-stage model of participants' events, by maximum likelihood.

    Attributes
    ----------
    tau2 : float or None
        The variance of the log ratio between studies; None where the model has none.
    """

    data: EventData
    pvalue_points = 41

    def __init__(
        self, inference: Inference, data: EventData, level: float, random: bool, profiled: bool
    ) -> None:
        super().__init__(inference, data, level)
        self._model, self._random, self._profiled = EventModel(data, random), random, profiled
        self._varying = data.random.names[0] if random else None
        varies = random and data.random.slope is not None
        self.tau2 = self._model.variance if varies else None
        self.estimand = Estimand.MEAN if varies else Estimand.COMMON
        test = "profile likelihood" if profiled else "Wald"
        self.title = f"{wording.sentence_case(model_name(data, random))} with {test} inference"
        effects = "Every study has the same true effect"
        if varies:
            effects = "The true log odds ratios are normal"
        if data.regression == "Cox":
            effects += ", and hazards are proportional within each study"
        self.assumption = f"{effects}, and there are many events."
        if varies:
            self.assumption += " The level may not hold with few studies, since τ² is estimated."

    @property
    def targets(self) -> tuple[str, ...]:
        """The treatment, then its interactions."""
        named = {self.data.design.columns[j] for j in self._model.columns}
        return tuple(target.name for target in self.data.every_target if target.name in named)

    @property
    def references(self) -> tuple[str, ...]:
        return (_COX if self.data.regression == "Cox" else _RILEY,)

    @property
    def model_in_words(self) -> str:
        """The model, as sentences for a methods paragraph."""
        fixed = f"The fixed part had {fixed_part_in_words(self.data)}."
        if self.data.regression == "Cox":
            return (
                f"{fixed} Each study had its own baseline hazard, and ties followed Efron's rule."
            )
        if not self._random:
            return fixed
        what = "The intercept"
        if not self.data.random.intercept:
            what = f"The coefficient of {self._varying}, centred at its mean in each study,"
        return f"{fixed} {what} varied at random, and was integrated out by adaptive quadrature."

    def target_test(self, target: Target) -> TargetTest:
        model = self._model
        if target.position is None:
            return self._combination_test(target)
        if target.position not in model.columns:
            raise NotApplicableError(
                f"These outcomes say nothing of '{target.name}'. Leave that term out."
            )
        j = model.columns.index(target.position)
        estimate = float(model.estimates[j])
        error = float(model.std_errors[j])
        tau2 = self._variance_about(target)
        if not self._profiled and math.isfinite(estimate):
            return normal_test(estimate, error, tau2=tau2)

        def pvalue(null: float, alternative: Alternative) -> float:
            return tail_probability(model.signed_root(j, null), math.inf, alternative)

        def prediction(level: float) -> tuple[float, float]:
            if math.isinf(estimate):
                return -math.inf, math.inf
            spread = critical_value(level, math.inf) * math.sqrt(model.variance)
            low, high = np.hypot(np.subtract(self._profile(j, level), estimate), spread)
            return estimate - low, estimate + high

        limits, new = partial(self._profile, j), None if tau2 is None else prediction
        return TargetTest(
            estimate, pvalue, limits, error, model.signed_root(j, 0), math.nan, tau2, new
        )

    def _variance_about(self, target: Target) -> float | None:
        if not self._random:
            return None
        return self.data.variance_about(target, np.eye(1) * self._model.variance)

    def _combination_test(self, target: Target) -> TargetTest:
        model = self._model
        weights = target.contrast[model.columns]
        is_plain = np.isfinite(model.estimates).all() and not self._profiled
        if is_plain and np.count_nonzero(weights) == np.count_nonzero(target.contrast):
            error = math.sqrt(weights @ model.covariance @ weights)
            tau2 = self._variance_about(target)
            return normal_test(float(weights @ model.estimates), error, tau2=tau2)
        recoded = self.data.testing(target)
        fit = EventFit(self.inference, recoded, self.level, self._random, self._profiled)
        test = fit.test_of(recoded.targets[0])
        return test if target.is_effect else replace(test, tau2=None, prediction=None)

    def joint_test(self, contrasts: Floats) -> ModeratorTest | None:
        model = self._model
        weights = contrasts[:, model.columns]
        if self._profiled and len(contrasts) == 1:
            return None
        if not np.isfinite(model.estimates).all() or not weights.any(axis=1).all():
            return None
        root = weights @ np.linalg.cholesky(model.covariance)
        return squares_test(quadratic_form(weights @ model.estimates, root), len(contrasts))

    def log_likelihood(self) -> LogLikelihood:
        model, data = self._model, self.data
        is_cox = data.regression == "Cox"
        # Only the events inform a Cox model, so the BIC counts those.
        n = int(data.y.sum()) if is_cox else len(data.y)
        family = "the order of the events" if is_cox else "binary outcomes"
        sizes = model.n_coefficients, int(self._random), n
        return LogLikelihood(float(model.log_likelihood), *sizes, False, family)

    def component_table(self) -> pd.DataFrame | None:
        """The table of `variance_components`."""
        if not self._random:
            return None
        variance = self._model.variance
        row = {"variance": [variance], "sd": [math.sqrt(variance)]}
        return pd.DataFrame({"component": random_effects_in_words(self.data), **row})

    def coefficient_rows(self) -> list[tuple[Any, ...]]:
        """The treatment, then every other coefficient that the studies share, by Wald's test."""
        rows, model = super().coefficient_rows(), self._model
        for j, value, error in zip(model.columns, model.estimates, model.std_errors, strict=True):
            name = self.data.design.columns[j]
            if name in self.targets[1:]:
                rows += self[name].coefficient_rows()
            elif j != self.data.effect and math.isinf(value):
                rows.append((name, value, error, 0.0, 1.0, -math.inf, math.inf))
            elif j != self.data.effect:
                rows.append(coefficient_row(name, value, error, math.inf, self.level))
        return rows

    def study_weights(self) -> Floats:
        return self._model.weights.copy()

    def details(self) -> list[tuple[str, str]]:
        if not self._random or np.isinf(self.analysis_estimate()):
            return interaction_lines(self)
        variance = f"{wording.number(self._model.variance)} (maximum likelihood)"
        if self.tau2 is None:
            return [(f"Variance of {self._varying}", variance), *interaction_lines(self)]
        new = f"{wording.interval(*self.prediction_interval())} (a new study's true effect)"
        return [("τ²", variance), ("Prediction interval", new), *interaction_lines(self)]

    def extra_blocks(self) -> list[Block]:
        return further_targets(self, "Interaction")

    def notes(self) -> list[str]:
        data, notes = self.data, []
        labels = np.array(data.labels)
        if not self._model.used.all():
            notes.append(
                "With no events, or only events, "
                f"{wording.name_studies(labels[~self._model.used])} had no information on a ratio."
            )
        if penalised := [i for i, own in enumerate(data.own_effects) if own.penalised]:
            notes.append(
                f"The own result of {wording.name_studies(labels[penalised])} is shown with "
                "Firth's penalty. The overall result has none."
            )
        if self.tau2 is not None and data.k < _FEW:
            notes.append("With so few studies, report model.fit() beside this.")
        return notes

    @coded("separation")
    def cautions(self, level: float) -> list[str]:
        model, columns = self._model, self.data.design.columns
        endless = [
            repr(columns[model.columns[j]]) for j in np.flatnonzero(np.isinf(model.estimates))
        ]
        if not endless:
            return []
        return [
            f"The outcomes are separated by {wording.listing(endless)}, as when one arm has no "
            "events, so that coefficient is infinite. For the treatment the interval is then the "
            "profile likelihood's. For a finite estimate, use model.fit(field='health')."
        ]

    def _profile(self, j: int, level: float) -> tuple[float, float]:
        known, critical = vars(self).setdefault("_profiles", {}), critical_value(level, math.inf)
        if (j, level) not in known:
            known[j, level] = tuple(self._model.profile_limit(j, critical, s) for s in (-1, 1))
        return known[j, level]
