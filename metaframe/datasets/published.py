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


def indomethacin() -> pd.DataFrame:
    """602 patients at four sites: indomethacin against pancreatitis after an endoscopy (ERCP).

    Returns
    -------
    pandas.DataFrame
        ``site``, ``arm``, ``age``, ``sex``, a ``risk_score``, and ``pancreatitis`` as yes or no.

    References
    ----------
    Elmunzer and others (2012), New England Journal of Medicine 366:1414–1422. These are six
    columns of ``indo_rct`` in Peter Higgins's R package medicaldata (MIT licence).
    """
    return load("indomethacin")


def interferon() -> pd.DataFrame:
    """128 patients with chronic granulomatous disease at 13 hospitals: interferon gamma or placebo.

    Returns
    -------
    pandas.DataFrame
        ``hospital``, one of four values of ``hospital_group``, ``arm``, ``age``, and the ``days``
        to a first serious ``infection`` (1) or to the end of follow-up (0).

    References
    ----------
    International Chronic Granulomatous Disease Cooperative Study Group (1991), New England Journal
    of Medicine 324:509–516, as tabulated by Fleming and Harrington (1991), Counting Processes and
    Survival Analysis, appendix D.2.
    """
    return load("interferon")


def smoking() -> pd.DataFrame:
    """A network of 24 trials of four ways to help smokers quit, one row an arm.

    Returns
    -------
    pandas.DataFrame
        ``study``, ``treatment``, and how many of ``n`` smokers had ``quit``.

    References
    ----------
    Hasselblad (1998), Medical Decision Making 18:37–43. The numbers are those of
    ``dat.hasselblad1998`` in the R package metadat.
    """
    return load("smoking")


def diabetes() -> pd.DataFrame:
    """A network of 26 trials of nine glucose-lowering drugs and placebo, one row an arm.

    Returns
    -------
    pandas.DataFrame
        ``study``, ``treatment``, and the mean ``hba1c`` in percent, or its change, with ``sd`` and
        ``n``.

    References
    ----------
    Senn, Gavini, Magrez and Scheen (2013), Statistical Methods in Medical Research 22:169–189.
    The numbers are those of ``dat.senn2013`` in the R package metadat.
    """
    return load("diabetes")


def telomerase() -> pd.DataFrame:
    """Ten studies of telomerase in urine as a test for bladder cancer.

    Returns
    -------
    pandas.DataFrame
        ``study``, and the true and false positives and negatives ``tp``, ``fp``, ``fn`` and ``tn``.

    References
    ----------
    Glas, Roos, Deutekom, Zwinderman, Bossuyt and Kurth (2003), Journal of Urology 169:1975–1982.
    """
    return load("telomerase")


def passive_smoking() -> pd.DataFrame:
    """37 studies of lung cancer in women who never smoked, by whether their spouse did.

    Returns
    -------
    pandas.DataFrame
        ``study``, its ``design``, and ``odds_ratio`` with its 95% limits ``lower`` and ``upper``.

    References
    ----------
    Hackshaw, Law and Wald (1997), BMJ 315:980–988. The numbers are those of ``dat.hackshaw1998`` in
    the R package metadat.
    """
    return load("passive_smoking")


def recidivism() -> pd.DataFrame:
    """100 effects from 17 studies of reoffending in juveniles with and without a mental disorder.

    Returns
    -------
    pandas.DataFrame
        ``study``, and the ``effect``'s number within it; the standardised mean difference ``d``,
        positive where those with a disorder reoffend more, and its ``variance``; whether the study
        was ``published``; its ``year``, roughly centred; and the kind of ``offence``.

    References
    ----------
    Assink and Wibbelink (2016), The Quantitative Methods for Psychology 12:154–174. The numbers
    are those of ``dat.assink2016`` in the R package metadat.
    """
    return load("recidivism")


def preeclampsia() -> pd.DataFrame:
    """Thirteen cohorts on body mass index before pregnancy and pre-eclampsia, by group.

    Returns
    -------
    pandas.DataFrame
        ``study``; the group's range of BMI, ``bmi_from`` and ``bmi_to``, of which one is missing
        where the range is open; its ``cases`` and its size ``n``.

    References
    ----------
    O'Brien, Ray and Chan (2003), Epidemiology 14:368–374. The numbers are those of
    ``dat.obrien2003`` in the R package metadat.
    """
    return load("preeclampsia")
