"""Study-level tables from the papers behind the methods."""

import pandas as pd

from metaframe.datasets.loading import load


def bcg() -> pd.DataFrame:
    """Eight trials of the BCG vaccine against tuberculosis.

    Returns
    -------
    pandas.DataFrame
        ``study``; cases and group size among the vaccinated (``events_treat``, ``n_treat``) and
        the controls (``events_control``, ``n_control``).

    References
    ----------
    Liu, Tian, Lee and Xie (2018), Biostatistics & Epidemiology 2:1–22, Table 5. The counts are as
    printed there, and differ in places from the 13 trials of metafor's ``dat.bcg``.
    """
    return load("bcg")


def statins() -> pd.DataFrame:
    """Fourteen primary-prevention trials of statins: the change in total cholesterol.

    Returns
    -------
    pandas.DataFrame
        ``study``; each arm's mean and SD (``mean_statin``, ``sd_statin``, ``mean_control``,
        ``sd_control``); the mean difference ``md`` with its 95% limits ``lower`` and ``upper``.

    References
    ----------
    Liu, Tian, Lee and Xie (2018), Biostatistics & Epidemiology 2:1–22, Table 3.
    """
    return load("statins")


def nephropathy() -> pd.DataFrame:
    """Fourteen trials of acetylcysteine to prevent contrast-induced nephropathy.

    Returns
    -------
    pandas.DataFrame
        ``study``; its size ``n``; ``odds_ratio`` with its 95% limits ``lower`` and ``upper``.

    References
    ----------
    Claggett, Xie and Tian (2014), Journal of the American Statistical Association 109, Table 3,
    from the review by Bagshaw and Ghali (2004).
    """
    return load("nephropathy")
