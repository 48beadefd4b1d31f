"""Recognise the headers that people usually give a column, however they punctuate them."""

import re
from collections.abc import Sequence
from functools import lru_cache

# Each is best first, in lower case and without spaces or punctuation.
STUDY = (
    *("study", "studylabel", "studlab", "studyname", "studyid", "idstudy", "studyidentifier"),
    *("studyno", "studynumber", "studyorsubgroup"),
)
LABEL = (*STUDY, "trialname", "trialid", "trial", "authoryear", "slab")


def spelt_as(headers: Sequence[str], spellings: tuple[str, ...]) -> list[str]:
    """The headers that are among `spellings`, in the order of those."""
    squeezed = [(header, _squeezed(header)) for header in headers]
    found = [(spellings.index(key), header) for header, key in squeezed if key in spellings]
    return [header for _, header in sorted(found)]


@lru_cache(maxsize=1024)
def _squeezed(header: str) -> str:
    return re.sub(r"[\W_]", "", header.casefold())
