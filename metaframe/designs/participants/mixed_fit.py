"""What every fit of participant data shares, and the fit that refers t to a fixed distribution."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe._support.wording import listing
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.hooks import LogLikelihood
from metaframe.core.normal import LinearFit, coefficient_row
from metaframe.core.strategy import Inference
from metaframe.core.views.summary import further_targets
from metaframe.data.targets import Target
from metaframe.designs.participants.coefficients import Coefficients
from metaframe.designs.participants.data import ParticipantData
from metaframe.designs.participants.mixed_model import MixedModel, mixed_model
from metaframe.designs.participants.views import interaction_lines
from metaframe.errors import coded
from metaframe.numerics.joint_tests import ModeratorTest, quadratic_form, squares_test
from metaframe.report.blocks import Block, Table
from metaframe.report.plots import Plot
from metaframe.report.plots.residuals import (
    PARTICIPANTS_CAPTION,
    ParticipantResiduals,
    draw_participant_residuals,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_AS_GROUPS = re.compile(r"^(?:C|factor|as\.factor)\(`?([^`(),]+)`?\)$")


def model_in_words(data: ParticipantData, estimator: str) -> str:
    """A few sentences that let a reader write the model down."""
    random, treatment = data.random, data.treatment.header
    varying = {
        (False, False): f"The effect of {treatment} was common to all studies",
        (False, True): f"The effect of {treatment} varied at random between studies",
        (True, False): f"The intercept varied at random between studies, and the effect of "
        f"{treatment} was common to all",
        (True, True): f"The intercept and the effect of {treatment} varied at random between "
        "studies, and could be correlated",
    }[random.intercept, random.slope is not None]
    if random.interaction:
        varying += f", and the interaction {random.interaction} varied at random between them"
    residual = "All studies shared one" if data.residual == "common" else "Each study had its own"
    return (
        f"A linear mixed model of {data.outcome} was fitted by {estimator}. "
        f"Its fixed part had {fixed_part_in_words(data)}. {varying}. {residual} residual variance."
    )


def fixed_part_in_words(data: ParticipantData) -> str:
    """The fixed terms, as a list in a sentence."""
    group = data.random.group
    is_number = group in data.design.packed.numeric
    return listing(
        (_term_in_words(term, group, is_number) for term in data.design.terms), most=None
    )


def _term_in_words(term: str, group: str, group_is_number: bool) -> str:
    if term == "1":
        return "an intercept"
    factors = [_AS_GROUPS.sub(r"\1", factor) for factor in term.split(":")]
    is_trend = group_is_number and group in term.split(":")
    others = [factor for factor in factors if factor != group or is_trend]
    if not others:
        return "an intercept for each study"
    effect = f"an effect of {others[0]}"
    if len(others) > 1:
        effect = f"the interaction of {listing(others, most=None)}"
    return effect + " for each study" * (len(others) < len(factors))


def random_effects_in_words(data: ParticipantData) -> list[str]:
    """A name for each random effect."""
    random = data.random
    present = {
        "Intercept": random.intercept,
        "Treatment effect": random.slope,
        "Interaction": random.interaction,
    }
    return [f"{name}, between studies" for name, is_random in present.items() if is_random]


def variance_table(data: ParticipantData, covariance: Floats, variances: Floats) -> pd.DataFrame:
    """One row for each random effect, and one for each residual variance."""
    names = random_effects_in_words(data)
    if data.residual == "study":
        names += [f"Residual, {label}" for label in data.labels]
    else:
        names, variances = [*names, "Residual"], variances[:1]
    values = np.append(np.diag(covariance), variances)
    table = pd.DataFrame({"component": names, "variance": values, "sd": np.sqrt(values)})
    if len(covariance) == 2:
        table["correlation"] = math.nan
        if values[0] * values[1] > 0:
            correlation = covariance[0, 1] / math.sqrt(values[0] * values[1])
            table.loc[1, "correlation"] = np.clip(correlation, -1, 1)
    return table


def with_other_coefficients(
    fit: Fit, own: pd.DataFrame, lender: Fit, transform: bool
) -> pd.DataFrame:
    """A fit's `own` tidy table, then the lender's other rows. Each names its method."""
    others = lender.tidy(transform)
    others = others[~others["term"].isin(own["term"])]
    both = [own.assign(method=fit.method_name), others.assign(method=lender.method_name)]
    return pd.concat(both, ignore_index=True)


TRAN_2025 = (
    "Tran PT, Xu L-H, Röver C, Friede T (2025). A studentized permutation test for the treatment "
    "effect in individual participant data meta-analysis."
)


class MixedFit(Fit):
    """A fit of participant data, by REML.

    Attributes
    ----------
    tau2 : float
        The variance of the treatment effect between studies; 0 without a random slope.
    sigma2 : float or pandas.Series
        The residual variance; with ``residual="study"``, one for each study.
    df : float
        Degrees of freedom of the reference distribution: infinite for Wald, NaN for permutations.
    """

    data: ParticipantData
    tau2: float
    df: float

    def __init__(self, inference: Inference, data: ParticipantData, level: float) -> None:
        Fit.__init__(self, inference, data, level)
        restricted = inference.tau2_estimator() != "ML"
        self._model = mixed_model(data) if restricted else MixedModel(data, restricted)
        self.tau2 = self._variance_of(data.random.slope)
        self.sigma2: Any = float(self._model.variances[0])
        if data.residual == "study":
            self.sigma2 = pd.Series(self._model.variances, index=list(data.labels), name="sigma2")
        self.estimand = Estimand.MEAN if data.random.slope else Estimand.COMMON

    @property
    def targets(self) -> tuple[str, ...]:
        """The treatment, then its interactions."""
        return tuple(target.name for target in self.data.every_target)

    def _variance_of(self, effect: str | None) -> float:
        names = self.data.random.names
        return (
            float(np.diag(self._model.covariance)[names.index(effect)]) if effect in names else 0.0
        )

    @property
    def mixedlm(self) -> Any:
        """The statsmodels ``MixedLM`` results, before they were polished; None if it fails.

        They always have one residual variance, and their standard errors are statsmodels' own.
        """
        return self._model.mixedlm(self.data)

    @property
    def random_covariance(self) -> pd.DataFrame:
        """The covariance matrix of the random effects."""
        names = self.data.random.names
        return pd.DataFrame(self._model.covariance, index=names, columns=names, copy=True)

    def component_table(self) -> pd.DataFrame:
        """The table of `variance_components`."""
        return variance_table(self.data, self._model.covariance, self._model.variances)

    @property
    def model_in_words(self) -> str:
        """The model, as sentences for a methods paragraph."""
        return model_in_words(self.data, self._estimator)

    @property
    def _estimator(self) -> str:
        return "restricted maximum likelihood" if self._model.restricted else "maximum likelihood"

    def log_likelihood(self) -> LogLikelihood:
        data, model = self.data, self._model
        n_random = len(data.random.names)
        n_variances = n_random * (n_random + 1) // 2 + (data.k if data.residual == "study" else 1)
        sizes = len(data.design.columns), n_variances, len(data.y)
        return LogLikelihood(model.log_likelihood, *sizes, model.restricted, "normal outcomes")

    @property
    def resid(self) -> pd.Series:
        """Each participant's outcome less `fittedvalues`, indexed as the table's rows are."""
        return self._by_participant(self._model.residuals(), "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """Each participant's fitted value, with the study's predicted random effects in it."""
        return self._by_participant(self.data.y - self._model.residuals(), "fittedvalues")

    def available_plots(self) -> dict[str, Plot]:
        def draw(ax: Axes | None) -> Figure:
            return draw_participant_residuals(self._residual_plot(), ax)

        return {**super().available_plots(), "residuals": Plot(PARTICIPANTS_CAPTION, draw)}

    def study_weights(self) -> Floats:
        return self._model.shares.copy()

    def details(self) -> list[tuple[str, str]]:
        error, statistic = self.error_and_statistic()
        lines = [("Standard error", f"{wording.number(error)}; t = {wording.number(statistic)}")]
        random, covariance = self.data.random, self._model.covariance
        if random.slope:
            lines.append(("τ²", f"{wording.number(self.tau2)} ({self._estimator})"))
        if random.intercept:
            text = wording.number(covariance[0, 0])
            if random.slope and covariance[0, 0] * self.tau2 > 0:
                correlation = covariance[0, 1] / math.sqrt(covariance[0, 0] * self.tau2)
                text += f"; correlation with the effect {correlation:.3f}"
            lines.append(("Intercept variance", text))
        if random.interaction:
            lines.append(
                ("Interaction's τ²", wording.number(self._variance_of(random.interaction)))
            )
        if self.data.residual == "common":
            lines.append(("σ²", f"{wording.number(self.sigma2)} (residual variance)"))
        return [*lines, *interaction_lines(self), ("Engine", self._model.engine)]

    def extra_blocks(self) -> list[Block]:
        blocks = further_targets(self, "Interaction")
        if self.data.residual == "common":
            return blocks
        rows = list(zip(self.data.labels, wording.numbers_alike(self.sigma2, 4), strict=True))
        return [*blocks, Table(["Study", "Residual variance σ²"], rows)]

    def notes(self) -> list[str]:
        notes, lengths = [], self._model.solution.lengths
        if self.data.interactions:
            others = listing(f"'{self.data.design.columns[j]}'" for j in self.data.interactions)
            notes.append(
                f"The treatment also enters {others}, so this is its effect where the variables "
                "that it interacts with are 0 or at their first level."
            )
        if lengths[0] == 0:
            notes.append("The variance between studies is estimated as 0, a valid boundary fit.")
        elif len(self._model.covariance) == 2 and lengths[1] == 0:
            both = "effects" if self.data.random.interaction else "intercept and slope"
            notes.append(f"The random {both} are perfectly correlated: a boundary fit.")
        if len(self.data.structure.bases) > 1 and not self.data.random.interaction:
            notes.append(
                "The interaction is taken to be the same in every study. To let it vary, add it to "
                "the random term, or use model.fit()."
            )
        return notes

    @coded("few-studies")
    def cautions(self, level: float) -> list[str]:
        if self.data.k > 2 or not self.data.random.slope:
            return []
        return [
            "With 2 studies τ² rests on one difference, so the level is only a rough guide. "
            "Report each study's own effect beside this result."
        ]

    def _by_participant(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, index=self.data.source.index[self.data.rows], name=name)

    def _residual_plot(self) -> ParticipantResiduals:
        data, residuals = self.data, self._model.residuals()
        treated, levels = data.treated > data.treated.min(), data.treatment.levels
        arms = {"": np.ones(len(treated), dtype=bool)}
        if levels:
            arms = {f"Control ({levels[0]})": ~treated, f"Treated ({levels[1]})": treated}
        standardised = residuals / np.sqrt(self._model.variances[data.study_index])
        return ParticipantResiduals(data.outcome, data.y - residuals, standardised, arms)

    def _assume(self, clause: str) -> str:
        variances = "one residual variance" + (
            " per study" if self.data.residual == "study" else ""
        )
        common = "" if self.data.random.slope else "Every study has the same true effect. "
        return f"{common}{clause}, with {variances}."


class MixedTFit(MixedFit, LinearFit):
    """Each coefficient over its standard error, referred to a t or normal distribution."""

    def __init__(
        self, inference: Inference, data: ParticipantData, level: float, method: str
    ) -> None:
        MixedFit.__init__(self, inference, data, level)
        self.title = f"Participant-level mixed model with {method} inference"
        self.assumption = self._assume("The random effects and the errors are normal")
        errors, df = self._errors_and_df(self._model.coefficients)
        self._estimate, self._std_error = self._model.estimate, float(errors[data.effect])
        self.df = float(df[data.effect])
        if math.isinf(self.df):
            self.assumption += " The level may not hold with few studies."

    def _errors_and_df(self, found: Coefficients) -> tuple[Floats, Floats]:
        return found.std_errors, np.full(len(found.std_errors), math.inf)

    def _estimates(self, contrasts: Floats) -> tuple[Floats, Floats, Floats]:
        found = self._model.combinations(contrasts)
        return found.estimates, *self._errors_and_df(found)

    def _variance_about(self, target: Target) -> float | None:
        return self.data.variance_about(target, self._model.covariance)

    def joint_test(self, contrasts: Floats) -> ModeratorTest | None:
        found = self._model.combinations(contrasts)
        return squares_test(quadratic_form(found.estimates, found.root), len(contrasts))

    def coefficient_rows(self) -> list[tuple[Any, ...]]:
        found = self._model.coefficients
        values = found.estimates.copy()
        values[self.data.effect] = self._estimate
        columns = zip(self.data.design.columns, values, *self._errors_and_df(found), strict=True)
        return [coefficient_row(*each, self.level) for each in columns]

    @coded("few-studies")
    def cautions(self, level: float) -> list[str]:
        if self.df > 0.5:
            return super().cautions(level)
        return [
            *super().cautions(level),
            f"With {wording.number(self.df, 2)} degrees of freedom the t approximation says next "
            "to nothing. Use model.fit(), which needs none.",
        ]

    def details(self) -> list[tuple[str, str]]:
        reference = f"t distribution on {wording.number(self.df)} df"
        return [
            *super().details(),
            ("Reference", "normal distribution" if math.isinf(self.df) else reference),
        ]


class _MixedWaldFit(MixedTFit):
    @property
    def references(self) -> tuple[str, ...]:
        return (TRAN_2025,)


def mixed_wald(inference: Inference, data: ParticipantData, level: float) -> MixedTFit:
    """The Wald fit of participant data."""
    return _MixedWaldFit(inference, data, level, "Wald")
