"""Study-level tables that have moderators."""

import pandas as pd

from metaframe.datasets.loading import load


def bcg_latitude() -> pd.DataFrame:
    """Thirteen trials of the BCG vaccine against tuberculosis, with three moderators.

    Returns
    -------
    pandas.DataFrame
        ``study``; the ``year`` of publication; cases and group size among the vaccinated
        (``events_treat``, ``n_treat``) and the controls (``events_control``, ``n_control``);
        degrees of ``latitude`` from the equator; and the ``allocation`` of treatment (alternate,
        random or systematic).

    References
    ----------
    Colditz, Brewer, Berkey, Wilson, Burdick, Fineberg and Mosteller (1994), Journal of the
    American Medical Association 271:698–702. The numbers are those of ``dat.bcg`` in the R package
    metadat.
    """
    return load("bcg_latitude")
