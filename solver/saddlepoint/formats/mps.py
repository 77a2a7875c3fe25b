"""The syntax of MPS and QPS files, in free or fixed form."""

import itertools
import math
import re
from collections.abc import Callable

from saddlepoint.errors import InvalidProblem, quote, suggest
from saddlepoint.formats.mps_model import Draft
from saddlepoint.formats.text import finite_number, lines, number, refusal
from saddlepoint.problems.qp import QP

_BLOCK_LINES = 256
_UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
}
_PREAMBLE = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME")
_QUADRATIC = ("QUADOBJ", "QSECTION", "QMATRIX")
_SECTIONS = dict.fromkeys((*_PREAMBLE, "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", *_QUADRATIC, "ENDATA"))
_WITH_ARGUMENTS = {"OBJSENSE": 1, "OBJNAME": 1, "QSECTION": 1, "QCMATRIX": 1, "CSECTION": 3}
_SENSES = {sense + end: sense.lower() for sense in ("MIN", "MAX") for end in ("", "IMIZE", "IMISE")}
_VALUED_BOUNDS = ("UP", "LO", "FX")
_OPEN_BOUNDS = {"FR": (-math.inf, math.inf), "MI": (-math.inf, None), "PL": (None, math.inf)}
_DISCRETE_BOUNDS = {"BV": "binary", "LI": "integer", "UI": "integer", "SC": "semi-continuous", "SI": "semi-integer"}
_ONLY_CONTINUOUS = "only continuous problems are solved, and none is relaxed unasked"
_FIXED_FIELDS = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) *")
_START = re.compile(r"^[^\S\n]*(?:NAME(?:\s|$)|(?:ROWS|COLUMNS)[^\S\n]*$)", re.IGNORECASE | re.MULTILINE)


def is_mps(text: str) -> bool:
    return bool(_START.search(text))


def read_mps(text: str, notes: list[str]) -> QP:
    """Free form also reads a fixed file, unless its names hold spaces. If both fail, the later fault is reported."""
    faults: list[tuple[int, str]] = []
    for split in (str.split, _fixed_fields):
        parser = _Parser(split)
        try:
            parser.read(text)
        except ValueError as error:
            faults.append((parser.line, str(error)))
        else:
            return _finish(parser.draft, notes)
    line, detail = max(faults, key=lambda fault: fault[0])
    raise refusal(detail, line)


def _finish(draft: Draft, notes: list[str]) -> QP:
    try:
        problem = draft.problem()
    except InvalidProblem as error:
        if error.errors[0]["pointer"] == "/P":
            raise refusal(f"the quadratic term {error.errors[0]['detail']}", draft.quadratic.lines[0]) from None
        raise
    notes += draft.notes.values()
    return problem


def _fixed_fields(line: str) -> list[str]:
    match = _FIXED_FIELDS.fullmatch(line.rstrip()[:72].ljust(61))  # a card's number follows column 72
    return [field for group in match.groups() if (field := group.strip())] if match else line.split()


