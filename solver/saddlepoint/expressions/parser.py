"""Text to graph, by operator precedence and without recursion. The text is only ever matched, never run."""

import math
import re
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

from saddlepoint.errors import InvalidProblem, quote, suggest
from saddlepoint.expressions.graph import NUMBER, Builder, Refused, Term, Value
from saddlepoint.expressions.operators import FUNCTIONS

DEEPEST = 1000
NAME = re.compile(r"[^\W\d]\w*")
RESERVED = frozenset((*FUNCTIONS, "pi"))

_TOKEN = re.compile(r"[^\W\d]\w*|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\*\*|[<>=!]=|\S")
_END = ""
_RELATIONS = ("<=", ">=", "==")
_GROUP, _SUM, _PRODUCT, _SIGN, _POWER = range(5)  # how tightly each binds
_BINDING = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER, "**": _POWER}
_HINTS = {
    "=": "write == for an equality",
    "<": "write <=; a strict inequality has no optimum",
    ">": "write >=; a strict inequality has no optimum",
    "!=": "a constraint takes <=, >= or ==",
    ",": "a function takes one argument, and a decimal point is '.'",
    "[": "a name has only letters, digits and _, as in x_1",
    "≤": "write <=",
    "≥": "write >=",
    "−": "write the ASCII -",
    "×": "write *",
    "·": "write *",
}
_MOST_CANDIDATES = 2000


class Constraint(NamedTuple):
    lower: float
    node: int
    upper: float


