"""Which terms matter, and which of two models fits better."""

from collections.abc import Callable, Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from metaframe._support.options import check_choice
from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up, follow_up_property
from metaframe.core.heterogeneity import NORMAL_ESTIMATES, normal_likelihood
from metaframe.core.hooks import LogLikelihood
from metaframe.core.moderators import omnibus, term_table
from metaframe.data.base import ModelData
from metaframe.data.targets import Target
from metaframe.errors import ArgumentTypeError, NotApplicableError, NotAvailableError, OptionError
from metaframe.numerics.joint_tests import squares_test


@follow_up
def anova(
    fit: Fit, other: Fit | None = None, *, terms: Sequence[str] | None = None
) -> pd.DataFrame:
    """Test each term, or some terms together, or one model against another.

    Parameters
    ----------
    other : Fit, optional
        A fit of the same rows by a smaller or a larger model, for the likelihood-ratio test. The
        two may differ in their moderators or in their random terms.
    terms : list of str, optional
        Terms of the formula, for one test of them all. With neither argument each term is tested
        by itself, with every other kept in the model.

    Returns
    -------
    pandas.DataFrame
        ``term, statistic, df, df_residual, p_value``. The statistic is F, or χ² where
        ``df_residual`` is infinite. If a test is borrowed from another method, ``method`` names
        it. With `other` there is one row, which also has ``method``, and each model's ``llf``,
        ``aic`` and ``bic``, as in ``aic_smaller`` and ``aic_larger``.

    Examples
    --------
    >>> import metaframe as mf
    >>> left = "risk_ratio(events_treat, n_treat, events_control, n_control)"
    >>> plain, sloped = (
    ...     mf.MetaModel(f"{left} ~ {right}", mf.datasets.bcg_latitude()).fit(mf.Wald("ML"))
    ...     for right in ("1", "latitude")
    ... )
    >>> sloped.anova(plain)["p_value"].round(4).tolist()
    [0.0016]
    """
    if other is None:
        return term_table(fit, terms)
    if not isinstance(other, Fit):
        raise ArgumentTypeError(
            "anova() takes the fit of another model. To test some terms together, write "
            "anova(terms=[...])."
        )
    if terms is not None:
        raise OptionError("Give another fit or terms=, not both.")
    return _ratio_test(fit.whole, other.whole)


def _ratio_test(first: Fit, second: Fit) -> pd.DataFrame:
    _check_same_rows(first.given, second.given)
    pair = [_likelihood(first), _likelihood(second)]
    if pair[0][1].family != pair[1][1].family:
        # The default may read one model's counts, and only the other's estimates.
        pair = [_by_likelihood(first) or pair[0], _by_likelihood(second) or pair[1]]
    same_terms = _spans(first.given, second.given) and _spans(second.given, first.given)
    if same_terms and any(found.restricted for _, found in pair):
        pair = [_restricted_if_known(*found) for found in pair]
    if not same_terms or pair[0][1].restricted != pair[1][1].restricted:
        pair = [
            _unrestricted(fit, *found) for fit, found in zip((first, second), pair, strict=True)
        ]
    order = sorted(
        zip((first, second), pair, strict=True), key=lambda each: each[1][1].n_parameters
    )
    (small, (_, less)), (large, (_, more)) = order
    _check_comparable(less, more, same_terms)
    if more.n_parameters == less.n_parameters or not _is_nested(small, less, large, more):
        raise NotApplicableError(
            f"Neither of '{small.given.formula}' and '{large.given.formula}' is a special case of "
            "the other, so there is no likelihood-ratio test. Compare their aic or bic."
        )
    test = squares_test(
        max(2 * (more.value - less.value), 0.0), more.n_parameters - less.n_parameters
    )
    row = {"term": f"{_right(large)} against {_right(small)}", **asdict(test)}
    row["method"] = f"Likelihood ratio, by {'REML' if more.restricted else 'maximum likelihood'}"
    for name, found in (("smaller", less), ("larger", more)):
        row |= {f"llf_{name}": found.value, f"aic_{name}": found.aic, f"bic_{name}": found.bic}
    return pd.DataFrame([row])


def _right(fit: Fit) -> str:
    return fit.given.formula.partition("~")[2].strip()


def _check_same_rows(first: ModelData, second: ModelData) -> None:
    if first.measure != second.measure or first.scale != second.scale:
        raise NotApplicableError(
            "These fits have different left sides, so their likelihoods cannot be compared. Fit "
            "both models with the same left side."
        )
    one, other = first.observations(), second.observations()
    if one.shape == other.shape and np.allclose(one, other, rtol=1e-12, atol=0, equal_nan=True):
        return
    sizes = f"{len(first.rows):,} and {len(second.rows):,} rows"
    if len(first.rows) == len(second.rows):
        sizes = "other values, or another order"
    raise NotApplicableError(
        f"These fits are of different rows ({sizes}), so their likelihoods cannot be compared. "
        "Fit both to one table, without the rows that lack a value for either model."
    )


