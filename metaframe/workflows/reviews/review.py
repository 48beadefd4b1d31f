"""A whole review, and the function that reads one."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any, NoReturn

from metaframe._support import wording
from metaframe.core.strategy import Inference
from metaframe.errors import ArgumentTypeError, DataError, OptionError, warn
from metaframe.io.revman.recognise import read_content
from metaframe.io.source import content_of
from metaframe.workflows.reviews.analysis import Analysis
from metaframe.workflows.reviews.reanalysis import Reanalysis, reanalyse
from metaframe.workflows.reviews.settings import settle


class _NoAnalysisError(OptionError, KeyError):
    __str__ = Exception.__str__


class _Analyses(dict[str, Analysis]):
    def __missing__(self, number: Any) -> NoReturn:
        raise _NoAnalysisError(
            f"There is no analysis {number!r}. The review has "
            f"{wording.listing(map(repr, self), most=30)}."
        )


class Review:
    """The result of `read_review`.

    Attributes
    ----------
    title : str
        The review's title, or else the file's name.
    analyses : dict
        Each `Analysis` by its number, such as ``"4.1"``.
    warnings : list of str
    """

    def __init__(self, title: str, analyses: Iterable[Analysis], warnings: list[str]) -> None:
        self.title, self.warnings = title, warnings
        self.analyses: dict[str, Analysis] = _Analyses({found.id: found for found in analyses})

    def __repr__(self) -> str:
        return (
            f"<Review: {self.title}, {wording.count(len(self.analyses), 'analysis', 'analyses')}>"
        )

    def reanalyse(
        self,
        inference: Inference | None = None,
        n_jobs: int | None = None,
        *,
        analyses: str | Iterable[str] | None = None,
        field: str = "health",
    ) -> Reanalysis:
        """Reproduce each analysis, and fit it again. One that fails does not stop the rest.

        Parameters
        ----------
        inference : Inference, optional
            The strategy on which the verdicts rest. By default they rest on the informed
            interval, and each model's ``recommended()`` stands beside it.
        n_jobs : int, optional
            Workers, as in joblib: -1 is every core. The default is one.
        analyses : str or iterable of str, optional
            The numbers of some analyses. The default is all.
        field : {"health", "psychology", "ecology"}
            Whose reviews give the informed interval its prior.

        Returns
        -------
        Reanalysis
            With ``tidy()``, ``summary()``, ``plot()`` and ``report()``.
        """
        several = isinstance(analyses, Iterable) and not isinstance(analyses, str)
        numbers: Any = self.analyses if analyses is None else analyses if several else [analyses]
        chosen = [self.analyses[number] for number in dict.fromkeys(numbers)]
        if not chosen:
            raise OptionError("analyses= is empty. Give some numbers, or leave it out for all.")
        every = list(self.analyses.values())
        return reanalyse(self.title, chosen, self.warnings, inference, n_jobs, field, every)


def read_review(path: str | os.PathLike[str] | IO[Any], *, encoding: str | None = None) -> Review:
    """Read a Cochrane review as RevMan saves or exports it.

    The format is found from the content: an ``.rm5`` file, RevMan 5's CSV export, a data package
    (also inside another zip), or the package's rows table alone. Settings that the file does not
    state are found from its stored results where possible, and each analysis lists them.

    Parameters
    ----------
    path : path or open file
    encoding : str, optional
        For a table that is not in Unicode or Windows-1252, such as ``"cp1251"``.

    Returns
    -------
    Review
    """
    is_path = isinstance(path, str | os.PathLike)
    if not is_path and not hasattr(path, "read"):
        raise ArgumentTypeError(f"Give a file's path, or an open file; got {type(path).__name__}.")
    name = f"'{path}'" if is_path else "the input"
    try:
        title, outcomes, encoding_note = read_content(content_of(path), encoding)
        if not outcomes:
            raise DataError("it has no analyses of interventions.")
        if len({outcome.id for outcome in outcomes}) < len(outcomes):
            raise DataError("two of its analyses have the same number. Save the review again.")
    except (DataError, OSError, UnicodeError) as error:
        reason = f"{error.strerror}." if isinstance(error, OSError) and error.strerror else error
        kind = type(error) if isinstance(error, DataError) else DataError
        raise kind(f"Cannot read {name}: {reason}") from error
    analyses = [Analysis(outcome, settle(outcome)) for outcome in outcomes]
    unstated = [
        analysis.id
        for analysis, outcome in zip(analyses, outcomes, strict=True)
        if analysis.assumed and (outcome.published is None or outcome.stated.random is None)
    ]
    warnings = [
        f"The file does not state every setting of {'analyses' if unstated[1:] else 'analysis'} "
        f"{wording.listing(unstated, most=3)}. The settings that give its stored results were "
        "assumed, or else the commonest: a random-effects Mantel–Haenszel risk ratio or mean "
        "difference, with a 95% Wald interval. Each analysis lists its own as 'assumed'."
    ] * bool(unstated)
    warn(warnings)
    if encoding_note:
        warnings.append(f"The file was {encoding_note}.")
    fallback = Path(path).name if isinstance(path, str | os.PathLike) else "Review"
    return Review(title or fallback, analyses, warnings)
