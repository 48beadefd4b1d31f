"""PET-PEESE: the effect that a regression on precision gives an infinitely large study."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe._support.types import Floats
from metaframe.core.fit import Fit
from metaframe.core.hooks import TargetTest
from metaframe.core.sparse import sparse_warning
from metaframe.core.strategy import Inference, run
from metaframe.core.target_fit import TargetsFit
from metaframe.data.base import ModelData
from metaframe.data.design import check_full_rank
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.errors import Caution, DataError, NotApplicableError
from metaframe.methods.weighted.wald import HartungKnapp
from metaframe.report.blocks import Block, Table

_FEW = 10


def with_column(data: StudyData, name: str, values: Floats, method: str) -> StudyData:
    """The data with a measure of the studies' sizes as a last moderator."""
    design, p = data.design, len(data.design.columns)
    if data.residual_df < 2:
        raise NotApplicableError(
            f"{method} needs at least {wording.count(p + 2)} here, not {data.k}."
        )
    matrix, terms = np.column_stack([design.matrix, values]), {**design.terms, name: (p,)}
    design = replace(design, matrix=matrix, columns=(*design.columns, name), terms=terms)
    try:
        check_full_rank(design)
    except DataError:
        raise DataError(
            "The standard errors are all alike, or follow from the moderators, so a trend in them "
            "cannot be estimated. Asymmetry can only be judged among studies of different sizes."
        ) from None
    return replace(data, design=design)


class AdjustedFit(TargetsFit):
    """A fit that is a sensitivity analysis, and so shows the unadjusted result beside its own."""

    def test_of(self, target: Target) -> TargetTest:
        test = super().test_of(target)
        return replace(test, tau2=self.tau2) if target.is_effect else test

    def _rivals(self) -> dict[str, Any]:
        """By name, a function from a target to each analysis's test of it."""
        raise NotImplementedError

    def extra_blocks(self) -> list[Block]:
        rows = []
        for target in self.data.targets:
            for name, test_of in self._rivals().items():
                test = test_of(target)
                values = target.scale.to_natural(
                    np.array([test.estimate, *test.interval(self.level)])
                )
                estimate, low, high = wording.result(values[0], values[1], values[2], target.null)
                term = [target.name] * (not self.data.has_one_target)
                rows.append([*term, name, estimate, f"[{low}, {high}]"])
        header = ["Term"] * (not self.data.has_one_target) + ["Analysis", "Estimate"]
        return [Table([*header, f"{wording.percent(self.level)} CI"], rows, len(header) - 1)]

    def notes(self) -> list[str]:
        own = "This is a sensitivity analysis. Report it beside the unadjusted estimate."
        return [own, *self.data.effect_rows.correction_notes()]

    def cautions(self, level: float) -> list[str]:
        few = (
            f"With {self.data.size_in_words}, selection cannot be told from chance or "
            "heterogeneity. Use Selection(weights=...), which assumes its strength, and "
            "plot('selection')."
        )
        estimated = getattr(self.inference, "weights", None) is None
        found = [Caution(few, "few-studies")] * (estimated and self.data.k < _FEW)
        return [*found, *sparse_warning(self.data.effect_rows)]


