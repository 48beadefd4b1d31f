"""Numbers and lists as they appear in messages and summaries."""

import difflib
import math
from collections.abc import Iterable


def listing(items: Iterable[object], conjunction: str = "and", most: int | None = 10) -> str:
    """Join items as in a sentence, counting those beyond the first `most`."""
    words = [str(item) for item in items]
    if most is not None and len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most:,} more"]
    if len(words) <= 1:
        return "".join(words)
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}"


def count(n: int, singular: str = "study", plural: str = "studies") -> str:
    """A number with its noun: ``1 study``, ``8 studies``."""
    return f"{n:,} {singular if n == 1 else plural}"


def name_studies(labels: Iterable[object]) -> str:
    """Name studies in a message: ``study 'A'``, ``studies 'A' and 'B'``."""
    quoted = [f"'{label}'" for label in dict.fromkeys(labels)]
    return f"{'study' if len(quoted) == 1 else 'studies'} {listing(quoted)}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """`` Did you mean 'x'?`` for the nearest known word, or nothing."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""


def number(value: float, digits: int = 4) -> str:
    """A number to `digits` significant digits, never rounding away whole units."""
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    if value == 0:
        return "0"
    if 10 ** (digits - 1) - 0.5 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}"


def numbers_alike(values: Iterable[float], digits: int = 3) -> list[str]:
    """Numbers with common decimals, enough to give the typical one `digits` digits."""
    values = list(values)
    sizes = sorted(abs(value) for value in values if math.isfinite(value) and value != 0)
    decimals = digits - 1 - math.floor(math.log10(sizes[len(sizes) // 2])) if sizes else 0
    if not -6 <= decimals <= 7:
        return [number(value, digits) for value in values]
    decimals = max(decimals, 0)
    # A value that would print as zero, or at great length, keeps its own format.
    return [
        f"{value:z.{decimals}f}"
        if value == 0 or 10.0**-decimals <= abs(value) < 1e9
        else number(value, 1 if abs(value) < 1 else digits)
        for value in values
    ]


def interval(low: float, high: float) -> str:
    """An interval as ``[low, high]``."""
    return f"[{number(low)}, {number(high)}]"


def p_value(p: float) -> str:
    """A p-value to four decimals."""
    if math.isnan(p):
        return "n/a"
    return "<0.0001" if p < 0.0001 else f"{p:.4f}"


def p_clause(p: float) -> str:
    """``p = 0.0469`` or ``p < 0.0001``."""
    text = p_value(p)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def percent(level: float) -> str:
    """A confidence level as ``95%``."""
    return f"{100 * level:.10g}%"


def sentence_case(text: str) -> str:
    """Capitalise the first letter and leave the rest, which may be a user's column name."""
    return text[:1].upper() + text[1:]
