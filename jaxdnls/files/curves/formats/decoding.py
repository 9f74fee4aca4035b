"""From a file's bytes to its text."""

import codecs
import re

from jaxdnls.files.curves.labels import label
from jaxdnls.files.curves.rows import BadFile
from jaxdnls.messages import option, quote

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254"),
    *("gb18030", "cp932", "cp949", "cp950", "cp850", "cp866", "mac_roman"),
]
_SAMPLE = 50_000


def decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and the name of its encoding."""
    name = encoding or _detect(data)
    try:
        text = data.decode(name)
    except UnicodeDecodeError as error:
        raise BadFile(
            f"this is not {name} text. Name the right encoding with {option('encoding')}.",
            data.count(b"\n", 0, error.start) + 1,
        ) from None
    except (LookupError, ValueError):
        raise BadFile(
            f"{option('encoding')} {quote(name)} is unknown. Try utf-8 or cp1252."
        ) from None
    # Appended files repeat the byte-order mark; DOS and interrupted writers pad the end.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if re.search(r"[\x00-\x08]", text):
        raise BadFile("this is neither text nor a workbook or array file. Save the table as CSV.")
    return text, name


def _detect(data: bytes) -> str:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    head = data[:_SAMPLE].rstrip(b"\x00")
    for name, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > len(head) / 4 > 4 * head[low::2].count(0):
            return name
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return _code_page(data)
    return "utf-8"


def _code_page(data: bytes) -> str:
    """The code page in which most words are known ones.

    A table has too few letters for statistics to tell µs from ľs, so they only break ties.
    """
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in data[:_SAMPLE].splitlines() if not line.isascii())
    known = {}
    for name in _CODE_PAGES:
        try:
            data.decode(name)
        except UnicodeDecodeError:
            continue
        words = re.findall(r"[^\s,;_/()\[\]\"]+", sample.decode(name, "replace"))
        foreign = [word for word in words if not word.isascii()][:100]
        known[name] = sum(bool(label(word).kinds) or word[0] == "×" for word in foreign)
        known[name] += len(re.findall(r"\d\xa0\d{3}", sample.decode(name, "replace")))
    best = [name for name in known if known[name] == max(known.values())]
    if best[0] == "cp1252" and (known["cp1252"] or not re.search(rb"[\x80-\xff]{3}", sample)):
        return "cp1252"
    match = from_bytes(sample, cp_isolation=best).best()
    return match.encoding if match else best[0]