class PetPeeseFit(AdjustedFit):
    """The coefficients at a standard error of 0.

    Attributes
    ----------
    pet, peese : Fit
        The regressions on the standard error and on the variance.
    chosen : {"PET", "PEESE"}
    """

    estimand = "effect in an infinitely large study"

    def __init__(self, inference: "PetPeese", data: Any, level: float) -> None:
        super().__init__(inference, data, level)
        rows = data.effect_rows
        # Hartung–Knapp with τ² = 0 is weighted least squares with a free dispersion.
        strategy = data.kind.default(data) if data.clustered else HartungKnapp(0)

        def regression(name: str, values: Floats) -> Fit:
            added = with_column(rows, name, values, "PetPeese()")
            return run(strategy, replace(data, effects=added) if data.clustered else added, level)

        self.pet, self.peese = (
            regression("Standard error", np.sqrt(rows.v)),
            regression("Variance", rows.v),
        )
        self._plain = run(data.kind.default(data), data, level)
        mean = Target("", rows.design.matrix.mean(axis=0), data.scale, "", False)
        side: Any = "greater" if self._plain.target_test(mean).estimate > 0 else "less"
        self._pet_p = self._test_in(self.pet, mean).pvalue(0, side)
        self.chosen = inference.rule.upper()
        if inference.rule == "conditional":
            self.chosen = "PEESE" if self._pet_p < 0.05 else "PET"
        self.title = f"PET-PEESE, which here is {self.chosen}"
        self.assumption = (
            "Any trend of the effects with their standard errors comes from selective publication, "
            "and follows the regression's form. With heterogeneity the level may be far off."
        )

    @staticmethod
    def _test_in(regression: Fit, target: Target) -> TargetTest:
        return regression.target_test(
            replace(target, contrast=np.r_[target.contrast, 0], is_effect=False)
        )

    def target_test(self, target: Target) -> TargetTest:
        return self._test_in(self.pet if self.chosen == "PET" else self.peese, target)

    def study_weights(self) -> Floats:
        return self.pet.study_weights()

    def residuals_for_funnel(self) -> Floats:
        rows = self.data.effect_rows
        own = (self.pet if self.chosen == "PET" else self.peese).params.to_numpy()[:-1]
        return rows.y - rows.design.matrix @ own

    def _rivals(self) -> dict[str, Any]:
        return {
            f"Unadjusted: {self._plain.method_name}": self._plain.target_test,
            "PET, on the standard error": lambda target: self._test_in(self.pet, target),
            "PEESE, on the variance": lambda target: self._test_in(self.peese, target),
        }

    def available_plots(self) -> dict[str, Any]:
        found = super().available_plots()
        return {
            kind: plot
            for kind, plot in found.items()
            if kind != "funnel" or not self.data.clustered
        }

    def details(self) -> list[tuple[str, str]]:
        rule = f"one-sided {wording.p_clause(self._pet_p)}; below 0.05, PEESE is preferred"
        return [("PET's test of no effect", rule)]

    def notes(self) -> list[str]:
        linked = (
            "This measure's standard error depends on its estimate, which biases both regressions."
        )
        return super().notes() + [linked] * self.data.effect_rows.left_side.linked_variance


@dataclass(frozen=True)
class PetPeese(Inference[PetPeeseFit]):
    """The mean effect or the coefficients, extrapolated to a study with no sampling error.

    PET regresses the estimates on their standard errors, and PEESE on their variances, by weighted
    least squares. Dependent effects are regressed within their multilevel model.

    Parameters
    ----------
    rule : {"conditional", "pet", "peese"}
        ``"conditional"`` takes PEESE if PET finds an effect in the unadjusted estimate's direction,
        at a one-sided 5%. With moderators that test is at their means.
    """

    rule: str = "conditional"

    takes_moderators: ClassVar[bool] = True
    takes_clusters: ClassVar[bool] = True
    min_studies: ClassVar[int] = 3
    references: ClassVar[tuple[str, ...]] = (
        "Stanley TD, Doucouliagos H (2014). Meta-regression approximations to reduce publication "
        "selection bias. Research Synthesis Methods 5:60–78.",
    )

    def __post_init__(self) -> None:
        check_choice("rule", self.rule, ("conditional", "pet", "peese"))

    def obstacle(self, data: ModelData) -> str | None:
        if general := super().obstacle(data):
            return general
        if data.scale.null is None:
            return "it needs a measure that has a value of no effect"
        if data.effect_rows.residual_df < 2:
            return "it needs two more studies than coefficients"
        return (
            "it needs studies of different precision" if np.ptp(data.effect_rows.v) == 0 else None
        )

    def fit(self, data: Any, level: float) -> PetPeeseFit:
        return PetPeeseFit(self, data, level)

    def name_in_words(self, data: ModelData) -> str:
        return "PET-PEESE" if self.rule == "conditional" else self.rule.upper()

    def methods_phrase(self, data: ModelData) -> str:
        return f"{self.name_in_words(data)} regression, as a sensitivity analysis"
