"""MetaModel: the front door."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar, overload

import pandas as pd

from metaframe._support.options import check_level
from metaframe.core import model_choice as _model_choice  # noqa: F401
from metaframe.core import predictions as _predictions  # noqa: F401
from metaframe.core import questions as _questions  # noqa: F401
from metaframe.core.fit import Fit
from metaframe.core.strategy import Inference, run
from metaframe.data.arguments import ZeroCells
from metaframe.data.base import ModelData
from metaframe.data.columns import Study
from metaframe.data.derivations import as_table
from metaframe.designs.advice import recommend, strategy_for
from metaframe.designs.building import build_data, derivation_labels, subset_where, without_derived
from metaframe.diagnostics.comparison import Comparison, compare
from metaframe.diagnostics.subgroups import Subgroups, fit_subgroups
from metaframe.errors import NotApplicableError, warn
from metaframe.formula.reading import Reading
from metaframe.report.calls import Call, keep

FitT = TypeVar("FitT", bound=Fit)


class MetaModel:
    """A meta-analysis model: checked data and a formula, ready for any strategy.

    Parameters
    ----------
    formula : str
        The left side says what kind of data this is, as in ``"effect(y, se=se) ~ 1"``.
    data : pandas.DataFrame
        One row per study, or per participant. It is copied and never changed.
    study : str or list of str, optional
        The column of study labels, or several to join, as in ``["author", "year"]``. The default is
        a column called study, Study ID or the like, or else the row's number or the index.
    treatment : str, optional
        For participant data: the treatment column, if it is not the random slope.
    residual : {"common", "study"}
        For participant data: one residual variance, or one per study.
    missing : {"drop", "raise", "impute"}
        Drop incomplete rows with a warning that names them, or refuse them; or, for participant
        data, impute the gaps several times within each trial and arm.
    control : optional
        For participant data: the control arm's value in the treatment column. The default is the
        arm with a usual name for a control, or the lower number; a guess gives a warning.
    correction : float
        What methods that need an estimate and a variance add to each cell of a study with a zero
        cell. With 0, they leave out a study that then has no estimate or no variance.
    correct : {"zero", "all"}
        Add it to the studies with a zero cell, or to every study.
    double_zero : {"keep", "drop"}, optional
        Whether those methods use a study in which nobody, or everybody, had the event. By default
        they leave it out where it says nothing of the measure: with no events, of any ratio; with
        only events, of an odds ratio. Methods that read raw counts always see every study.
    rho : float, optional
        For several effects in a cluster, as with ``+ (1 | paper)``: the correlation between any
        two of their sampling errors. Without it or `covariance` they are taken as independent.
    covariance : array, DataFrame, sparse matrix or list of blocks, optional
        In place of `rho`, the sampling errors' covariances, with a row for each row of `data`.
    family : {"gaussian", "binomial"}
        For participant data: a continuous outcome, or a yes-or-no one. A time to an event is
        written ``Surv(time, event)``.
    correlation : dict, optional
        For a random term's column, such as ``"species"``, the known correlations between its
        levels: a data frame labelled by level, or a Newick tree as text or as a file's path.
    imputations, seed : int, optional
        For ``missing="impute"``: how many times, 20 by default, and from which seed, 0 by default.
    missing_sd : {"borrow"}, optional
        Give an arm with no SD that of its study's other arm, or else the pooled SD of the other
        studies. By default its study is incomplete. `derivations` lists what was borrowed.

    Attributes
    ----------
    data : ModelData
        The checked data, as strategies receive them. The formula decides the subclass, such as
        `StudyData` for one row a study.

    Examples
    --------
    >>> import metaframe as mf
    >>> model = mf.MetaModel("effect(md, lower=lower, upper=upper) ~ 1", mf.datasets.statins())
    >>> round(model.fit(mf.SignFlip()).estimate, 2)
    -1.06
    """

    data: ModelData

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        study: Study = None,
        treatment: str | None = None,
        residual: str = "common",
        missing: str = "drop",
        control: object = None,
        correction: float = 0.5,
        correct: str = "zero",
        double_zero: str | None = None,
        rho: float | None = None,
        covariance: Any = None,
        family: str = "gaussian",
        correlation: Mapping[str, Any] | None = None,
        imputations: int | None = None,
        seed: int | None = None,
        missing_sd: str | None = None,
    ) -> None:
        zero_cells = ZeroCells(correction, correct, double_zero)
        reading = Reading(study, treatment, residual, missing, zero_cells, control, rho, covariance)
        reading = reading._replace(family=family, correlation=correlation)
        reading = reading._replace(imputations=imputations, seed=seed, missing_sd=missing_sd)
        self.data = build_data(formula, reading, data)

    @classmethod
    def _of(cls, data: ModelData) -> MetaModel:
        """The model of data that are already checked."""
        model = cls.__new__(cls)
        model.data = data
        return model

    def _derived(self, data: ModelData, method: str, *arguments: object) -> MetaModel:
        """The model of data that a method made from these, with their new warnings given."""
        warn(message for message in data.warnings if message not in self.data.warnings)
        for each in (data, data.for_counts()):
            keep(each, Call(self.data, method, arguments, {}))
        return MetaModel._of(data)

    def __repr__(self) -> str:
        return f"<MetaModel: {self.formula}, {self.data.size_in_words}>"

    @property
    def formula(self) -> str:
        """The formula as given."""
        return self.data.formula

    @overload
    def fit(self, inference: Inference[FitT], level: float = 0.95) -> FitT: ...
    @overload
    def fit(
        self,
        inference: None = None,
        level: float = 0.95,
        *,
        field: str | None = None,
        estimand: str = "mean",
        scale: str | float | None = None,
    ) -> Fit: ...
    def fit(
        self,
        inference: Inference | None = None,
        level: float = 0.95,
        *,
        field: str | None = None,
        estimand: str = "mean",
        scale: str | float | None = None,
    ) -> Fit:
        """Fit the model, by the recommended analysis or with a strategy of your choice.

        Parameters
        ----------
        inference : Inference, optional
            The default is what `recommended` gives. Its summary also shows the result under other
            assumptions, and its refits, such as `Fit.leave_one_out`, each get the analysis that
            is recommended for their own studies.
        level : float
            The confidence level, between 0 and 1.
        field, estimand, scale : optional
            In place of `inference`: the aim, as for `recommended`.

        Returns
        -------
        Fit
        """
        fit = run(strategy_for(inference, field, estimand, scale), self.data, check_level(level))
        warn(fit.cautions(fit.level))
        return fit

    def recommended(
        self, field: str | None = None, estimand: str = "mean", scale: str | float | None = None
    ) -> Inference:
        """The strategy that `fit` uses for this design; `why_recommended` gives the reason.

        It depends on the left side, the number and sizes of the studies, their total events, the
        moderators and the clusters, and never on the effects.

        Parameters
        ----------
        field : {"health", "psychology", "ecology"}, optional
            With a field it is `InformedBayes`, whose prior on τ comes from that field's reviews.
        estimand : {"mean", "common"}
            ``"common"`` assumes one effect in every study, and gives an exact interval for it.
        scale : {"log ratio", "smd", "fisher z"} or float, optional
            For ``effect(...)``, whose units a prior needs to know: what the estimates are, or for
            mean differences the outcome's SD between people. Without `field` it leaves the result
            as it is, and lets the summary show the informed interval beside it.

        Returns
        -------
        Inference
        """
        return recommend(self.data, field, estimand, scale).strategy

    def why_recommended(
        self, field: str | None = None, estimand: str = "mean", scale: str | float | None = None
    ) -> str:
        """Why `recommended` chooses as it does, in a sentence."""
        return recommend(self.data, field, estimand, scale).reason

    def compare(
        self, inferences: Iterable[Inference] | None = None, level: float = 0.95
    ) -> Comparison:
        """Fit several strategies and set them side by side.

        Parameters
        ----------
        inferences : iterable of Inference, optional
            The default is every quick strategy that applies, grouped by estimand.
        level : float
            The confidence level, between 0 and 1.

        Returns
        -------
        Comparison
        """
        comparison = compare(self.data, inferences, check_level(level))
        warn(comparison.cautions)
        return comparison

    def subgroups(
        self,
        column: str,
        inference: Inference | None = None,
        level: float = 0.95,
        *,
        field: str | None = None,
        estimand: str = "mean",
        scale: str | float | None = None,
    ) -> Subgroups:
        """Fit each group of studies by itself, and test for differences between the groups.

        Parameters
        ----------
        column : str
            The column that says which group a study is in.
        inference : Inference, optional
            The strategy within each group. The default is that of `fit`.
        level : float
            The confidence level, between 0 and 1.
        field, estimand, scale : optional
            In place of `inference`: the aim, as for `recommended`.

        Returns
        -------
        Subgroups
        """
        strategy = strategy_for(inference, field, estimand, scale)
        result = fit_subgroups(self.data, column, strategy, check_level(level))
        warn(result.cautions)
        return result

    @property
    def derivations(self) -> pd.DataFrame:
        """Every value that was worked out from what a paper reported, and how.

        The columns are ``study, quantity, value, method, columns``.
        """
        data = self.data.for_counts()
        return as_table(data.derived, derivation_labels(data))

    def without_derived(self) -> MetaModel:
        """The model of the studies that are not in `derivations`."""
        return self._derived(without_derived(self.data), "without_derived")

    def where(self, condition: str) -> MetaModel:
        """The model of the rows that meet a condition. Its reports say what was left out.

        Parameters
        ----------
        condition : str
            In the formula's language, such as ``"year >= 2010 & bias != 'high'"``.

        Returns
        -------
        MetaModel
        """
        return self._derived(subset_where(self.data, condition), "where", condition)

    def two_stage(self) -> MetaModel:
        """The model with one effect per study or cluster, to which every other strategy applies.

        Returns
        -------
        MetaModel
        """
        if self.data.kind.two_stage is None:
            has = "already has one row per study" if self.data.as_studies else "has neither"
            raise NotApplicableError(
                f"two_stage() is for participant data and dependent effects. This model {has}."
            )
        return self._derived(self.data.kind.two_stage(self.data), "two_stage")

    def interaction(self, covariate: str, levels: tuple[Any, Any] | None = None) -> MetaModel:
        """Who benefits: the model of each trial's own interaction of treatment and a covariate.

        Every trial has its own intercept, treatment effect and slope, so differences between
        trials cannot pass for an interaction. Any strategy for aggregate data fits the result.

        Parameters
        ----------
        covariate : str
            A column of numbers, whose interaction is per unit; or of groups, which ``"C(grade)"``
            makes of numbers. Three or more groups give a target for each pair.
        levels : tuple, optional
            Two of the groups, for the first against the second.

        Returns
        -------
        MetaModel
        """
        if self.data.kind.interaction is None:
            raise NotApplicableError(
                "interaction() needs participant data. For a trend across studies, which can be "
                f"confounded, put the column on the right side, as in '~ {covariate}'."
            )
        data = self.data.kind.interaction(self.data, covariate, levels)
        return self._derived(data, "interaction", covariate, levels)
