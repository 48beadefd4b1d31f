"""Data with one row per participant."""

import pandas as pd

from metaframe.datasets.loading import load


def periodontal() -> pd.DataFrame:
    """The 823 women of the Obstetrics and Periodontal Therapy trial, in its four clinics.

    Returns
    -------
    pandas.DataFrame
        ``clinic``; ``treated``, which is 1 for periodontal treatment during pregnancy; the mean
        pocket depth in mm at baseline (``depth_baseline``) and at follow-up (``depth``, missing
        for 164 women); and the child's ``birthweight`` in grams (missing for 14).

    References
    ----------
    Michalowicz et al. (2006), New England Journal of Medicine 355:1885–1894. The columns are from
    ``opt`` in the R package medicaldata (MIT licence).
    """
    return load("periodontal")
