"""What figures and papers say of how much the true effects vary."""

import math
from typing import Any

from metaframe._support import wording
from metaframe.core.estimands import MEANS, Estimand
from metaframe.core.fit import Fit
from metaframe.report import journal
from metaframe.report.blocks import Statement


def predicts(fit: Fit) -> bool:
    """Whether a fit is shown with a prediction interval.

    The default's allows for the uncertainty in τ, so it stands even where τ² is estimated as 0.
    """
    if not fit.data.has_one_target or fit.estimand == Estimand.COMMON:
        return False
    was_named = fit.asked == fit.inference
    if was_named and (fit.estimand not in MEANS or not fit.tau2):
        return False
    return fit.prediction_rule(fit.data.targets[0]) is not None


def prediction_lender(fit: Fit) -> str:
    """The method behind a borrowed prediction interval; empty if the interval is the fit's own."""
    rule = fit.prediction_rule(fit.data.targets[0])
    return "" if rule is None or rule[0] is fit.whole else rule[0].method_name


def i2_in_words(found: Any, decimals: int = 0) -> str:
    """I², and where it comes from τ², beside it the one from Q that RevMan prints."""
    own = f"{found.i2:.{decimals}f}%"
    from_q = 100 * (1 - found.df / found.q) if found.q > found.df else 0.0
    usual = f"{from_q:.{decimals}f}%"
    if usual == own or math.isclose(from_q, found.i2, abs_tol=1e-6):
        return f"I² = {own}"
    return f"I² = {own} from τ², or {usual} from Q"


def spread_sentences(fit: Fit) -> list[str]:
    """What a paper's results say of heterogeneity."""
    found = fit.heterogeneity
    parts = [] if found is None else [i2_in_words(found)]
    if fit.tau2 is not None and fit.estimand != Estimand.COMMON and fit.data.k > 1:
        parts.append(f"τ² = {wording.number(fit.tau2, 2)}")
        if found is not None and fit.tau2 > 0 and found.i2 == 0:
            # Side by side, these would seem to contradict each other.
            parts = [f"{parts[0]} from Q", f"{parts[1]} from the model"]
    sentences = []
    if parts:
        name = "Residual heterogeneity" if fit.data.lists_coefficients else "Heterogeneity"
        sentences.append(f"{name}: {'; '.join(parts)}.")
    if predicts(fit):
        limits = journal.span((fit.estimate, *fit.prediction_interval()), fit.data.scale.null)
        level = wording.percent(fit.level)
        sentences.append(f"The {level} prediction interval for a new study was {limits}.")
    return sentences


def spread_statements(fit: Fit) -> list[Statement]:
    """What a paper's methods say of the same."""
    found = []
    if fit.heterogeneity is not None:
        found.append(Statement("We described heterogeneity by Cochran's Q, I² and τ²."))
    if predicts(fit):
        rule = fit.prediction_rule(fit.data.targets[0])
        if rule is not None and rule[0] is not fit.whole:
            lender = rule[0]
            phrase = lender.inference.methods_phrase(lender.data) or lender.method_name
            found.append(Statement(f"Prediction intervals came from {phrase}.", lender.references))
    return found
