"""How far each comparison can be trusted, over the six domains of CINeMA."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.options import check_choice, check_finite
from metaframe._support.types import Floats, Ints
from metaframe.designs.networks import evidence
from metaframe.designs.networks.base_fit import BaseNetworkFit
from metaframe.designs.networks.contributions import PAPAKONSTANTINOU, contributions_of
from metaframe.designs.networks.data import NetworkData
from metaframe.designs.networks.lack_of_fit import q_table
from metaframe.designs.networks.league import pair_table
from metaframe.errors import ArgumentTypeError, DataError, OptionError
from metaframe.report.blocks import Statement, Table
from metaframe.report.plots.risk_of_bias import read_lights
from metaframe.report.summary import Summarised, Summary

CONCERNS = ("no concerns", "some concerns", "major concerns")
NOT_ASSESSED = "not assessed"
_GRADES = ("high", "moderate", "low", "very low")
_DOMAINS = {
    "within_study_bias": "Within-study bias",
    "reporting_bias": "Reporting bias",
    "indirectness": "Indirectness",
    "imprecision": "Imprecision",
    "heterogeneity": "Heterogeneity",
    "incoherence": "Incoherence",
}
_LEVELS = {
    "low": 0,
    **dict.fromkeys(("some concerns", "unclear", "moderate"), 1),
    **dict.fromkeys(("high", "serious", "very high", "critical"), 2),
}
_CINEMA = (
    "Nikolakopoulou A, Higgins JPT, Papakonstantinou T, et al. (2020). CINeMA: an approach for "
    "assessing confidence in the results of a network meta-analysis. PLoS Medicine 17:e1003082."
)
_RULES = (
    "Within-study bias and indirectness: the studies' judgements, scored 0 to 2, are averaged by "
    "their contributions to the comparison, and rounded. Reporting bias is the reviewers' "
    "judgement.",
    "Imprecision: no concerns if the interval excludes no effect, or holds no important effect; "
    "major concerns if it reaches an important effect on the side away from the estimate; "
    "otherwise some.",
    "Heterogeneity: by how many of those steps the prediction interval does worse.",
    "Incoherence, with direct and indirect evidence: no concerns if p is above 0.10; otherwise "
    "none, some or major as their intervals agree on three, two or fewer of an important benefit, "
    "an unimportant effect and an important harm. With one kind of evidence, or no such test: by "
    "the test of the whole network, none above 0.10, some from 0.05, and major below that or with "
    "no test.",
)


@dataclass(frozen=True, eq=False, repr=False)
class Confidence(Summarised):
    """The result of `NetworkFit.confidence`.

    Attributes
    ----------
    unimportant : tuple of float
        The range of effects too small to matter, on the natural scale.
    """

    fit: BaseNetworkFit
    unimportant: tuple[float, float]
    _table: pd.DataFrame
    _overruled: frozenset[tuple[str, str]]

    def tidy(self) -> pd.DataFrame:
        """One row for each pair of treatments.

        Returns
        -------
        pandas.DataFrame
            ``target, studies, estimate, conf_low, conf_high, pred_low, pred_high``; the domains
            ``within_study_bias, reporting_bias, indirectness, imprecision, heterogeneity,
            incoherence``; your ``confidence``; and the ``incoherence_p`` that the rule used.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The table, with its rules."""
        table = self._table
        null = self.fit.data.scale.null
        results = table[["estimate", "conf_low", "conf_high"]].itertuples(index=False, name=None)
        interval = f"{wording.percent(self.fit.level)} {wording.interval_name(self.fit.guarantee)}"
        columns = {
            "Comparison": table["target"].tolist(),
            "Direct studies": [*map(str, table["studies"])],
            f"Estimate [{interval}]": [
                "{} [{}, {}]".format(*own) for own in wording.results_alike(results, null)
            ],
        }
        for domain, heading in _DOMAINS.items():
            columns[heading] = [
                self._cell(*own, domain) for own in zip(table["target"], table[domain], strict=True)
            ]
        if (table["confidence"] != "").any():
            columns["Confidence"] = table["confidence"].tolist()
        notes = [f"{self._range()}. Each domain gives the level of concern.", *_RULES]
        if self._overruled:
            notes.append("* The reviewers' own judgement, in place of the rule's.")
        rows = [*zip(*columns.values(), strict=True)]
        caption = "Concerns about each comparison of the network"
        return Summary("Confidence in the network", [Table([*columns], rows, 1, caption, notes)])

    def _cell(self, target: str, concern: str, domain: str) -> str:
        text = {CONCERNS[0]: "none"}.get(concern, concern.removesuffix(" concerns"))
        return f"{text}*" if (target, domain) in self._overruled else text

    def _range(self) -> str:
        low, high = (wording.number(value, 3) for value in self.unimportant)
        return f"Any {self.fit.data.measure_label} from {low} to {high} was taken as unimportant"

    def _methods(self) -> list[Statement]:
        text = "We assessed confidence in each comparison over the six domains of CINeMA."
        return [Statement(text, [_CINEMA, PAPAKONSTANTINOU]), Statement(f"{self._range()}.")]

    def _sheets(self) -> dict[str, pd.DataFrame]:
        rules = pd.DataFrame({"item": "Rule", "text": [f"{self._range()}.", *_RULES]})
        return {"Results": self.tidy(), "Notes": rules}


def confidence_of(
    fit: BaseNetworkFit,
    threshold: float,
    columns: Mapping[str, str | None],
    reporting_bias: str | None,
    judgements: Mapping[str, Mapping[str, str]] | None,
) -> Confidence:
    """The table. `columns` has the studies' judgements for the domains that average them."""
    data = fit.data
    evidence.check_plain(data, "confidence()")
    margin = _margin(data, threshold)
    league = pair_table(fit)
    numbers = ["estimate", "conf_low", "conf_high", "pred_low", "pred_high"]
    table = league[["target", "studies", *numbers]].assign(**dict.fromkeys(_DOMAINS, NOT_ASSESSED))
    words = np.array(CONCERNS, dtype=object)
    levels = {name: study_levels(data, own) for name, own in columns.items() if own is not None}
    if levels:
        shares = contributions_of(fit, "study").table().to_numpy()
        for domain, own in levels.items():
            table[domain] = words[rounded_level(shares @ own)]
    if reporting_bias is not None:
        check_choice("reporting_bias", reporting_bias, CONCERNS)
        table["reporting_bias"] = reporting_bias
    estimate, *limits = _on_analysis_scale(data, league[numbers])
    imprecision = _reach(estimate, limits[0], limits[1], margin)
    table["imprecision"] = words[imprecision]
    if fit.tau_prior is not None or isinstance(fit.inference.tau2_estimator(), str) or fit.tau2:
        worse = _reach(estimate, limits[2], limits[3], margin) - imprecision
        table["heterogeneity"] = words[np.maximum(worse, 0)]
    incoherence, p = _incoherence(fit, league["target"], margin)
    table = table.assign(incoherence=words[incoherence], confidence="", incoherence_p=p)
    overruled = _take_verdicts(table, league, {} if judgements is None else judgements)
    low, high = data.scale.to_natural(np.array([-margin, margin])).tolist()
    return Confidence(fit, (low, high), table, overruled)


