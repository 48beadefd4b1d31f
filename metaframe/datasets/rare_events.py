"""Published counts with zero cells, for the exact methods."""

import pandas as pd

from metaframe.datasets.loading import load


def catheters() -> pd.DataFrame:
    """Eighteen trials of anti-infective central venous catheters against bloodstream infection.

    Five trials have no infection in the treated arm alone, and one has none at all.

    Returns
    -------
    pandas.DataFrame
        ``study`` and ``year``; infections and patients with treated catheters (``events_treat``,
        ``n_treat``) and with standard ones (``events_control``, ``n_control``).

    References
    ----------
    Niel-Weise, Stijnen and van den Broek (2007), Intensive Care Medicine 33:2058–2068. The counts
    are those of ``dat.nielweise2007`` in the R package metadat.
    """
    return load("catheters")


def vasospasm() -> pd.DataFrame:
    """Fourteen single-arm studies of hyperdynamic therapy for cerebral vasospasm.

    In two of them every patient improved.

    Returns
    -------
    pandas.DataFrame
        ``study``; the patients who improved (``events``) and who were treated (``n``).

    References
    ----------
    Zhou, Brizendine and Pritz (1999), Statistics in Medicine 18:557–566. The counts are those of
    ``dat.pritz1997`` in the R package metadat.
    """
    return load("vasospasm")
