"""The strategy that we would use for dependent effects."""

from metaframe.data.base import ModelData
from metaframe.data.clusters import ClusteredData
from metaframe.inference.advice import Advice
from metaframe.inference.clusters.robust import Robust
from metaframe.inference.clusters.two_stage import TwoStage
from metaframe.inference.few.exact_likelihood import ExactLikelihood
from metaframe.inference.few.unweighted import UnweightedT
from metaframe.inference.signs.strategies import SignFlip

_FEW_CLUSTERS = 20
# For one overall effect the exact test costs little width, so it is kept for longer.
_FEW_FOR_ONE_EFFECT = 30
# With fewer the sign-flip interval is infinite, or its level is far above 95%.
_ENOUGH_FOR_SIGNS = 8


def advise(data: ModelData) -> Advice | None:
    """A strategy for clustered data, from the design alone; None if this family has none."""
    if not isinstance(data, ClusteredData):
        return None
    clusters, robust = f"With {data.k:,} clusters", Robust().obstacle(data) is None
    few = data.k < (_FEW_CLUSTERS if data.has_moderators else _FEW_FOR_ONE_EFFECT)
    if few or not robust:
        for second, why in _second_stages(data):
            if TwoStage(second).obstacle(data) is None:
                return Advice(TwoStage(second), f"{clusters}, {why}.")
    if not robust:
        return None
    if few:
        return Advice(
            Robust(),
            "No exact method takes these moderators with dependent effects, and robust inference "
            "does not need the model within clusters to be right; heed its degrees of freedom.",
        )
    return Advice(
        Robust(),
        f"{clusters}, robust inference is near its level whatever the correlations within them.",
    )


def _second_stages(
    data: ClusteredData,
) -> list[tuple[SignFlip | UnweightedT | ExactLikelihood, str]]:
    if data.has_moderators:
        why = "the exact likelihood test on their means allows for the uncertain heterogeneity"
        return [(ExactLikelihood(), why)]
    holds = "on their means keeps its level whatever the correlations within them"
    unweighted = UnweightedT(), f"the unweighted t test {holds}"
    if data.k < _ENOUGH_FOR_SIGNS:
        return [unweighted]
    return [(SignFlip(), f"the sign-flip test {holds}"), unweighted]