class _Parser:
    def __init__(self, split: Callable[[str], list[str]]) -> None:
        self.draft = Draft()
        self.line = 0
        self._split = split
        self._section = ""
        self._read_entry: Callable[[list[str]], None] = self._stray
        self._seen: set[str] = set()
        self._sets: dict[str, str] = {}
        self._readers: dict[str, Callable[[list[str]], None]] = {
            "OBJSENSE": self._sense,
            "OBJSENS": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "COLUMNS": self._column,
            "RHS": self._row_values,
            "RANGES": self._row_values,
            "BOUNDS": self._bound,
            **dict.fromkeys(_QUADRATIC, self._quadratic),
        }

    def read(self, text: str) -> None:
        source = lines(text)
        while block := list(itertools.islice(source, _BLOCK_LINES)):
            if self._section == "COLUMNS" and self.draft.add_columns(list(map(self._split, block)), self.line + 1):
                self.line += len(block)
            else:
                for line in block:
                    self._read_line(line)
        if self._section != "ENDATA":
            raise ValueError("the file ends without ENDATA, so it may be cut short")

    def _read_line(self, line: str) -> None:
        self.line += 1
        if not (fields := self._split(line)):
            return
        if fields[0][0] == "*" and (line[0] == "*" or fields[0] not in self.draft.columns):
            self._comment(line)
        elif (len(fields) < 3 or line[0] != " " or not self._section) and self._is_heading(line, fields):
            self._read_entry = self._begin(fields[0].upper(), line.split(None, 1)[1:])
        else:
            self._read_entry(fields)

    def _comment(self, line: str) -> None:
        if not self._section and line.upper().startswith("*SENSE:MAX"):
            self.draft.commented_max = True

    def _is_heading(self, line: str, fields: list[str]) -> bool:
        word = fields[0].upper()
        if word not in _SECTIONS and word not in _UNSUPPORTED:
            return False
        if word == "NAME":
            return "ROWS" not in self._seen
        if len(fields) == 1:
            return self._section != "OBJNAME" or not line[0].isspace()
        return len(fields) <= 1 + _WITH_ARGUMENTS.get(word, 0) and fields[0] not in self.draft.columns

    def _begin(self, section: str, rest: list[str]) -> Callable[[list[str]], None]:
        if self._section == "ENDATA":
            raise ValueError(f"{section} comes after ENDATA; a file holds one model, with ENDATA last")
        if section in _UNSUPPORTED:
            raise ValueError(f"{section} is not supported: a qp has no {_UNSUPPORTED[section]}")
        if section in self._seen or (section in _QUADRATIC and self._seen.intersection(_QUADRATIC)):
            raise ValueError(f"{section} repeats an earlier section")
        needed = "ROWS" if section == "COLUMNS" else "COLUMNS"
        if section not in (*_PREAMBLE, "ROWS") and needed not in self._seen:
            raise ValueError(f"{section} must come after a {needed} section")
        self._section = section
        self._seen.add(section)
        self.draft.mirrored |= section in ("QUADOBJ", "QSECTION")
        read = self._readers.get(section, self._stray)
        if rest and section == "QSECTION":
            if self._row_index(rest[0].strip()) != self.draft.objective():
                raise ValueError("QSECTION names a constraint, but a qp has no quadratic constraints")
        elif rest and section != "NAME":
            read([rest[0].strip()])
        return read

    def _stray(self, fields: list[str]) -> None:
        if self._section != "ENDATA":
            raise ValueError(f"{quote(fields[0])} is not a section; {suggest(fields[0], _SECTIONS)}")

    def _misshapen(self, fields: list[str], form: str) -> ValueError:
        if len(fields) == 1:
            return ValueError(f"{quote(fields[0])} is neither a section nor a whole entry of {self._section}: {form}")
        return ValueError(f"an entry of {self._section} is {form}, but this line has {len(fields)} fields")

    def _sense(self, fields: list[str]) -> None:
        if len(fields) > 1 or fields[0].upper() not in _SENSES or self.draft.sense:
            raise ValueError(f"OBJSENSE takes MIN or MAX, once, not {quote(' '.join(fields))}")
        self.draft.sense = _SENSES[fields[0].upper()]

    def _objective_name(self, fields: list[str]) -> None:
        self.draft.objective_name = (" ".join(fields), self.line)

    def _row(self, fields: list[str]) -> None:
        if len(fields) != 2 and not (len(fields) > 2 and fields[2][0] == "$"):
            raise self._misshapen(fields, "a type and a name")
        kind, name, rows = fields[0].upper(), fields[1], self.draft.rows
        if kind not in ("N", "E", "L", "G"):
            raise ValueError(f"{quote(fields[0])} is not a type of row; choose from N, E, L, G")
        if name in rows:
            raise ValueError(f"the row {quote(name)} is declared twice")
        rows[name] = len(rows)
        self.draft.row_types.append(kind)

    def _column(self, fields: list[str]) -> None:
        draft, size = self.draft, len(fields)
        if size > 1 and fields[1] not in draft.rows and fields[1].strip("'\"").upper() == "MARKER":
            raise ValueError(f"this MARKER declares integer variables or a special set; {_ONLY_CONTINUOUS}")
        if size not in (3, 5) or fields[-2] not in draft.rows:
            size = len(fields := self._uncommented(fields))
            if size not in (3, 5):
                raise self._misshapen(fields, "a column, then one or two pairs of row and value")
        j = draft.columns.setdefault(fields[0], len(draft.columns))
        draft.linear.add(self._row_index(fields[1]), j, finite_number(fields[2]), self.line)
        if size == 5:
            draft.linear.add(self._row_index(fields[3]), j, finite_number(fields[4]), self.line)

    def _uncommented(self, fields: list[str]) -> list[str]:
        """A $ where a later row's name could stand begins a comment."""
        for k in range(2, len(fields)):
            if fields[k][0] == "$" and fields[k] not in self.draft.rows and fields[k] not in self.draft.columns:
                return fields[:k]
        return fields

    def _row_values(self, fields: list[str]) -> None:
        fields = self._uncommented(fields)
        if not 2 <= len(fields) <= 5:
            raise self._misshapen(fields, "a set's name, then one or two pairs of row and value")
        if len(fields) % 2 == 0 and fields[0] not in self.draft.rows and fields[1] in self.draft.rows:
            raise ValueError(f"the row {quote(fields[-1])} has no value")
        is_first = len(fields) % 2 == 0 or self._is_first_set(fields.pop(0))
        values = self.draft.rhs if self._section == "RHS" else self.draft.ranges
        for name, word in zip(fields[::2], fields[1::2], strict=True):
            if (i := self._row_index(name)) in values and is_first:
                raise ValueError(
                    f"the row {quote(name)} already has a value in {self._section}, on line {values[i][1]}"
                )
            values.setdefault(i, (number(word), self.line))

    def _is_first_set(self, name: str) -> bool:
        first = self._sets.setdefault(self._section, name)
        if name != first and name.upper() != first.upper():
            note = (
                f"line {self.line}: {self._section} has several sets; all apply, and where they overlap the first wins"
            )
            self.draft.notes.setdefault(self._section, note)
            return False
        return True

    def _bound(self, fields: list[str]) -> None:
        kind, *rest = self._uncommented(fields)
        kind, columns = kind.upper(), self.draft.columns
        if kind in _DISCRETE_BOUNDS:
            raise ValueError(f"the bound {kind} makes a variable {_DISCRETE_BOUNDS[kind]}; {_ONLY_CONTINUOUS}")
        if not 1 <= len(rest) <= 3:
            raise self._misshapen(fields, "a type, a set's name, a column and a value")
        if kind in _VALUED_BOUNDS:
            if len(rest) == 1 or (len(rest) == 2 and rest[0] not in columns and rest[1] in columns):
                raise ValueError(f"the bound {kind} on {quote(rest[-1])} has no value")
            value = number(rest.pop())
            sides: tuple[float | None, float | None] = (
                None if kind == "UP" else value,
                None if kind == "LO" else value,
            )
        elif kind in _OPEN_BOUNDS:
            if len(rest) == 3 or (len(rest) == 2 and rest[0] in columns and rest[1] not in columns):
                number(rest.pop())  # some writers add a value, which means nothing
            sides = _OPEN_BOUNDS[kind]
        else:
            raise ValueError(f"{quote(fields[0])} is not a type of bound; choose from UP, LO, FX, FR, MI, PL")
        j = self._column_index(rest[-1])
        if len(rest) == 1 or self._is_first_set(rest[0]) or not self.draft.has_bound(j, *sides):
            self.draft.bound(j, *sides, self.line)

    def _quadratic(self, fields: list[str]) -> None:
        fields = self._uncommented(fields)
        if len(fields) not in (3, 5):
            raise self._misshapen(fields, "two columns and a value")
        j = self._column_index(fields[0])
        for name, word in zip(fields[1::2], fields[2::2], strict=True):
            self.draft.quadratic.add(self._column_index(name), j, finite_number(word), self.line)

    def _row_index(self, name: str) -> int:
        try:
            return self.draft.rows[name]
        except KeyError:
            raise _undeclared(name, self.draft.rows, "ROWS") from None

    def _column_index(self, name: str) -> int:
        try:
            return self.draft.columns[name]
        except KeyError:
            raise _undeclared(name, self.draft.columns, "COLUMNS") from None


def _undeclared(name: str, known: dict[str, int], section: str) -> ValueError:
    advice = f"; {suggest(name, (k[:100] for k in itertools.islice(known, 5000)))}" if known else ""
    return ValueError(f"{quote(name)} is not declared in {section}{advice}")
