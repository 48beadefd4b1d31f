"""A result over a range of `rho`, which users must guess."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe._support.parallel import with_progress
from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up
from metaframe.core.strategy import run
from metaframe.data.design import INTERCEPT
from metaframe.data.scales import IDENTITY
from metaframe.designs.clusters.data import ClusteredData
from metaframe.designs.clusters.sampling_errors import with_rho
from metaframe.errors import NotApplicableError, NotAvailableError, OptionError
from metaframe.report.plots import Plot, canvas
from metaframe.report.plots.interval_rows import Row, draw_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CAPTION = "The result at other correlations between the sampling errors in a cluster"
_RANGE = (0.0, 0.2, 0.4, 0.6, 0.8, 0.95)


@follow_up
def over_rho(fit: Fit, rho: Iterable[float] | None = None) -> pd.DataFrame:
    """Fit again at other correlations between the sampling errors in a cluster.

    Parameters
    ----------
    rho : iterable of float, optional
        The default runs from 0 to 0.95, and includes the model's own.

    Returns
    -------
    pandas.DataFrame
        ``rho``, the columns of `tidy`, the total variance ``tau2``, and any warnings in
        ``note``. An overall effect is on the natural scale, and coefficients are not.
    """
    data = fit.whole.data
    if not isinstance(data, ClusteredData):
        raise NotAvailableError(
            "over_rho() varies the correlation between the sampling errors in a cluster, and these "
            "data have none. Use a model of effects with a random term such as (1 | paper)."
        )
    if data.levels[0].source:
        raise NotApplicableError(
            "over_rho() needs a term for the studies. Add one, as in (1 | study)."
        )
    if data.blocks is not None:
        raise NotApplicableError(
            "over_rho() varies a guessed correlation, and this model has covariance=. "
            "Build it with rho= instead."
        )
    if rho is None:
        rho = sorted({*_RANGE, data.rho or 0.0})
    values = list(rho) if isinstance(rho, Iterable) and not isinstance(rho, str) else [rho]
    if not values:
        raise OptionError("rho is empty. Give some correlations, such as [0, 0.5, 0.8].")
    tables = []
    for changed in with_progress([with_rho(data, r) for r in values], len(values), "Refits"):
        whole = run(fit.asked, changed, fit.level)
        refit = fit.same_question(whole)
        table = refit.tidy(transform=not refit.data.lists_coefficients)
        table.insert(0, "rho", changed.rho)
        tau2 = getattr(whole.heterogeneity, "tau2", math.nan)
        tables.append(table.assign(tau2=tau2, note=" ".join(refit.cautions(fit.level))))
    return pd.concat(tables, ignore_index=True)


def rho_plots(fit: Any) -> dict[str, Plot]:
    """The plot of `over_rho` under its kind, where a correlation has to be guessed."""
    guessed = fit.data.blocks is None and fit.data.k < fit.data.effects.k
    if not guessed or fit.data.levels[0].source:
        return {}
    return {"rho": Plot(_CAPTION, partial(_draw, fit))}


def _draw(
    fit: Any,
    ax: Axes | None,
    rho: Iterable[float] | None = None,
    term: str | None = None,
    xlim: tuple[float, float] | None = None,
) -> Figure:
    data = fit.data
    scale, label = data.scale, wording.sentence_case(data.measure_label)
    if data.has_moderators:
        term = next(c for c in data.design.columns if c != INTERCEPT) if term is None else term
        check_choice("term", term, data.design.columns)
        scale, label = IDENTITY, f"Coefficient of {term}"
    elif term is not None:
        raise OptionError("term= is for a model with moderators. Leave it out.")
    table = fit.over_rho(rho)
    tested, rows = table["p_value"].notna().any(), []
    for row in (table[table["term"] == term] if term else table).itertuples():
        own = row.rho == (data.rho or 0.0)
        cells = [f"{row.rho:g}" + " (assumed)" * own]
        after = [wording.p_value(row.p_value)] * int(tested) + [wording.number(row.tau2, 3)]
        limits, colour = (row.conf_low, row.conf_high), canvas.ACCENT if own else canvas.INK
        rows.append(
            Row(cells, "square", row.estimate, *limits, after=after, bold=own, colour=colour)
        )
    rows += [Row(), Row([fit.method_name])]
    after = ["p"] * int(tested) + ["τ²"]
    return draw_rows(rows, ["Correlation"], after, scale, label, fit.level, ax, xlim)