def _spans(larger: ModelData, smaller: ModelData) -> bool:
    """Whether the first model's fixed terms can express all that the second's can."""
    wide, narrow = larger.fixed_matrix(), smaller.fixed_matrix()
    if len(wide) != len(narrow):
        return False
    wide = wide / np.maximum(np.linalg.norm(wide, axis=0), 1e-300)
    left = narrow - wide @ np.linalg.lstsq(wide, narrow, rcond=None)[0]
    return bool((np.linalg.norm(left, axis=0) <= 1e-8 * np.linalg.norm(narrow, axis=0)).all())


def _is_nested(small: Fit, less: LogLikelihood, large: Fit, more: LogLikelihood) -> bool:
    if less.n_variances > more.n_variances or not _spans(large.given, small.given):
        return False
    return less.n_variances == 0 or large.given.includes_random_terms_of(small.given)


def _unrestricted(fit: Fit, lender: Fit, found: LogLikelihood) -> tuple[Fit, LogLikelihood]:
    """Maximum likelihood in place of REML, where we and not the user chose the strategy."""
    if not found.restricted:
        return lender, found
    return _by_likelihood(fit) or (lender, found)


def _by_likelihood(fit: Fit) -> tuple[Fit, LogLikelihood] | None:
    """The usual model by maximum likelihood, unless the user named a strategy."""
    if not fit.is_recommended:
        return None
    for strategy in fit.given.kind.by_likelihood(fit.given):
        if strategy.obstacle(fit.given) is None:
            return _likelihood(strategy.fit(fit.given, fit.level))
    return None


def _restricted_if_known(fit: Fit, found: LogLikelihood) -> tuple[Fit, LogLikelihood]:
    """With no variance to estimate, a fit has a restricted likelihood as well as a full one."""
    studies = fit.data.as_studies
    if found.n_variances or found.family != NORMAL_ESTIMATES or studies is None:
        return fit, found
    return fit, normal_likelihood(studies, fit.tau2 or 0.0, "REML")._replace(n_variances=0)


def _check_comparable(less: LogLikelihood, more: LogLikelihood, same_terms: bool) -> None:
    if less.family != more.family:
        raise NotApplicableError(
            f"One likelihood is of {less.family} and the other of {more.family}, so they cannot be "
            "compared. Fit both models with the same strategy."
        )
    if less.restricted != more.restricted:
        raise NotApplicableError(
            "One fit is by REML and the other by maximum likelihood, so they cannot be compared. "
            "Fit both with Wald(tau2='ML')."
        )
    if more.restricted and not same_terms:
        raise NotApplicableError(
            "REML likelihoods of models with different fixed terms cannot be compared. Fit both "
            "with Wald(tau2='ML'), or use anova(terms=[...]) on the larger."
        )


def _likelihood(fit: Fit) -> tuple[Fit, LogLikelihood]:
    found = fit.whole.lender(lambda each: each.log_likelihood())
    if found is None:
        raise NotAvailableError(
            f"{fit.inference.label} has no likelihood for these data. Use anova() to test terms."
        )
    return found


@follow_up_property
def llf(fit: Fit) -> float:
    """The log-likelihood at its maximum; for a fit by REML, the restricted one."""
    return _likelihood(fit)[1].value


@follow_up_property
def aic(fit: Fit) -> float:
    """Akaike's information criterion. The model with the lower value is preferred."""
    return _likelihood(fit)[1].aic


@follow_up_property
def bic(fit: Fit) -> float:
    """The Bayesian information criterion. The model with the lower value is preferred."""
    return _likelihood(fit)[1].bic


@follow_up
def rests_on(fit: Fit, member: str) -> str:
    """The method behind a member that the fit's own strategy may not define.

    An exact test of the mean says nothing of a new study or of R², so those are borrowed.

    Parameters
    ----------
    member : str
        One of ``"prediction_interval"``, ``"omnibus"``, ``"r2"``, ``"shrunken_estimates"``,
        ``"llf"``, ``"aic"`` and ``"bic"``.

    Returns
    -------
    str
        The method in words.

    Examples
    --------
    >>> import metaframe as mf
    >>> fit = mf.MetaModel("effect(md, lower=lower, upper=upper) ~ 1", mf.datasets.statins()).fit()
    >>> fit.method_name, fit.rests_on("prediction_interval")
    ('Exact likelihood', 'Reference posterior')
    """
    lenders: dict[str, Callable[[], tuple[Fit, object] | None]] = {
        "prediction_interval": lambda: fit.prediction_rule(_an_effect(fit.data)),
        "r2": lambda: fit.lender(lambda each: each.explained_share()),
        "shrunken_estimates": lambda: fit.whole.lender(lambda each: each.shrinkage(fit.level)),
        **dict.fromkeys(("llf", "aic", "bic"), lambda: _likelihood(fit)),
    }
    check_choice("member", member, (*lenders, "omnibus"))
    if member == "omnibus":
        test = omnibus(fit)
        if test is not None:
            return test.method or fit.method_name
    elif (found := lenders[member]()) is not None:
        return found[0].method_name
    raise NotApplicableError(f"This fit has no {member}, so there is no method to name.")


def _an_effect(data: ModelData) -> Target:
    if data.targets[0].is_effect or data.moderator_design is None:
        return data.targets[0]
    return data.effects_at(data.kind.encode(data, None).mean(axis=0), "")[0]
