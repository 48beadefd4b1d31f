"""The strategy that we would use for small counts. It reads the margins, never the effects."""

from metaframe._support.wording import count
from metaframe.core.sparse import bias_adds_up, is_sparse, too_few
from metaframe.core.strategy import Advice
from metaframe.data.studies import StudyData
from metaframe.methods.counts.conditional import ConditionalExact
from metaframe.methods.counts.exact_binomial import ClopperPearson
from metaframe.methods.counts.mantel_haenszel import MantelHaenszel
from metaframe.methods.counts.tian import Tian
from metaframe.methods.glmm.strategies import GLMM, ExactGLMM

# Beyond this many studies the calibration is slow, and one group's profile interval does as well.
# Two arms need `ExactGLMM` all the more, since the bias of conditioning does not shrink.
_MOST_CALIBRATED = 40
_RARE = 0.1
_SPARSE = "The counts are too sparse for normal estimates"


def advise(data: StudyData) -> Advice | None:
    """A strategy for counts that are too few for normal methods; None for any other data."""
    data, candidates = data.for_counts(), []
    if _is_sparse_in_events(data):
        candidates = [*_mixed_models(data, _SPARSE), *_last_resorts(data)]
    elif bias_adds_up(data) and not data.has_moderators and _events_suit_the_model(data):
        candidates = _mixed_models(data, "The bias of estimates from modest counts adds up")
    return next((advice for advice in candidates if advice.strategy.obstacle(data) is None), None)


def _is_sparse_in_events(data: StudyData) -> bool:
    # Where nearly everybody has the event, a model of rare events says next to nothing of a ratio.
    if data.measure == "risk_ratio" and not too_few((data.raw["e1"] + data.raw["e0"]) / 2):
        return False
    return is_sparse(data)


def _events_suit_the_model(data: StudyData) -> bool:
    raw = data.raw
    return data.measure != "risk_ratio" or bool(
        (raw["e1"] + raw["e0"]).sum() <= _RARE * (raw["n1"] + raw["n0"]).sum()
    )


def _mixed_models(data: StudyData, fault: str) -> list[Advice]:
    studies = count(data.k)
    calibrated = Advice(
        ExactGLMM(),
        f"{fault}, and with {studies} the calibrated mixed model reads the counts as they are and "
        "allows for whichever heterogeneity is worst.",
    )
    merit = "takes moderators" if data.has_moderators else f"is quick with {studies}"
    profile = Advice(
        GLMM(interval="profile"),
        f"{fault}, and the mixed model's profile likelihood reads the counts as they are and "
        f"{merit}.",
    )
    return [calibrated, profile] if data.k <= _MOST_CALIBRATED or "e0" in data.raw else [profile]


def _last_resorts(data: StudyData) -> list[Advice]:
    """For sparse counts that no mixed model takes, the best first."""
    found = []
    if data.k == 1:
        why = f"{_SPARSE}, and one study says nothing of heterogeneity, so its interval is used."
        found += [Advice(ConditionalExact(), why), Advice(ClopperPearson(), why)]
    if data.measure == "risk_difference":
        why = "Tian's exact interval uses studies with no events, but assumes one common effect."
        found.append(Advice(Tian(), f"{_SPARSE}; {why}"))
    why = (
        f"{_SPARSE} and no mixed model fits them, so Mantel and Haenszel's estimate is used, which "
        "needs no correction but assumes one common effect."
    )
    return [*found, Advice(MantelHaenszel(), why)]
