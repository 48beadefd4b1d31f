"""Any combination of a fit's coefficients, each group's mean effect, and their differences."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from operator import itemgetter, methodcaller

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.options import check_choice, is_number
from metaframe._support.types import Floats
from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up
from metaframe.core.moderators import how_to_add, without_grouping
from metaframe.core.target_fit import TargetFit, follow
from metaframe.data.base import ModelData
from metaframe.data.columns import row_labels
from metaframe.data.design import Design
from metaframe.data.targets import Target
from metaframe.errors import ArgumentTypeError, NotApplicableError, OptionError
from metaframe.formula.design import has_groups, moderator_named, read_columns
from metaframe.report.blocks import Block, Table
from metaframe.report.summary import Summary

_ROWS_AT_ONCE = 50_000


@follow_up
def contrast(fit: Fit, weights: Mapping[str, float]) -> Fit:
    """Any weighted sum of the coefficients, or of other targets, as a result with one effect.

    Parameters
    ----------
    weights : dict
        From names that ``fit[name]`` takes to their weights. The sum is taken on the analysis
        scale, and reported as its terms are: that of coefficients stays on the analysis scale,
        and that of ratios is a ratio.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import metaframe as mf
    >>> formula = "risk_ratio(events_treat, n_treat, events_control, n_control) ~ latitude"
    >>> fit = mf.MetaModel(formula, mf.datasets.bcg_latitude()).fit(mf.Wald())
    >>> round(fit.contrast({"latitude": 10}).estimate, 2)
    -0.29
    """
    if not isinstance(weights, Mapping):
        raise ArgumentTypeError(
            f"contrast() takes a dict of weights, such as {{{fit.targets[-1]!r}: 1}}."
        )
    for term, weight in weights.items():
        if not is_number(weight) or not math.isfinite(weight):
            raise OptionError(f"The weight of {term!r} is {weight!r}. Give a finite number.")
    targets = {term: fit.data.target(term) for term in weights}
    used = {term: float(weight) for term, weight in weights.items() if weight}
    if not used:
        raise OptionError("A contrast needs a weight that is not 0.")
    name = _sum_in_words(used)
    target = fit.data.combine(name, list(used.values()), [targets[term] for term in used])
    if np.allclose(target.contrast, 0, rtol=0, atol=1e-12 * max(map(abs, used.values()))):
        raise OptionError(f"The terms of {name} cancel, so it is always 0. Change a weight.")
    return TargetFit(fit.whole, (target,), follow(fit, methodcaller("contrast", used)), name)


def _sum_in_words(weights: dict[str, float]) -> str:
    parts = []
    for term, weight in weights.items():
        size = "" if abs(weight) == 1 else f"{abs(weight):.6g} × "
        parts.append(f"{'−' if weight < 0 else '+'} {size}{term}")
    return " ".join(parts).removeprefix("+ ")


@follow_up
def means(fit: Fit, column: str) -> Fit:
    """The mean effect in each group of a moderator, with any others at their means.

    Parameters
    ----------
    column : str
        A moderator that has groups.

    Returns
    -------
    Fit
        Its targets are the groups, as in ``fit.means("allocation")["random"]``. For participant
        data they are the treatment's effect in each group.

    Examples
    --------
    >>> import metaframe as mf
    >>> formula = "risk_ratio(events_treat, n_treat, events_control, n_control) ~ allocation"
    >>> fit = mf.MetaModel(formula, mf.datasets.bcg_latitude()).fit(mf.Wald())
    >>> round(fit.means("allocation")["random"].estimate, 2)
    0.38
    """
    by_group = group_effects(fit.data, column)
    targets = tuple(target for effects in by_group.values() for target in effects)
    return _GroupsFit(fit, targets, methodcaller("means", column), f"means by {column}", column)


@follow_up
def pairwise(fit: Fit, column: str, adjust: str | None = None) -> Fit:
    """The difference between the mean effects of each pair of a moderator's groups.

    Parameters
    ----------
    column : str
        A moderator that has groups.
    adjust : {"holm"}, optional
        Add ``p_adjusted`` to the tables: Holm's adjustment for testing every pair. The intervals
        and ``p_value`` stay those of each pair by itself.

    Returns
    -------
    Fit
        Its targets are the pairs, the later group first, as in ``["random vs alternate"]``; either
        order can be asked for. For ratios, each is the ratio of the two groups' ratios.
    """
    if adjust is not None:
        check_choice("adjust", adjust, ("holm",))
    data = fit.data
    by_group = group_effects(data, column)
    targets, turned = [], []
    for earlier, later in combinations(by_group, 2):
        for first, second in zip(by_group[later], by_group[earlier], strict=True):
            name = _with_group(first.name, later, f"{later} vs {earlier}")
            targets.append(data.combine(name, (1, -1), (first, second)))
            name = _with_group(first.name, later, f"{earlier} vs {later}")
            turned.append(replace(targets[-1], name=name, contrast=0 - targets[-1].contrast))
    question = methodcaller("pairwise", column, adjust)
    title = f"differences by {column}" if len(targets) > 1 else f"{column}, {targets[0].name}"
    result = _GroupsFit if adjust is None else _HolmFit
    return result(fit, tuple(targets), question, title, column, turned)


def _with_group(name: str, old: str, new: str) -> str:
    """A target's name with its group, which is the last thing in it, replaced."""
    before, _, after = name.rpartition(old)
    return before + new + after


