"""The left sides that a formula can have."""

from collections.abc import Callable
from dataclasses import dataclass

from metaframe._support.wording import listing
from metaframe.data import effect_sizes, scales, table_columns
from metaframe.data.arguments import Arguments

TWO_ARM_COUNTS = ("e1", "n1", "e0", "n0")
TWO_ARM_MEANS = ("m1", "sd1", "n1", "m0", "sd0", "n0")
_INTERVAL = ("lower", "upper")


@dataclass(frozen=True)
class Measure:
    """One kind of aggregate data.

    It must be given exactly one of its `precisions`, by name. `columns` are its table columns, and
    `linked_variance` says that a study's variance depends on its estimate.
    """

    compute: Callable[[Arguments], effect_sizes.Effects]
    label: str
    scale: scales.Scale
    positional: tuple[str, ...]
    columns: table_columns.Columns
    precisions: tuple[tuple[str, ...], ...] = ()
    linked_variance: bool = False

    @property
    def name(self) -> str:
        """The function's name in a formula."""
        return self.compute.__name__

    @property
    def usage(self) -> str:
        """The ways to call it."""
        forms = [
            ", ".join([*self.positional, *(f"{name}=..." for name in named)])
            for named in self.precisions or [()]
        ]
        return listing((f"{self.name}({form})" for form in forms), "or")


def _two_arm_counts(
    compute: Callable[[Arguments], effect_sizes.Effects], label: str, scale: scales.Scale
) -> Measure:
    return Measure(
        compute, label, scale, TWO_ARM_COUNTS, table_columns.two_arm_counts, linked_variance=True
    )


MEASURES = {
    measure.name: measure
    for measure in (
        Measure(
            effect_sizes.effect,
            "effect",
            scales.IDENTITY,
            ("y",),
            table_columns.reported,
            (("se",), ("var",), _INTERVAL),
        ),
        Measure(
            effect_sizes.ratio,
            "ratio",
            scales.LOG,
            ("r",),
            table_columns.reported,
            (_INTERVAL, ("log_se",)),
        ),
        _two_arm_counts(effect_sizes.odds_ratio, "odds ratio", scales.LOG),
        _two_arm_counts(effect_sizes.risk_ratio, "risk ratio", scales.LOG),
        _two_arm_counts(effect_sizes.risk_difference, "risk difference", scales.IDENTITY),
        Measure(
            effect_sizes.mean_difference,
            "mean difference",
            scales.IDENTITY,
            TWO_ARM_MEANS,
            table_columns.two_arm_means,
        ),
        Measure(
            effect_sizes.smd,
            "standardised mean difference",
            scales.IDENTITY,
            TWO_ARM_MEANS,
            table_columns.two_arm_means,
            linked_variance=True,
        ),
        Measure(
            effect_sizes.proportion,
            "proportion",
            scales.LOGIT,
            ("events", "n"),
            table_columns.one_arm_counts,
            linked_variance=True,
        ),
        Measure(
            effect_sizes.correlation,
            "correlation",
            scales.FISHER_Z,
            ("r", "n"),
            table_columns.reported,
        ),
    )
}