def study_levels(data: NetworkData, column: str) -> Ints:
    """Each study's judgement in a column: 0 for low, 1 for moderate and 2 for high."""
    if not isinstance(column, str):
        raise ArgumentTypeError("Name one column, with an overall judgement of each study.")
    header, values = data.study_column(column)
    if values.isin([1, 2, 3]).all():
        return values.to_numpy(dtype=np.int64) - 1
    names = [light.name for light in read_lights(values, header, data.labels)]
    if odd := [
        label for label, name in zip(data.labels, names, strict=True) if name not in _LEVELS
    ]:
        raise DataError(
            f"'{header}' has no judgement of {wording.name_studies(odd)}. Give low, moderate or "
            "high; for a study that reports too little, unclear."
        )
    return np.array([_LEVELS[name] for name in names])


def rounded_level(means: Floats) -> Ints:
    """The nearest level; of two, the worse."""
    return np.floor(means + 0.5 + 1e-9).astype(np.int64)


def _margin(data: NetworkData, threshold: float) -> float:
    margin = abs(data.scale.analysis_value("threshold", check_finite("threshold", threshold)))
    if not 0 < margin < math.inf:
        example = "1.25" if data.scale.name == "log" else "0.1"
        raise OptionError(
            f"threshold={threshold!r} must be the least {data.measure_label} that would matter, "
            f"such as {example}."
        )
    return margin


def _on_analysis_scale(data: NetworkData, table: pd.DataFrame) -> Floats:
    with np.errstate(divide="ignore"):
        return data.scale.to_analysis(table.to_numpy(dtype=float).T)


def _reach(estimate: Floats, low: Floats, high: Floats, margin: float) -> Ints:
    """0, 1 or 2, by how far an interval reaches on the side away from its estimate."""
    beyond = np.where(estimate > 0, -low, high)
    is_clear = (beyond < 0) | ((low > -margin) & (high < margin))
    return np.select([is_clear, beyond < margin], [0, 1], 2)


def _incoherence(fit: BaseNetworkFit, targets: pd.Series, margin: float) -> tuple[Ints, Floats]:
    split = evidence.evidence_table(fit).set_index("target").reindex(targets)
    regions = []
    for source in evidence.SOURCES[:2]:
        low, high = _on_analysis_scale(fit.data, split[[f"{source}_low", f"{source}_high"]])
        regions.append(np.array([low < -margin, (low < margin) & (high > -margin), high > margin]))
    p = split["p_value"].to_numpy()
    own = np.where(p > 0.1, 0, np.minimum((regions[0] != regions[1]).sum(axis=0), 2))
    overall = q_table(fit.data, fit.tau_prior)["p_value"].iloc[-1]
    of_network = np.select([overall > 0.1, overall >= 0.05], [0, 1], 2)
    return np.where(np.isnan(p), of_network, own), np.where(np.isnan(p), overall, p)


def _take_verdicts(
    table: pd.DataFrame, league: pd.DataFrame, judgements: Mapping[str, Mapping[str, str]]
) -> frozenset[tuple[str, str]]:
    """Write the reviewer's verdicts in the table, and return those that differ from a rule's."""
    if not isinstance(judgements, Mapping) or not all(
        isinstance(own, Mapping) for own in judgements.values()
    ):
        example = {table["target"][0]: {"confidence": "low"}}
        raise ArgumentTypeError(f"judgements= takes a dict for each comparison, as in {example}.")
    rows = {name: i for i, name in enumerate(league["target"])}
    rows |= {name: i for i, name in enumerate(league["versus"] + " vs " + league["treatment"])}
    overruled = set()
    for name, verdicts in judgements.items():
        check_choice("judgements", name, rows)
        for domain, verdict in verdicts.items():
            check_choice("judgements", domain, (*_DOMAINS, "confidence"))
            check_choice(domain, verdict, _GRADES if domain == "confidence" else CONCERNS)
            if table.at[rows[name], domain] not in (verdict, NOT_ASSESSED, ""):
                overruled.add((table.at[rows[name], "target"], domain))
            table.at[rows[name], domain] = verdict
    return frozenset(overruled)
