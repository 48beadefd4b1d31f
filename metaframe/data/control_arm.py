"""Tell the control arm by its name."""

import re
from collections.abc import Sequence
from typing import Any

from metaframe._support.wording import listing, suggestion
from metaframe.data.columns import folded
from metaframe.data.groups import spelt_like
from metaframe.errors import OptionError

SURE = 2
_INERT = (
    r"controls?|controle|kontrolle|ctrl?|ctl|cg|placebo|pbo|plac|sham|none|nothing|vehicle"
    r"|un(treated|exposed|vaccinated)|(no|not|non) ?(treat(ed|ment)|intervention|therapy|exposed)"
    r"|wait(ing)? ?list|对照组?|安慰剂组?"
)
_USUAL = (
    r"(usual|standard|routine|conventional|normal)( of)?( care| treatment| therapy| practice)?"
    r"|(care|treatment) as usual|best supportive care|soc|tau|observation|saline"
    r"|comparator|comparison|reference|no|n|false|0"
)
_FILLER = re.compile(r"\b(the|group|grp|arm|condition|only|alone|matching|matched)\b")
_HINT = re.compile(rf"\b({_INERT}|usual|standard|comparator|no|without)\b")


def control_likeness(level: Any) -> int:
    """How much a name sounds like a control's; from `SURE` up, it is one of the usual names.

    Below that it only has such a word in it, as "tight control" has, or none.
    """
    name = " ".join(_FILLER.sub(" ", re.sub(r"[\W_]", " ", folded(arm_name(level)))).split())
    if re.fullmatch(rf"({_INERT})( control)?", name):
        return SURE + 1
    if re.fullmatch(rf"({_USUAL})( control)?", name):
        return SURE
    return int(_HINT.search(name) is not None)


def arm_name(level: Any) -> str:
    """A level as text, with 1.0 as 1."""
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def stated_level(control: Any, levels: Sequence[Any], header: str) -> Any:
    """The one of `levels` that `control` means. Text can name a number, as on the command line."""
    wanted, names = arm_name(control), [arm_name(level) for level in levels]
    found = [level for level, name in zip(levels, names, strict=True) if name == wanted] or [
        level
        for level, name in zip(levels, names, strict=True)
        if folded(name) == folded(spelt_like([wanted], names)[0]) or level == control
    ]
    if len(found) != 1:
        raise OptionError(
            f"control={control!r} is not one of the arms in '{header}'."
            f"{suggestion(wanted, names)} They are {listing(map(repr, names))}."
        )
    return found[0]
