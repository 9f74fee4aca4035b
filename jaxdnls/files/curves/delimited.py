"""Split text into rows of cells, finding the separator from the numbers."""

import csv
import re

from jaxdnls.files.curves.cells import PLUS_MINUS, SPREADSHEET_ERROR, count_numbers, is_text
from jaxdnls.files.curves.rows import Row

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR})(?:#+|%+|//+) *")
_REMARK = re.compile(rf"(?<=\d)(?: *(?!{SPREADSHEET_ERROR})#|\t+# | +% +[^\W\d]| +// ).*")
_SPREAD = re.compile(rf"(?<=\d){PLUS_MINUS}(?=[\d.])")
_DECORATION = re.compile(r"(?=.*(?:---|===))[-=+|:\s]+|```\w*|\"?sep=.\"?")


def split_text(text: str, by_position: bool) -> tuple[list[Row], str]:
    """The rows that are not blank, and their separator; " " stands for any run of white space.

    Between spaces, "400 ± 5" or "400 (5)" is one cell, unless the header or the user cuts it.
    """
    lines = re.split(r"\r{0,2}\n|[\r\x85\u2028]", text.replace("，", ",").replace("；", ";"))
    lines = [_without_remark(line) for line in lines]
    separator = _separator([line for line in lines if line.strip() and not COMMENT.match(line)])
    if separator == " " and not by_position and not re.search(r"[^\d\s] +± +[^\d\s.]", text):
        lines = [re.sub(r"(?<=\d)\s*(?:±|\+/-|\+-)\s*(?=[\d.])", "±", line) for line in lines]
        lines = [re.sub(r"(?<=\d) (?=\([\d.]+\))", "", line) for line in lines]
    rows = []
    end = 0
    while end < len(lines):
        start, end = end, _record_end(lines, end, separator)
        line = " ".join(lines[start:end])
        # Excel quotes a comment that holds the separator.
        marker = COMMENT.match(line, 1 if line.startswith('"') else 0)
        if marker:
            line = line[: marker.start()] + line[marker.end() :]
        cells = split_line(line, separator)
        if any(cells) and not _DECORATION.fullmatch(line.strip()):
            rows.append(Row(start + 1, cells, line, marker is not None))
    return rows, separator


def split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").replace("\u3000", " ").strip(" ")
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = re.split(" +", line) if separator == " " else line.split(separator)
    return [cell.strip() for cell in cells]


def _without_remark(line: str) -> str:
    numeric = re.match(r"\s*[-+.]?\d", line) and '"' not in line
    return _REMARK.sub("", line) if numeric and re.search("#|%|//", line) else line


def _record_end(lines: list[str], start: int, separator: str) -> int:
    """A quoted cell may hold line breaks, but a stray quote must not swallow a shot."""
    if lines[start].count('"') % 2 and not COMMENT.match(lines[start]):
        for end in range(start + 1, min(start + 10, len(lines))):
            unquoted = split_line(lines[end].partition('"')[0], separator)
            if count_numbers(unquoted) >= 2:
                break
            if lines[end].count('"') % 2:
                return end + 1
    return start + 1


def _separator(lines: list[str]) -> str:
    """The first separator that cuts most of the numeric lines into two numbers or more."""
    sample = [_SPREAD.sub("±", line[:10_000]) for line in lines[:: len(lines) // 300 + 1]]
    tables = {
        separator: {
            line: cells
            for line in sample
            if count_numbers(cells := split_line(line, separator)) >= 2
        }
        for separator in SEPARATORS
    }
    most = max(map(len, tables.values()))
    if most == 0:
        return next((s for s in SEPARATORS if any(s in line for line in sample)), ",")
    good = [separator for separator, table in tables.items() if 2 * len(table) >= most]
    if good == [",", " "]:  # "0,5 301,1" can be cut either way
        if all(", " in line for line in tables[" "]):
            return ","
        text = {s: sum(is_text(c) for cells in tables[s].values() for c in cells) for s in good}
        named = "," in sample[0] and sample[0] not in tables[","]
        return "," if text[","] < text[" "] or (text[","] == text[" "] and named) else " "
    if good[0] == "\t" and " " in good:
        # Tabs that only align the columns come in varying numbers, or mixed with spaces.
        shots = [line for line, cells in tables[" "].items() if not any(map(is_text, cells))]
        tabs = {line.rstrip().count("\t") for line in shots}
        if len(tabs) > 1 and len({len(tables[" "][line]) for line in shots}) == 1:
            return " "
    return good[0]
