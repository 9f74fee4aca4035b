"""A workbook's number as its format shows it: in percent, with a unit, or with a scale."""

import datetime
import math
import re
from decimal import Decimal
from functools import lru_cache

from jaxdnls.files.curves.cells import Stored, as_ascii
from jaxdnls.files.curves.labels import kelvins, label, time_unit_of

# Quoted text, an escaped character, padding, a colour or condition, an exponent, or one character.
_TOKEN = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|(?i:general|e[-+])|.')
_DIGIT = re.compile(r"[0#?]|(?i:general)")
_CONDITION = re.compile(r"\[(<?)(>?)(=?)([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\]")


def cell_text(value: object, number_format: str = "") -> str:
    """A cell as text. A number keeps all its digits, however few the format shows."""
    if isinstance(value, datetime.time) and not value.hour:  # later ones are clock readings
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return Stored(f"{value.total_seconds()!r} s")
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        return "" if value is None else " ".join(str(value).split())
    sections = _sections(number_format[:300])
    power, unit = next(
        (meaning for test, meaning in sections if test is None or _meets(value, test)), (0, "")
    )
    digits = repr(value) if not power else str(Decimal(repr(value)).scaleb(power))
    return Stored(f"{digits.removesuffix('.0')} {unit}".strip())


def _meets(value: float, test: re.Match[str]) -> bool:
    limit = float(test[4])
    return bool(test[1 if value < limit else 2 if value > limit else 3])


@lru_cache(maxsize=256)
def _sections(number_format: str) -> list[tuple[re.Match[str] | None, tuple[int, str]]]:
    """The condition and the meaning of each part between semicolons that shows digits.

    The parts for negative numbers and for 0 are taken to mean what the first does.
    """
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format):
        parts.append([]) if token == ";" else parts[-1].append(token)
    return [
        (next(filter(None, map(_CONDITION.fullmatch, part)), None), _meaning(part))
        for part in parts
        if any(map(_DIGIT.fullmatch, part))
    ]


def _meaning(tokens: list[str]) -> tuple[int, str]:
    """The power of ten that the stored value is to be multiplied by, and its unit then."""
    if "%" in tokens:
        return 2 * tokens.count("%"), "%"
    last = max(i for i, token in enumerate(tokens) if _DIGIT.fullmatch(token))
    tail = tokens[last + 1 :]
    power = -3 * tail.count(",")  # each comma after the digits divides by 1000
    literals = (t.removeprefix("\\").strip('"') for t in tail if t[0] not in "_*[,")
    text = as_ascii("".join(literals)).strip(" ().")
    if text in ("%", "percent") or time_unit_of(text):
        return power, time_unit_of(text) or "%"
    if kelvins(text) and text != "k" and not (power and text == "K"):
        return power, text
    if scale := label(f"N ({'k' if text == 'K' else text})").scale:
        return 0, f"×{scale.scaleb(power).normalize():f}"
    return 0, f"÷{10**-power}" if power else ""
