"""The header and segments of an AMPL `.nl` file in text form."""

import math
from typing import TypeAlias

from saddlepoint.errors import quote
from saddlepoint.formats.nl_expressions import Lines, number_text, read_expression

Terms: TypeAlias = list[tuple[int, float]]  # variables with their coefficients

_BINARY = "this .nl file is in binary form; write the text form (in AMPL: write gSTUB;)"
_UNSUPPORTED = {"F": "imported functions", "L": "logical constraints"}
_SOS_SUFFIXES = ("sos", "sosno", "sosref", "ref")


class Segments:
    """What the file says. Variable j is named `v{j}`, a defined variable too."""

    def __init__(self, text: str) -> None:
        lines = self._lines = Lines(text)
        self.definitions: dict[str, str] = {}
        self.bodies: dict[int, str] = {}
        self.objectives: dict[int, tuple[str, bool]] = {}  # with whether to maximise
        self.rows: dict[int, Terms] = {}
        self.costs: dict[int, Terms] = {}
        self.start: dict[int, float] = {}
        self.ranges: list[tuple[float, float]] = []
        self.bounds: list[tuple[float, float]] = []
        self._read_header()
        seen = set()
        while line := lines.following():
            if line[0] in _UNSUPPORTED:
                raise lines.fault(f"{_UNSUPPORTED[line[0]]} are not supported")
            fields = line[1:].split()
            key = (line[0], fields[0].lstrip("0") if fields and line[0] in "VCOJG" else "")
            if key in seen and line[0] != "S":
                raise lines.fault(f"the segment {quote(line)} comes twice")
            seen.add(key)
            self._read_segment(line, [*fields, "", ""])
        self._check_complete()

    def _read_header(self) -> None:
        lines = self._lines
        first = lines.take("the header")
        if first[0] != "g":
            raise lines.fault(_BINARY if first[0] == "b" else f"an .nl file starts with g, not {quote(first)}")
        self.solver_options = first[1:].split()  # their count comes first; a .sol file repeats them
        self.n, self.m, self.objective_count, _, _, logical = self._counts(3, 6)
        if self.n == 0:
            raise lines.fault("the model has no variables")
        if max(self.n, self.m, self.objective_count) > len(lines):
            raise lines.fault("the header promises more than the file holds; it may have been cut short")
        self._refuse(logical, "logical constraints")
        self._refuse(sum(self._counts(2, 4)[2:]), "complementarity constraints")
        self._refuse(sum(self._counts(2, 2)), "network constraints")
        self._counts(2, 3)
        self._refuse(self._counts(2, 2)[1], "imported functions")
        self._refuse(sum(self._counts(2, 5)), "integer or binary variables")
        self._nonzeros = self._counts(2, 2)
        self._counts(2, 2)
        self._defined = sum(self._counts(3, 5))

    def _counts(self, least: int, size: int) -> list[int]:
        lines = self._lines
        fields = lines.fields(lines.take("the header"), least, f"at least {least} counts")
        return [lines.whole(field, "a count in the header") for field in [*fields, *"000"][:size]]

    def _refuse(self, count: int, what: str) -> None:
        if count:
            raise self._lines.fault(f"{what} are not supported, and the model has {count}")

    def _read_segment(self, line: str, fields: list[str]) -> None:
        lines, letter = self._lines, line[0]
        if letter == "C":
            i = lines.whole(fields[0], "the constraint's index", self.m)
            self.bodies[i] = read_expression(lines, self._name)
        elif letter == "O":
            i = lines.whole(fields[0], "the objective's index", self.objective_count)
            maximize = lines.whole(fields[1], "the objective's sense", 2) == 1
            self.objectives[i] = read_expression(lines, self._name), maximize
        elif letter == "V":
            j = lines.whole(fields[0], "the defined variable's index", self.n + self._defined)
            if j < self.n:
                raise lines.fault(f"v{j} is an ordinary variable, and cannot be defined")
            terms = self._pairs(fields[1], self.n + self._defined)
            for k, _ in terms:
                self._name(str(k))
            self.definitions[f"v{j}"] = joined(read_expression(lines, self._name), terms)
        elif letter == "J":
            i = lines.whole(fields[0], "the constraint's index", self.m)
            self.rows[i] = self._pairs(fields[1], self.n)
        elif letter == "G":
            i = lines.whole(fields[0], "the objective's index", self.objective_count)
            self.costs[i] = self._pairs(fields[1], self.n)
        elif letter == "x":
            self.start = dict(self._pairs(fields[0], self.n))
        elif letter == "r":
            self.ranges = [self._interval(f"constraint {i}") for i in range(self.m)]
        elif letter == "b":
            self.bounds = [self._interval(f"variable {j}") for j in range(self.n)]
        elif letter == "d":
            self._pairs(fields[0], self.m)
        elif letter == "k":
            for _ in range(lines.whole(fields[0], "the number of columns", self.n)):
                lines.whole(lines.take("a column's count"), "a column's count")
        elif letter == "S":
            if fields[2] in _SOS_SUFFIXES:
                raise lines.fault("special ordered sets (SOS) are not supported")
            for _ in range(lines.whole(fields[1], "the number of entries")):
                lines.take("a suffix's value")
        else:
            raise lines.fault(f"expected the start of a segment, not {quote(line)}")

    def _name(self, field: str) -> str:
        j = self._lines.whole(field, "the variable's index", self.n + self._defined)
        if j >= self.n and f"v{j}" not in self.definitions:
            raise self._lines.fault(f"v{j} is used before it is defined")
        return f"v{j}"

    def _pairs(self, count: str, below: int) -> Terms:
        lines, pairs, what = self._lines, [], "an index and a value"
        for _ in range(lines.whole(count, "the number of entries")):
            line = lines.take(what)
            if len(fields := line.split()) != 2:
                raise lines.fault(f"expected {what}, not {quote(line)}")
            pairs.append((lines.whole(fields[0], "the index", below), lines.number(fields[1])))
        return pairs

    def _interval(self, owner: str) -> tuple[float, float]:
        lines = self._lines
        line = lines.take(f"the bounds of {owner}")
        code, *fields = line.split()
        if code == "5":
            raise lines.fault("complementarity constraints are not supported")
        if len(fields) != {"0": 2, "1": 1, "2": 1, "3": 0, "4": 1}.get(code):
            raise lines.fault(f"expected the bounds of {owner}, not {quote(line)}")
        values = [lines.number(field, may_be_infinite=True) for field in fields]
        lower, upper = values[0] if code in "024" else -math.inf, values[-1] if code in "014" else math.inf
        if lower > upper or lower == math.inf or upper == -math.inf:
            raise lines.fault(f"{owner} has the lower bound {lower:.12g} and the upper bound {upper:.12g}")
        return lower, upper

    def _check_complete(self) -> None:
        entries = [sum(map(len, part.values())) for part in (self.rows, self.costs)]
        for found, promised, what in (
            (len(self.bodies), self.m, "constraints (C)"),
            (len(self.objectives), self.objective_count, "objectives (O)"),
            (len(self.ranges), self.m, "bounds of constraints (r)"),
            (len(self.bounds), self.n, "bounds of variables (b)"),
            (entries[0], self._nonzeros[0], "Jacobian entries (J)"),
            (entries[1], self._nonzeros[1], "gradient entries (G)"),
        ):
            if found < promised:
                cause = f"the header promises {promised} {what} but the file has {found}; it may have been cut short"
                raise self._lines.fault(cause)


def joined(expression: str, terms: Terms) -> str:
    """An expression plus linear terms, as text."""
    linear = "".join(
        f" {'-' if a < 0 else '+'} {'' if abs(a) == 1 else number_text(abs(a)) + '*'}v{j}" for j, a in terms if a
    )
    return linear.removeprefix(" + ").lstrip() if expression == "0" and linear else expression + linear
