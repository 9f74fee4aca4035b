"""Sums, differences, ratios and lists of columns, as in `a/(a+b)`: parsed, never run as code."""

import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_LEVELS = ("+-", "*/")
_SIGNS = "+-*/,()"
_LONGEST = 2000


class Operation(NamedTuple):
    sign: str
    left: "Formula"
    right: "Formula"


# A column's index, a constant, or an operation on two formulas.
Formula = int | float | Operation


class Unreadable(ValueError):
    """Its argument is the part of the text that names no column, or "" for bad grammar."""


def parse(text: str, column: Callable[[str], int | None]) -> list[Formula]:
    """The formulas between the commas. `column` finds a name, and the longest name comes first.

    Whole numbers are positions, so a constant has a decimal point: `1.0-loss`.
    """
    if len(text) > _LONGEST or text.count("(") > 100:
        raise Unreadable("")
    tokens = _tokens(text, column)[::-1]

    def expression(level: int = 0) -> Formula:
        if level == len(_LEVELS):
            return operand()
        formula = expression(level + 1)
        while tokens and tokens[-1] in tuple(_LEVELS[level]):
            formula = Operation(str(tokens.pop()), formula, expression(level + 1))
        return formula

    def operand() -> Formula:
        token = tokens.pop() if tokens else ""
        if not isinstance(token, str):
            return token
        if token == "(":
            inside = expression()
            if tokens and tokens.pop() == ")":
                return inside
        raise Unreadable("")

    formulas = [expression()]
    while tokens:
        if tokens.pop() != ",":
            raise Unreadable("")
        formulas.append(expression())
    if not all(map(columns_of, formulas)):
        raise Unreadable(text)
    return formulas


def _tokens(text: str, column: Callable[[str], int | None]) -> list[str | int | float]:
    tokens: list[str | int | float] = []
    while text := text.strip():
        ends = [match.start() for match in re.finditer(r"[-+*/,)]|$", text[:200])]
        found = ((end, column(text[:end].strip())) for end in reversed(ends))
        end, index = next((pair for pair in found if pair[1] is not None), (0, None))
        if index is not None:
            tokens.append(index)
        elif constant := re.match(r"\d{0,20}\.\d+|\d{1,20}\.", text):
            tokens.append(float(constant[0]))
            end = constant.end()
        elif text[0] in _SIGNS:
            tokens.append(text[0])
            end = 1
        else:
            raise Unreadable(re.split(r"[-+*/,]", text)[0].strip())
        text = text[end:]
        if len(tokens) > 400:
            raise Unreadable("")
    return tokens


def columns_of(formula: Formula) -> list[int]:
    """The columns in a formula, once each."""
    if isinstance(formula, Operation):
        return list(dict.fromkeys(columns_of(formula.left) + columns_of(formula.right)))
    return [formula] if isinstance(formula, int) else []


def evaluate(formula: Formula, values: Mapping[int, Any]) -> Any:
    """The formula's value, given that of each column."""
    if isinstance(formula, Operation):
        sides = evaluate(formula.left, values), evaluate(formula.right, values)
        return _OPERATORS[formula.sign](*sides)
    return values[formula] if isinstance(formula, int) else np.float64(formula)
