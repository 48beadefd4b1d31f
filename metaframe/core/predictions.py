"""The effect at given values of the moderators, and each study's own true effect."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up
from metaframe.core.moderators import borrowed_name
from metaframe.data.base import ModelData
from metaframe.data.frame import new_frame
from metaframe.data.targets import Target
from metaframe.errors import NotApplicableError

_COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "pred_low", "pred_high"]


@follow_up
def predict(fit: Fit, newdata: Any = None, level: float | None = None) -> pd.DataFrame:
    """The mean effect, and a new study's true effect, at given values of the moderators.

    Parameters
    ----------
    newdata : pandas.DataFrame or dict, optional
        The moderators' values. They are encoded with the groups, knots and centring of the fit.
        The default is the model's own rows.
    level : float, optional
        The default is the fit's own level.

    Returns
    -------
    pandas.DataFrame
        ``estimate, std_error, conf_low, conf_high``, and ``pred_low, pred_high`` where the true
        effects vary: on the natural scale but for ``std_error``, which is NaN if the method has
        none. The index is that of `newdata`, or of the model's table. Where a row has several
        effects, ``target`` names each. If the prediction limits are borrowed from another
        method, ``pred_method`` names it.

    Examples
    --------
    >>> import metaframe as mf
    >>> formula = "risk_ratio(events_treat, n_treat, events_control, n_control) ~ latitude"
    >>> fit = mf.MetaModel(formula, mf.datasets.bcg_latitude()).fit(mf.Wald())
    >>> fit.predict({"latitude": [15, 55]})["estimate"].round(2).tolist()
    [0.83, 0.26]
    """
    data = fit.data
    frame = None if newdata is None else new_frame(newdata)
    effects, index = _effects(data, frame)
    targets = [target for row in effects for target in row]
    table = effect_table(fit, targets, level)
    table.index = index.repeat([len(row) for row in effects])
    if len(targets) > len(effects):
        table.insert(0, "target", [target.name for target in targets])
    return table


def _effects(
    data: ModelData, frame: pd.DataFrame | None
) -> tuple[list[tuple[Target, ...]], pd.Index]:
    """The targets at each row, and the rows' index."""
    if data.moderator_design is None:
        if data.has_moderators:
            raise NotApplicableError("These data have no predict(). Use tidy().")
        index = pd.Index(data.labels, name="study") if frame is None else frame.index
        return [data.targets] * len(index), index
    rows = data.kind.encode(data, frame)
    if frame is None:
        frame = data.source.iloc[data.moderator_rows]
    effects = [data.effects_at(row, "") for row in rows]
    for i, group in enumerate(data.variance_groups(frame)):
        if group:
            effects[i] = tuple(replace(target, group=group) for target in effects[i])
    return effects, frame.index


@follow_up
def predict_encoded(fit: Fit, rows: Floats, level: float | None = None) -> pd.DataFrame:
    """As `predict`, for rows of a model matrix, such as an average of several."""
    targets = [target for row in rows for target in fit.data.effects_at(row, "")]
    return effect_table(fit, targets, level)


def effect_table(fit: Fit, targets: Sequence[Target], level: float | None) -> pd.DataFrame:
    """Each target's estimate and limits, on its natural scale."""
    values = fit.target_table(targets, fit._level_or_own(level))
    errors = values[:, 1].copy()
    for scale in {target.scale for target in targets}:
        own = np.array([target.scale is scale or target.scale == scale for target in targets])
        values[own] = scale.to_natural(values[own])
    values[:, 1] = errors
    table = pd.DataFrame(values, columns=_COLUMNS)
    predicted = np.flatnonzero(~np.isnan(values[:, 4])).tolist()
    if len(targets) and not len(predicted):
        return table.drop(columns=["pred_low", "pred_high"])
    first = next((targets[i] for i in predicted if targets[i].contrast.any()), None)
    rule = None if first is None else fit.prediction_rule(first)
    if rule is not None and (method := borrowed_name(fit, rule[0])):
        table["pred_method"] = method
    return table


@follow_up
def shrunken_estimates(fit: Fit, level: float | None = None) -> pd.DataFrame:
    """Each study's true effect, predicted from its own estimate and from the model.

    Parameters
    ----------
    level : float, optional
        The default is the fit's own level.

    Returns
    -------
    pandas.DataFrame
        ``study, estimate, std_error, conf_low, conf_high``, on the natural scale but for
        ``std_error``. The limits of `Wald` and `HartungKnapp` treat τ² as known. If the table is
        borrowed from another method, ``method`` names it.
    """
    chosen = fit._level_or_own(level)
    found = fit.lender(lambda each: each.shrinkage(chosen))
    if found is None:
        raise NotApplicableError(
            f"{fit.inference.label} has no shrunken estimates for these data. Use study_table() "
            "for the studies' own."
        )
    lender, table = found
    method = borrowed_name(fit, lender)
    return table.assign(method=method) if method else table


def shrinkage_table(
    data: ModelData, centre: Floats, error: Floats | None, limits: tuple[Floats, Floats]
) -> pd.DataFrame:
    """What `Fit.shrinkage` returns, from each study's values on the analysis scale."""
    natural = data.studies_to_natural
    return pd.DataFrame(
        {
            "study": data.labels,
            "estimate": natural(centre),
            "std_error": math.nan if error is None else error,
            "conf_low": natural(limits[0]),
            "conf_high": natural(limits[1]),
        }
    )
