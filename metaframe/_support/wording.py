"""Numbers and lists as they appear in messages and summaries."""

import difflib
import math
import re
from collections.abc import Iterable

# An estimate and its two limits.
Triple = tuple[float, float, float]
# What a fit may claim of its level.
EXACT, APPROXIMATE, BAYESIAN = "exact", "approximate", "Bayesian"
# A value this near the null, as a share of its interval's width, differs only by rounding.
_ROUNDING = 1e-8
_MOST_DIGITS = 14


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
    if 1e-7 <= abs(value) < 1e-4:
        return f"{value:.{digits - 1 - _magnitude(value)}f}"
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


def column(values: Iterable[float], digits: int = 4) -> list[str]:
    """A column of data with one precision: as typed, or `digits` digits if it was derived."""
    values = [float(value) for value in values]
    known = [value for value in values if math.isfinite(value) and value]
    if not known or not 1e-6 < max(map(abs, known)) < 1e12:
        return ["" if math.isnan(value) else f"{value:.{digits}g}" for value in values]
    own = sorted(next((n for n in range(7) if round(x, n) == x), 7) for x in known[:1000])
    sizes = sorted(map(abs, known))
    decimals = max(digits - 1 - _magnitude(sizes[len(sizes) // 2]), 1)
    # A conversion can end after a few decimals too, but it has more than its neighbours.
    typed = [n for n in own if n <= max(decimals, min(own[len(own) // 2], 6))]
    if len(typed) == len(own):
        decimals = typed[-1]
    elif typed:
        decimals = max(typed[-1], decimals - 1, 1, min(1 - _magnitude(sizes[0]), 6))
    return ["" if math.isnan(value) else f"{value:z.{decimals}f}" for value in values]


def interval(low: float, high: float, null: float | None = None) -> str:
    """An interval as ``[low, high]``, with the digits of `result`."""
    return "[{1}, {2}]".format(*result(math.nan, low, high, null))


def result(
    estimate: float, low: float, high: float, null: float | None = None, digits: int = 4
) -> list[str]:
    """An estimate and its limits, with enough digits to tell the limits apart and from `null`."""
    values = _without_rounding((estimate, low, high), null)
    needed, texts = _decimals_for_width(values), []
    for i, value in enumerate(values):
        own = digits
        if value and math.isfinite(value):
            decimals = max(needed, _decimals_from_null(value, null) if i else -math.inf)
            decimals = max(decimals, _decimals_from_end(value, values, null))
            own = int(min(max(digits, decimals + _magnitude(value) + 1), _MOST_DIGITS))
        texts.append(number(value, own))
    return texts


def results_alike(
    results: Iterable[Triple], null: float | None, decimals: int | None = None
) -> list[list[str]]:
    """Estimates and limits with common decimals; more only where `result` would need them.

    If `decimals` is given, every number has just that many.
    """
    rows = [_without_rounding(values, null) for values in results]
    if decimals is not None:
        return [[_fixed(value, decimals) for value in row] for row in rows]
    sizes = sorted(abs(value) for row in rows for value in row if value and math.isfinite(value))
    typical = _magnitude(sizes[len(sizes) // 2]) if sizes else 0
    if not -5 <= typical <= 8:
        return [result(*row, null, digits=3) for row in rows]
    needs = [_decimals_for_width(row) for row in rows]
    known = sorted(filter(math.isfinite, needs)) or [0]
    common = max(1 - typical if typical < 0 else 2 - typical, known[len(known) // 2], 0)

    def text(value: float, row: Triple, decimals: float, is_limit: bool) -> str:
        if not math.isfinite(value) or abs(value) >= 1e9:
            return number(value, 3)
        # A ratio or a limit that is not 0 must not print as 0.
        if value and (is_limit or null != 0):
            decimals = max(decimals, _decimals_from_null(value, 0))
        if is_limit:
            decimals = max(decimals, _decimals_from_null(value, null))
        decimals = max(decimals, _decimals_from_end(value, row, null))
        if 0 < abs(value) < 1e-7 and decimals > common:
            return f"{value:.1e}"
        return _fixed(value, int(min(decimals, _MOST_DIGITS)))

    return [
        [text(value, row, max(common, need), i > 0) for i, value in enumerate(row)]
        for row, need in zip(rows, needs, strict=True)
    ]


def interval_name(guarantee: str) -> str:
    """``CI``, or ``CrI`` for a credible interval."""
    return "CrI" if guarantee == BAYESIAN else "CI"


def typeset(numbers: str) -> str:
    """Numbers with true minus and infinity signs, for a figure."""
    return re.sub(r"-(?=[\d∞])", "−", re.sub(r"\binf\b", "∞", numbers))


def _fixed(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}" if abs(value) < 1e9 else number(value, 3)


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _decimals_for_width(values: Triple) -> float:
    """The decimals at which an interval spans at least three steps of the last one."""
    width = values[2] - values[1]
    real = math.isfinite(width) and width > 1e-12 * abs(values[1]) and width > 1e-300
    return -_magnitude(width / 3) if real else -math.inf


def _decimals_from_null(value: float, null: float | None) -> float:
    """The decimals at which a value no longer rounds to the null."""
    if null is None or not 1e-300 < abs(value - null) < 1e300:
        return -math.inf
    return -_magnitude(1.999 * (value - null))


def _decimals_from_end(value: float, values: Triple, null: float | None) -> float:
    """The decimals at which a proportion or a correlation no longer rounds to ±1."""
    inside = null != 1 and not any(abs(each) > 1 for each in values) and abs(value) < 1 - 1e-12
    return _decimals_from_null(abs(value), 1.0) if inside else -math.inf


def _without_rounding(values: Triple, null: float | None) -> Triple:
    """Put on the null what misses it only by a root finder's tolerance."""
    if null is None:
        # With no null stated, a tiny positive number may be a true ratio or proportion.
        if not any(value < 0 for value in values):
            return values
        null = 0.0
    gaps = [abs(value - null) for value in values if math.isfinite(value)]
    # A ratio's upper limit can be vast, so its reach is taken as at most the null itself.
    noise = _ROUNDING * min(max(gaps, default=0.0), null or math.inf)
    estimate, low, high = (null if abs(value - null) < noise else value for value in values)
    return estimate, low, high


def p_value(p: float) -> str:
    """A p-value to four decimals."""
    if math.isnan(p):
        return "n/a"
    if p >= 0.99995:
        return ">0.9999"
    return "<0.0001" if p < 0.0001 else f"{p:.4f}"


def p_clause(p: float) -> str:
    """``p = 0.0469`` or ``p < 0.0001``."""
    text = p_value(p)
    return f"p {text[0]} {text[1:]}" if text[0] in "<>" else f"p = {text}"


def percent(level: float) -> str:
    """A confidence level as ``95%``."""
    return f"{100 * level:.10g}%"


def sentence_case(text: str) -> str:
    """Capitalise the first letter and leave the rest, which may be a user's column name."""
    return text[:1].upper() + text[1:]
