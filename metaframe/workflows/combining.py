"""One model of studies whose results came in different forms."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from metaframe._support.wording import listing, name_studies
from metaframe.data.measures import SCALES
from metaframe.data.studies import StudyData
from metaframe.designs.participants.staged import StagedData
from metaframe.errors import ArgumentTypeError, DataError, NotApplicableError, OptionError
from metaframe.model import MetaModel

# These left sides do not say what they measure, so they go with any measure on their scale.
_UNNAMED = ("effect", "ratio")
_TYPICAL = ("the mean ", "the average ")
_COUNTED = ("odds_ratio", "risk_ratio", "risk_difference", "rate_ratio", "proportion", "rate")


def combine(models: Mapping[str, MetaModel]) -> MetaModel:
    """One aggregate model of several: say, trials with participant data and published ones.

    Participant data and dependent effects enter with one effect for each study, as from
    `MetaModel.two_stage`. Raw counts are kept if every model has them.

    Parameters
    ----------
    models : dict
        From a label to a model. All must estimate the same measure, in different studies, and
        have the same moderators if any.

    Returns
    -------
    MetaModel
        Its column ``source`` has the labels, so ``subgroups("source")`` tests whether they differ.

    Examples
    --------
    >>> import metaframe as mf
    >>> people = mf.datasets.periodontal().dropna(subset="depth")
    >>> own = mf.MetaModel("depth ~ C(clinic) + treated + (0 + treated | clinic)", people)
    >>> table = {"study": ["A", "B"], "md": [-0.3, -0.2], "se": [0.1, 0.12]}
    >>> published = mf.MetaModel("effect(md, se=se) ~ 1", table)
    >>> mf.combine({"participants": own, "published": published}).data.k
    6
    """
    if not isinstance(models, Mapping) or not all(
        isinstance(model, MetaModel) for model in models.values()
    ):
        raise ArgumentTypeError(
            "combine() takes a dict of models, as in {'participants': one, 'published': other}."
        )
    if len(models) < 2:
        raise OptionError("combine() needs at least 2 models. Give another.")
    sources = {str(label): _studies(str(label), model) for label, model in models.items()}
    label = _shared_measure(sources)
    right = _shared_right_side(sources)
    first = next(iter(sources.values()))
    counted = first.measure in _COUNTED and all(
        data.measure == first.measure and data.zero_cells == first.zero_cells
        for data in sources.values()
    )
    if counted:
        sources = {name: data.for_counts() for name, data in sources.items()}
    left, columns = _as_counts(sources) if counted else _as_estimates(sources)
    options = vars(first.zero_cells) if counted else {}
    model = MetaModel(f"{left} ~ {right}", _table(sources, columns), study="study", **options)
    if counted:
        return model
    yardsticks = (data.yardstick for data in sources.values() if data.yardstick is not None)
    own = {"measure_label": label, "stated_yardstick": next(yardsticks, None)}
    return MetaModel._of(replace(model.data, scale=first.scale, **own))  # type: ignore[arg-type]


def _studies(label: str, model: MetaModel) -> StudyData:
    data = model.data
    if data.as_studies is None and data.kind.two_stage is not None:
        data = model.two_stage().data
    if not isinstance(data, StudyData):
        raise NotApplicableError(
            f"'{label}' holds {data.kind.name}, with no one effect for each study. Put all the "
            "studies in one table instead."
        )
    if chosen := _subgroup_of(data):
        raise NotApplicableError(
            f"'{label}' has each trial's effect at {listing(chosen)}, and not in all its "
            "participants. Leave the interaction out of its formula."
        )
    if data.scale.size is not None:
        raise NotApplicableError(
            f"The scale of '{label}' depends on its studies' sizes. Use another scale."
        )
    return data


def _subgroup_of(data: StudyData) -> list[str]:
    """The values at which an interaction holds the trials' effects, unless those are typical."""
    if not isinstance(data, StagedData) or data.covariate is not None:
        return []
    people = data.participants
    of_whole_trials = tuple(f"{header} = " for header in people.trial_columns)
    return [at for at in people.held_at if not at.startswith((*_TYPICAL, *of_whole_trials))]


def _measure_of(data: StudyData) -> str | None:
    """What the estimates are, if the model says."""
    if data.people is not None:
        return data.measure_label.partition(" at ")[0]
    return None if data.measure in _UNNAMED else data.measure_label


def _shared_measure(sources: dict[str, StudyData]) -> str:
    named = {measure for data in sources.values() if (measure := _measure_of(data))}
    if len(named) > 1 or len({data.scale.name for data in sources.values()}) > 1:
        each = listing(f"'{label}' has the {data.measure_label}" for label, data in sources.items())
        raise DataError(
            f"The models do not estimate the same thing: {each}. Give each the same measure; a "
            "published ratio is written ratio(r, lower=, upper=)."
        )
    return named.pop() if named else next(iter(sources.values())).measure_label


def _shared_right_side(sources: dict[str, StudyData]) -> str:
    sides = {label: data.design.right for label, data in sources.items()}
    if len({"".join(side.split()) for side in sides.values()}) > 1:
        each = listing(f"'{label}' has ~ {side}" for label, side in sides.items())
        raise DataError(f"The models have different moderators: {each}. Give each the same.")
    return next(iter(sides.values()))


def _as_counts(sources: dict[str, StudyData]) -> tuple[str, dict[str, np.ndarray]]:
    first = next(iter(sources.values()))
    names = first.left_side.positional
    columns = {
        name: np.concatenate([data.raw[name] for data in sources.values()]) for name in names
    }
    arguments = list(names)
    forms = SCALES.get(first.measure, {})
    arguments += [f"scale={word!r}" for word in list(forms)[1:] if forms[word] is first.left_side]
    return f"{first.measure}({', '.join(arguments)})", columns


def _as_estimates(sources: dict[str, StudyData]) -> tuple[str, dict[str, np.ndarray]]:
    every = list(sources.values())
    y = np.concatenate([data.y for data in every])
    columns = {"estimate": y, "std_error": np.sqrt(np.concatenate([data.v for data in every]))}
    sizes = [data.n for data in every if data.n is not None]
    arguments = ""
    if len(sizes) == len(every):
        columns["n"] = np.concatenate(sizes)
        arguments = ", n=n"
    if every[0].scale.name == "log":
        return f"ratio(estimate, log_se=std_error{arguments})", columns | {"estimate": np.exp(y)}
    return f"effect(estimate, se=std_error{arguments})", columns


def _table(sources: dict[str, StudyData], columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """The studies' labels, sources and values, then the models' other columns."""
    labels = [
        f"{source}, {label}" if label.startswith("row ") else label
        for source, data in sources.items()
        for label in data.labels
    ]
    if twice := [label for label, n in Counter(labels).items() if n > 1]:
        raise DataError(
            f"More than one model has {name_studies(twice)}, which would be counted twice. Leave "
            "it out of one with where(); or if they are different studies, give them other names."
        )
    origins = np.repeat(list(sources), [data.k for data in sources.values()])
    ordered = pd.Categorical(origins, categories=list(sources))
    table = pd.DataFrame({"study": labels, "source": ordered, **columns})
    others = pd.concat([data.frame for data in sources.values()], ignore_index=True)
    for data in sources.values():
        if clashing := set(data.design.variables.values()) & set(table):
            raise DataError(f"combine() makes a column '{clashing.pop()}'. Rename that moderator.")
    return table.join(others.drop(columns=table.columns, errors="ignore"))