class _GroupsFit(TargetFit):
    """The groups of one moderator, or their pairs. `turned` has the pairs the other way round."""

    def __init__(
        self,
        whole: Fit,
        targets: tuple[Target, ...],
        question: Callable[[Fit], Fit],
        title: str,
        column: str,
        turned: Sequence[Target] = (),
    ) -> None:
        super().__init__(whole, targets, question, title)
        self._turned = {target.name: target for target in turned}
        design = whole.data.moderator_design
        assert design is not None
        own = design.variables[_moderator(design, column)]
        self._others = [each for each in dict.fromkeys(design.variables.values()) if each != own]

    def __getitem__(self, name: str) -> Fit:
        if isinstance(name, str) and name in self._turned:
            return TargetFit(
                self.whole, (self._turned[name],), follow(self, itemgetter(name)), name
            )
        return super().__getitem__(name)

    def details(self) -> list[tuple[str, str]]:
        if not self._others:
            return super().details()
        others = wording.listing(self._others, most=None)
        return [("Averaged over", f"{others}, as in the data"), *super().details()]


class _HolmFit(_GroupsFit):
    """Targets whose tables also have p-values that allow for testing them all."""

    def tidy(self, transform: bool = False) -> pd.DataFrame:
        table = super().tidy(transform)
        p = table["p_value"].to_numpy()
        order = np.argsort(p)
        adjusted = np.empty(len(p))
        adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
        return table.assign(p_adjusted=np.minimum(adjusted, 1))

    def extra_blocks(self) -> list[Block]:
        rows = [[row.term, wording.p_value(row.p_adjusted)] for row in self.tidy().itertuples()]
        return [Table(["Target", "p, by Holm's adjustment"], rows)]

    def _brief(self) -> Summary:
        brief = super()._brief()
        return Summary(brief.title, [*brief.blocks, *self.extra_blocks()])

    def _export_table(self) -> pd.DataFrame:
        return super()._export_table().assign(p_adjusted=self.tidy()["p_adjusted"].to_numpy())


def _moderator(design: Design, column: str) -> str:
    """Its name in the formula, also from a term such as ``C(column)``."""
    if isinstance(column, str) and column in design.terms and column not in design.variables:
        column = without_grouping(column).strip("`")
    return moderator_named(design, column, "column")


def group_effects(data: ModelData, column: str) -> dict[str, tuple[Target, ...]]:
    """By group, the mean effects if every row were in that group."""
    design = data.moderator_design
    if design is None or not design.variables:
        raise NotApplicableError(
            f"This result has no moderators. {how_to_add(data, str(column))}; or if each study has "
            f"one value of it, use model.subgroups({column!r})."
        )
    name = _moderator(design, column)
    frame = data.source.iloc[data.moderator_rows]
    columns = read_columns(design.right, design.variables, frame, row_labels(frame))[0]
    groups = pd.Categorical(columns[name]).remove_unused_categories().categories
    if not has_groups(design, columns, name) and len(groups) > 2:
        raise NotApplicableError(
            f"'{column}' enters the model as a number, so it has no groups. Use predict() for the "
            f"effect at some values, or write C({name}) in the formula."
        )
    header = design.variables[name]
    found = {}
    for value, (row, variances) in zip(groups, _as_if_in(data, header, groups), strict=True):
        group = variances.pop() if len(variances) == 1 else ""
        label = f"{value:.15g}" if isinstance(value, float) else str(value)
        found[label] = tuple(replace(each, group=group) for each in data.effects_at(row, label))
    return found


def _as_if_in(data: ModelData, header: str, groups: pd.Index) -> Iterator[tuple[Floats, set[str]]]:
    """For each group, the mean row of the model matrix if all were in it, and their variances."""
    rows = data.moderator_rows
    # Encoding costs about the same for one row as for thousands, so groups are done together.
    at_once = max(1, _ROWS_AT_ONCE // len(rows))
    for start in range(0, len(groups), at_once):
        some = groups[start : start + at_once]
        stacked = data.source.iloc[np.tile(rows, len(some))].reset_index(drop=True)
        stacked[header] = some.repeat(len(rows))
        means = data.kind.encode(data, stacked).reshape(len(some), len(rows), -1).mean(axis=1)
        variances = np.reshape(data.variance_groups(stacked), (len(some), -1))
        yield from zip(means, map(set, variances.tolist()), strict=True)
