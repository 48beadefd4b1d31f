"""The left sides that a formula can have."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from metaframe._support.types import Flags
from metaframe._support.wording import listing
from metaframe.data import effect_sizes, hazard_ratios, scales, table_columns
from metaframe.data.arguments import Arguments
from metaframe.data.effect_sizes import (
    arcsine_proportion,
    freeman_tukey_proportion,
    log_proportion,
    logit_proportion,
    odds_ratio,
    rate,
    rate_ratio,
    raw_proportion,
    risk_difference,
    risk_ratio,
)

TWO_ARM_COUNTS = ("e1", "n1", "e0", "n0")
TWO_ARM_MEANS = ("m1", "sd1", "n1", "m0", "sd0", "n0")
_INTERVAL = ("lower", "upper")

Compute = Callable[[Arguments], effect_sizes.Effects]


@dataclass(frozen=True)
class Measure:
    """One kind of aggregate data, on one scale. `name` is its function in a formula.

    It must be given exactly one of its `precisions`, by name. `columns` are its table columns,
    `counts` are the arguments that count people or events, and `linked_variance` says that a
    study's variance depends on its estimate. If cells may be empty, `lacks` takes the rows that
    have each argument, and gives those that lack each thing that is needed in some form.
    """

    name: str
    compute: Compute
    label: str
    scale: scales.Scale
    positional: tuple[str, ...]
    columns: table_columns.Columns
    precisions: tuple[tuple[str, ...], ...] = ()
    counts: tuple[str, ...] = ()
    linked_variance: bool = False
    lacks: Callable[[dict[str, Flags]], dict[str, Flags]] | None = None

    @property
    def usage(self) -> str:
        """The ways to call it."""
        forms = [
            ", ".join([*self.positional, *(f"{name}=..." for name in named)])
            for named in self.precisions or [()]
        ]
        return listing((f"{self.name}({form})" for form in forms), "or")


def _of_counts(
    compute: Compute,
    scale: scales.Scale,
    positional: tuple[str, ...] = TWO_ARM_COUNTS,
    columns: table_columns.Columns = table_columns.two_arm_counts,
    name: str = "",
) -> Measure:
    name = name or compute.__name__
    counts = tuple(word for word in positional if word not in ("time", "t1", "t0"))
    label = name.replace("_", " ")
    return Measure(name, compute, label, scale, positional, columns, (), counts, True)


def _of_means(compute: Compute, label: str, scale: scales.Scale, linked_variance: bool) -> Measure:
    name, columns = compute.__name__, table_columns.two_arm_means
    return Measure(name, compute, label, scale, TWO_ARM_MEANS, columns, (), (), linked_variance)


def _proportion(compute: Compute, scale: scales.Scale) -> Measure:
    return _of_counts(compute, scale, ("events", "n"), table_columns.one_arm_counts, "proportion")


_CORRELATION = Measure(
    "correlation",
    effect_sizes.correlation,
    "correlation",
    scales.FISHER_Z,
    ("r", "n"),
    table_columns.reported,
)

# The left sides that take scale=, under each of its values.
SCALES = {
    "proportion": {
        "logit": _proportion(logit_proportion, scales.LOGIT),
        "raw": _proportion(raw_proportion, scales.RAW_PROPORTION),
        "log": _proportion(log_proportion, scales.LOG_PROPORTION),
        "arcsine": replace(_proportion(arcsine_proportion, scales.ARCSINE), linked_variance=False),
        "freeman-tukey": replace(
            _proportion(freeman_tukey_proportion, scales.FREEMAN_TUKEY),
            linked_variance=False,
        ),
    },
    "correlation": {
        "fisher-z": _CORRELATION,
        "raw": replace(
            _CORRELATION,
            compute=effect_sizes.raw_correlation,
            scale=scales.RAW_CORRELATION,
            linked_variance=True,
        ),
    },
}

MEASURES = {
    measure.name: measure
    for measure in (
        Measure(
            "effect",
            effect_sizes.effect,
            "effect",
            scales.IDENTITY,
            ("y",),
            table_columns.reported,
            (("se",), ("var",), _INTERVAL, ("interval",), ("p",)),
        ),
        Measure(
            "ratio",
            effect_sizes.ratio,
            "ratio",
            scales.LOG,
            ("r",),
            table_columns.reported,
            (_INTERVAL, ("interval",), ("log_se",), ("p",)),
        ),
        Measure(
            "hazard_ratio",
            hazard_ratios.hazard_ratio,
            "hazard ratio",
            scales.LOG,
            ("hr",),
            table_columns.reported,
            lacks=hazard_ratios.lacks,
        ),
        _of_counts(odds_ratio, scales.LOG),
        _of_counts(risk_ratio, scales.LOG),
        _of_counts(risk_difference, scales.IDENTITY),
        _of_counts(
            rate_ratio,
            scales.LOG,
            ("e1", "t1", "e0", "t0"),
            table_columns.two_arm_rates,
        ),
        _of_means(effect_sizes.mean_difference, "mean difference", scales.IDENTITY, False),
        _of_means(effect_sizes.smd, "standardised mean difference", scales.IDENTITY, True),
        _of_means(effect_sizes.ratio_of_means, "ratio of means", scales.LOG, True),
        SCALES["proportion"]["logit"],
        _of_counts(rate, scales.LOG_RATE, ("events", "time"), table_columns.one_arm_rates),
        Measure(
            "mean",
            effect_sizes.mean,
            "mean",
            scales.MEAN,
            ("m", "sd", "n"),
            table_columns.one_arm_means,
        ),
        _CORRELATION,
    )
}


def measure_on(name: str, scale: scales.Scale) -> Measure:
    """The left side of this name, in its form for this scale."""
    forms = SCALES.get(name, {}).values()
    return next((form for form in forms if form.scale.name == scale.name), MEASURES[name])
