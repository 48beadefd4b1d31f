"""The published tables that ship with the package."""

from importlib import resources

import pandas as pd


def load(name: str) -> pd.DataFrame:
    """The table in ``data/<name>.csv``."""
    with (resources.files(__package__) / "data" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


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
