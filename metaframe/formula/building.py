"""Which kind of data a formula describes, and the function that builds them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from metaframe._support.options import check_choice
from metaframe.data.base import ModelData
from metaframe.data.columns import Study
from metaframe.data.zero_cells import DEFAULT, ZeroCells
from metaframe.errors import OptionError
from metaframe.formula.clusters import build_clusters, is_aggregate
from metaframe.formula.left_side import read_left_side
from metaframe.formula.participants import build_participants
from metaframe.formula.studies import build_studies
from metaframe.formula.syntax import split_formula


class Reading(NamedTuple):
    """The options of `MetaModel`, which say how to read a table."""

    study: Study
    treatment: str | None
    residual: str
    missing: str
    zero_cells: ZeroCells
    control: object = None
    rho: float | None = None
    covariance: Any = None


def data_builder(formula: str, options: Reading) -> Callable[[pd.DataFrame], ModelData]:
    """Parse a formula once, into a function from a private frame to checked data."""
    check_choice("missing", options.missing, ("drop", "raise"))
    check_choice("residual", options.residual, ("common", "study"))
    parts = split_formula(formula)
    shared: dict[str, Any] = {"study": options.study, "missing": options.missing}
    clustered = bool(parts.random) and is_aggregate(parts.left)
    if not clustered and (options.rho is not None or options.covariance is not None):
        raise OptionError(
            "rho= and covariance= are for several effects from one study. Say which rows belong "
            "together with a random term, as in 'effect(y, var=v) ~ 1 + (1 | paper)'."
        )
    if parts.random and not clustered:
        if options.zero_cells != DEFAULT:
            raise OptionError(
                "correction=, correct= and double_zero= are for studies' counts, not for "
                "participant data. Leave them out."
            )
        return partial(
            build_participants,
            parts,
            treatment=options.treatment,
            control=options.control,
            residual=options.residual,
            **shared,
        )
    if options.treatment is not None or options.control is not None or options.residual != "common":
        raise OptionError(
            "treatment=, control= and residual= are for participant data, whose formula has the "
            "outcome on the left and a random term such as (0 + treated | study). Leave them out."
        )
    left = read_left_side(parts.left)
    build = partial(build_studies, parts, *left, zero_cells=options.zero_cells, **shared)
    if not clustered:
        return build
    return partial(
        build_clusters, parts.random, build, rho=options.rho, covariance=options.covariance
    )