class Parser:
    """Reads expressions over the given variables into one `Builder`."""

    def __init__(self, variables: list[str]) -> None:
        build = self.builder = Builder(len(variables))
        self._atoms: dict[str, Term] = {name: (1.0, j) for j, name in enumerate(variables)}
        self._atoms["pi"] = (math.pi, NUMBER)
        self._actions: dict[str, Callable[[Value, Value], Value]] = {
            "+": build.add,
            "-": build.subtract,
            "*": build.multiply,
            "/": build.divide,
            "^": build.power,
            "**": build.power,
        }
        self._text = ""
        self._tokens: list[str] = []

    def define(self, name: str, text: str) -> None:
        self._atoms[name] = self._whole(text)

    def expression(self, text: str) -> int:
        term = self._whole(text)
        try:
            return self.builder.node(term)
        except Refused as error:
            raise self._fault(0, str(error)) from None

    def constraint(self, text: str) -> Constraint:
        tokens, ends = self._begin(text), [-1]
        sides: list[Value] = []
        while len(ends) == 1 or tokens[ends[-1]] != _END:
            if len(sides) == 3:
                raise self._fault(ends[-1], "a constraint has at most two comparisons")
            side, end = self._side(ends[-1] + 1)
            sides.append(side)
            ends.append(end)
        if len(sides) == 1:
            raise self._fault(ends[1], "a constraint needs <=, >= or ==")
        try:
            return self._comparison(sides, ends[1]) if len(sides) == 2 else self._chain(sides, ends[1], ends[2])
        except Refused as error:
            raise self._fault(ends[1], str(error)) from None

    def _comparison(self, sides: list[Value], at: int) -> Constraint:
        """A right side of plain numbers is the bound, which the tolerance is relative to; any other moves left."""
        (left, right), relation, bound = sides, self._tokens[at], 0.0
        if isinstance(right, tuple) and right[1] == NUMBER and not any(map(NAME.match, self._tokens[at:])):
            bound = right[0]
        else:
            left = self.builder.subtract(left, right)
        lower, upper = -math.inf if relation == "<=" else bound, math.inf if relation == ">=" else bound
        return Constraint(lower, self.builder.node(left), upper)

    def _chain(self, sides: list[Value], first: int, second: int) -> Constraint:
        relation = self._tokens[first]
        if relation == "==" or self._tokens[second] != relation:
            raise self._fault(second, "a chain is a <= ... <= b or b >= ... >= a")
        left, right = self.builder.term(sides[0]), self.builder.term(sides[2])
        if left[1] != NUMBER or right[1] != NUMBER:
            at = 0 if left[1] != NUMBER else second + 1
            raise self._fault(at, "the ends of a chain must be constant; write two constraints")
        lower, upper = (left[0], right[0]) if relation == "<=" else (right[0], left[0])
        if lower > upper:
            raise self._fault(0, f"the lower end {lower:.12g} is above the upper end {upper:.12g}")
        return Constraint(lower, self.builder.node(sides[1]), upper)

    def _begin(self, text: str) -> list[str]:
        self._text, self._tokens = text, _TOKEN.findall(text)
        self._tokens.append(_END)
        return self._tokens

    def _whole(self, text: str) -> Term:
        tokens = self._begin(text)
        value, end = self._side(0)
        if tokens[end] != _END:
            raise self._fault(end, f"{tokens[end]!r} belongs in a constraint")
        try:
            return self.builder.term(value)
        except Refused as error:
            raise self._fault(0, str(error)) from None

    def _side(self, at: int) -> tuple[Value, int]:
        """The expression that starts at this token, and the place of the comparison or the end that follows it."""
        tokens, atoms, build, actions = self._tokens, self._atoms, self.builder, self._actions
        waiting: list[tuple[int, int, Value | None]] = []  # binding, token's place, left operand
        place = at
        try:
            while True:
                value: Value | None = atoms.get(tokens[at]) or self._number(at)
                if value is None:
                    at = self._open(at, waiting)
                    continue
                while True:
                    at += 1
                    binding = _BINDING.get(tokens[at], _SUM)
                    while waiting and binding <= waiting[-1][0] and binding != _POWER:
                        _, place, left = waiting.pop()
                        value = build.negate(value) if left is None else actions[tokens[place]](left, value)
                    if tokens[at] != ")" or not waiting:
                        break
                    place = waiting.pop()[1]
                    if tokens[place] != "(":
                        value = build.call(tokens[place], value)
                if tokens[at] not in _BINDING:
                    self._close(at, waiting)
                    return value, at
                waiting.append((binding, at, value))
                if len(waiting) > DEEPEST:
                    raise self._too_deep(at)
                at += 1
        except Refused as error:
            raise self._fault(place, str(error)) from None

    def _number(self, at: int) -> Term | None:
        token = self._tokens[at]
        if token in (_END, ".") or token[0] not in "0123456789.":
            return None
        if math.isinf(number := float(token)):
            raise self._fault(at, f"{quote(token)} is too large for floating point")
        return self._atoms.setdefault(token, (number, NUMBER))

    def _open(self, at: int, waiting: list[tuple[int, int, Value | None]]) -> int:
        """Take a sign, a bracket or a function with its bracket. Returns the next token's place."""
        token = self._tokens[at]
        if len(waiting) >= DEEPEST:
            raise self._too_deep(at)
        if token == "-":
            waiting.append((_SIGN, at, None))
        elif token == "(" or (token in FUNCTIONS and self._tokens[at + 1] == "("):
            waiting.append((_GROUP, at, None))
            return at + 1 + (token != "(")
        elif token != "+":
            raise self._fault(at, self._not_an_operand(at))
        return at + 1

    def _close(self, at: int, waiting: list[tuple[int, int, Value | None]]) -> None:
        token = self._tokens[at]
        if token == ")":
            raise self._fault(at, "this ')' closes nothing")
        if token != _END and token not in _RELATIONS:
            hint = _HINTS.get(token, "write * for a product" if token == "(" or token[0].isalnum() else None)
            raise self._fault(at, f"expected an operator, not {quote(token)}" + (f"; {hint}" if hint else ""))
        if waiting:
            place = waiting[-1][1]
            raise self._fault(place + (self._tokens[place] != "("), "this '(' is never closed")

    def _not_an_operand(self, at: int) -> str:
        token = self._tokens[at]
        if token in FUNCTIONS:
            return f"{token} is a function; write {token}(...)"
        if not NAME.match(token):
            hint = f"; {_HINTS[token]}" if token in _HINTS else ""
            return f"expected a number, a name or '(', not {quote(token) if token else 'the end'}{hint}"
        if self._tokens[at + 1] == "(":
            return f"{quote(token)} is not a function; {suggest('log' if token == 'ln' else token, FUNCTIONS)}"
        names = [name for name in self._atoms if name[0] not in "0123456789."]
        if len(names) > _MOST_CANDIDATES:
            letters = set(token.lower())
            names.sort(key=lambda name: len(letters ^ set(name.lower())) + abs(len(name) - len(token)))
        return f"{quote(token)} is not a variable; {suggest(token, names[:_MOST_CANDIDATES])}"

    def _too_deep(self, at: int) -> InvalidProblem:
        return self._fault(at, f"is nested more than {DEEPEST} deep; name inner parts under definitions")

    def _fault(self, at: int, cause: str) -> InvalidProblem:
        found = next(islice(_TOKEN.finditer(self._text), at, None), None)
        offset = found.start() if found else len(self._text.rstrip())
        line, column = self._text.count("\n", 0, offset) + 1, offset - self._text.rfind("\n", 0, offset)
        return InvalidProblem.at(detail=f"{f'line {line}, ' if line > 1 else ''}column {column}: {cause}")


def names_in(text: str) -> set[str]:
    """A superset of the names that the text uses."""
    return set(_TOKEN.findall(text))
