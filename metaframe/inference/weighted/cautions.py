"""What Wald and Hartung–Knapp fits say of their own weaknesses."""

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.data.studies import StudyData
from metaframe.inference.agreement import exact_agreement
from metaframe.report.blocks import Block, Facts, Paragraph

# Below this many studies a summary gives the worst coverage.
FEW_STUDIES = 10


def no_heterogeneity(data: StudyData) -> str:
    """The warning for a model with no residual degrees of freedom."""
    studies = wording.count(data.k) + " with as many coefficients" * data.has_moderators
    return (
        f"τ² cannot be estimated from {studies} and was set to 0, "
        "so the interval allows for no heterogeneity."
    )


def too_narrow(data: StudyData, coefficients: Floats, share: float) -> list[str]:
    """The warning for an interval whose width is this share of Wald's."""
    # A difference too small to print is too small to warn of.
    if round(share, 2) >= 1:
        return []
    residuals = data.y - data.design.matrix @ coefficients
    opening = "The Hartung–Knapp interval is narrower than Wald's"
    return [f"{opening}. {why}" for why in exact_agreement(data, residuals, "Hartung–Knapp")] or [
        f"{opening} ({share:.0%} of its width), "
        "because the studies agree more closely than their variances predict. "
        "Report HartungKnapp(modified=True) or model.recommended() beside it."
    ]


def coverage_blocks(coverage: float, level: float, tau2: str | float) -> list[Block]:
    """The worst coverage for a summary, with a caution if the error rate can double."""
    figure = f"{100 * coverage:.{0 if level < 0.975 else 1}f}%"
    if not isinstance(tau2, str):
        return [Facts([("Worst coverage", f"{figure}, if τ² need not be the value assumed")])]
    blocks: list[Block] = [
        Facts([("Worst coverage", f"{figure}, over all τ², at these standard errors")])
    ]
    if 1 - coverage > 2 * (1 - level):
        blocks.append(
            Paragraph(
                f"Caution: with studies like these, this {wording.percent(level)} interval can "
                f"cover as little as {figure} of the time. ExactLikelihood() allows for any τ², "
                "and model.recommended() gives the method that suits these data."
            )
        )
    return blocks
