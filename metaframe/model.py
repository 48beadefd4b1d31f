"""MetaModel: the front door."""

from collections.abc import Iterable
from typing import Any

from metaframe.comparison import Comparison, compare
from metaframe.errors import FormulaError, OptionError, warn
from metaframe.formula.data import ModelData
from metaframe.formula.frame import as_frame
from metaframe.formula.studies import build_studies
from metaframe.formula.syntax import split_formula
from metaframe.inference.base import Inference, run
from metaframe.inference.fit import Fit
from metaframe.inference.wald import HartungKnapp
from metaframe.options import check_choice, check_fraction


class MetaModel:
    """A meta-analysis model: checked data and a formula, ready for any strategy.

    Parameters
    ----------
    formula : str
        The left side says what kind of data this is, as in ``"effect(y, se=se) ~ 1"``. A formula
        is code: its expressions are evaluated, so take none from someone you do not trust.
    data : pandas.DataFrame
        One row per study, or per participant. It is copied and never changed.
    study : str, optional
        The column of study labels. The default is a column called study, in any letter case, or
        else the index.
    treatment : str, optional
        For participant data: the treatment column, if it is not the random slope.
    residual : {"common", "study"}
        For participant data: one residual variance, or one per study.
    missing : {"drop", "raise"}
        Drop incomplete rows with a warning that names them, or refuse them.

    Attributes
    ----------
    data : StudyData
        The checked data, as strategies receive them.

    Examples
    --------
    >>> import metaframe as mf
    >>> model = mf.MetaModel("effect(md, lower=lower, upper=upper) ~ 1", mf.datasets.statins())
    >>> round(model.fit(mf.SignFlip()).estimate, 2)
    -1.06
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        study: str | None = None,
        treatment: str | None = None,
        residual: str = "common",
        missing: str = "drop",
    ) -> None:
        check_choice("missing", missing, ("drop", "raise"))
        check_choice("residual", residual, ("common", "study"))
        parts, frame = split_formula(formula), as_frame(data)
        if parts.random:
            raise FormulaError("Random terms are not supported. Give one row per study.")
        if treatment is not None or residual != "common":
            raise OptionError(
                "treatment= and residual= are for participant data, whose formula has a random "
                "term such as (0 + treated | study). Leave them out."
            )
        self.data: ModelData = build_studies(parts, frame, study, missing)
        warn(self.data.warnings)

    def __repr__(self) -> str:
        return f"<MetaModel: {self.formula}, {self.data.k} studies>"

    @property
    def formula(self) -> str:
        """The formula as given."""
        return self.data.formula

    def fit(self, inference: Inference | None = None, level: float = 0.95) -> Fit:
        """Fit the model with one strategy.

        Parameters
        ----------
        inference : Inference, optional
            The default is the conventional analysis, ``HartungKnapp()``.
        level : float
            The confidence level, between 0 and 1.

        Returns
        -------
        Fit
        """
        level = check_fraction("level", level)
        fit = run(HartungKnapp() if inference is None else inference, self.data, level)
        warn(fit.cautions(level))
        return fit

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
        comparison = compare(self.data, inferences, check_fraction("level", level))
        warn(comparison.cautions)
        return comparison
