"""The strategy that we would use for sparse counts. It reads the margins, never the effects."""

from metaframe._support.wording import count
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.inference.advice import Advice
from metaframe.inference.counts.conditional import ConditionalExact
from metaframe.inference.counts.exact_binomial import ClopperPearson
from metaframe.inference.counts.mantel_haenszel import MantelHaenszel
from metaframe.inference.counts.tian import Tian
from metaframe.inference.glmm.strategies import GLMM, ExactGLMM
from metaframe.inference.sparse import is_sparse, too_few

# Beyond this many studies the calibration is slow, and changes the profile interval little.
_MOST_CALIBRATED = 40
_SPARSE = "The counts are too sparse for normal estimates"


def advise(data: ModelData) -> Advice | None:
    """A strategy for counts that are too few for normal methods; None for any other data."""
    if not isinstance(data, StudyData) or data.clustered:
        return None
    data = data.for_counts()
    if not is_sparse(data):
        return None
    # Where nearly everybody has the event, a model of rare events says next to nothing of a ratio.
    if data.measure == "risk_ratio" and not too_few((data.raw["e1"] + data.raw["e0"]) / 2):
        return None
    return next((a for a in _candidates(data) if a.strategy.obstacle(data) is None), None)


def _candidates(data: StudyData) -> list[Advice]:
    """From the best to the last resort."""
    studies = count(data.k)
    calibrated = Advice(
        ExactGLMM(),
        f"{_SPARSE}, and with {studies} the calibrated mixed model reads them as they are and "
        "allows for whichever heterogeneity is worst.",
    )
    enough = "takes moderators" if data.has_moderators else f"is near its level with {studies}"
    profile = Advice(
        GLMM(interval="profile"),
        f"{_SPARSE}, and the mixed model's profile likelihood reads them as they are and {enough}.",
    )
    found = [calibrated, profile] if data.k <= _MOST_CALIBRATED else [profile]
    if data.k == 1:
        alone = (
            f"{_SPARSE}, and one study says nothing of heterogeneity, so its own interval is used."
        )
        found += [Advice(ConditionalExact(), alone), Advice(ClopperPearson(), alone)]
    if data.measure == "risk_difference":
        why = "Tian's exact interval uses studies with no events, but assumes one common effect."
        found.append(Advice(Tian(), f"{_SPARSE}; {why}"))
    common = Advice(
        MantelHaenszel(),
        f"{_SPARSE} and no mixed model fits them, so Mantel and Haenszel's estimate is used, which "
        "needs no correction but assumes one common effect.",
    )
    return [*found, common]
