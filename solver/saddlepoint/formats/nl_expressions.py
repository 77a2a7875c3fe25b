"""The lines of an AMPL `.nl` file, and its prefix expressions rewritten as the text of an `nlp`."""

from collections.abc import Callable
from dataclasses import dataclass

from saddlepoint.errors import InvalidProblem, quote
from saddlepoint.formats.text import finite_number, number, refusal

_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(5)
_PLUS, _NEGATION, _SUM_OF_LIST = 0, 16, 54
_INFIX = {  # the symbol, how tightly it binds, and how tightly its left and right operands must
    1: (" - ", _SUM, _SUM, _PRODUCT),
    2: ("*", _PRODUCT, _PRODUCT, _POWER),
    3: ("/", _PRODUCT, _PRODUCT, _POWER),
    5: ("^", _POWER, _ATOM, _POWER),
}
_FUNCTIONS = {15: "abs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp"}
_FUNCTIONS |= {45: "cosh", 46: "cos", 47: "atanh", 49: "atan", 50: "asinh", 51: "asin", 52: "acosh", 53: "acos"}
_REFUSED = {4: "mod", 6: "less", 11: "min", 12: "max", 13: "floor", 14: "ceil", 20: "or", 21: "and", 22: "<", 23: "<="}
_REFUSED |= {24: "==", 28: ">=", 29: ">", 30: "!=", 34: "not", 35: "if-then-else", 48: "atan2", 55: "div"}
_REFUSED |= {56: "precision", 57: "round", 58: "trunc", 59: "count", 60: "numberof", 64: "piecewise-linear term"}
_REFUSED |= {65: "if-then-else", 70: "forall", 71: "exists", 72: "==>", 73: "<==>", 74: "alldiff"}


class Lines:
    """Reads on from line to line, past comments and blank lines. Its errors name the line."""

    def __init__(self, text: str) -> None:
        self._lines = text.split("\n")
        self._at = 0

    def __len__(self) -> int:
        return len(self._lines)

    def following(self) -> str | None:
        while self._at < len(self._lines):
            self._at += 1
            if line := self._lines[self._at - 1].partition("#")[0].strip():
                return line
        return None

    def take(self, what: str) -> str:
        if (line := self.following()) is None:
            raise self.fault(f"the file ends where {what} should be; it may have been cut short")
        return line

    def fields(self, line: str, least: int, what: str) -> list[str]:
        if len(fields := line.split()) < least:
            raise self.fault(f"expected {what}, not {quote(line)}")
        return fields

    def whole(self, field: str, what: str, below: int = 2**31) -> int:
        if not (field.isascii() and field.isdigit() and len(field) < 12):
            raise self.fault(f"{what} must be a whole number, not {quote(field)}")
        if int(field) >= below:
            raise self.fault(f"{what} is {field}, but must be less than {below}")
        return int(field)

    def number(self, field: str, may_be_infinite: bool = False) -> float:
        try:
            return number(field) if may_be_infinite else finite_number(field)
        except ValueError as error:
            raise self.fault(str(error)) from None

    def fault(self, cause: str) -> InvalidProblem:
        return refusal(cause, self._at)


@dataclass(slots=True)
class _Open:
    """An operation that waits for operands."""

    left: int  # how many
    between: str
    binding: int  # that the operands after the first need
    closing: str


def number_text(value: float) -> str:
    return repr(value).removesuffix(".0")


def read_expression(lines: Lines, name_of: Callable[[str], str]) -> str:
    """Without recursion, and with only the brackets that are needed."""
    pieces: list[str] = []
    waiting: list[_Open] = []
    needed = _SUM
    while True:
        line = lines.take("an expression")
        if line[0] == "o":
            opening, operation, binding, first = _operation(lines, line)
            if binding < needed:
                opening, operation.closing = "(" + opening, operation.closing + ")"
            pieces.append(opening)
            waiting.append(operation)
            needed = first
            continue
        if line[0] in "nsl":
            text = number_text(lines.number(line[1:]))
            pieces.append(f"({text})" if text[0] == "-" and needed > _SIGN else text)
        elif line[0] == "v":
            pieces.append(name_of(line[1:].strip()))
        elif line[0] in "fh":
            raise lines.fault("imported functions and their string arguments are not supported")
        else:
            raise lines.fault(f"expected an operator, a number or a variable, not {quote(line)}")
        while waiting and waiting[-1].left == 1:
            pieces.append(waiting.pop().closing)
        if not waiting:
            return "".join(pieces)
        waiting[-1].left -= 1
        pieces.append(waiting[-1].between)
        needed = waiting[-1].binding


def _operation(lines: Lines, line: str) -> tuple[str, _Open, int, int]:
    """The text that opens it, the rest of it, how tightly it binds, and how tightly its first operand must."""
    code = lines.whole(line[1:].strip(), "an operator's code")
    if code in _INFIX:
        symbol, binding, left, right = _INFIX[code]
        return "", _Open(2, symbol, right, ""), binding, left
    if code in (_PLUS, _SUM_OF_LIST):
        terms = 2 if code == _PLUS else lines.whole(lines.take("a sum's length"), "a sum's length")
        if terms == 0:
            raise lines.fault("a sum has no terms")
        return "", _Open(terms, " + ", _SUM, ""), _SUM, _SUM
    if code == _NEGATION:
        return "-", _Open(1, "", _SUM, ""), _SIGN, _POWER
    if code in _FUNCTIONS:
        return _FUNCTIONS[code] + "(", _Open(1, "", _SUM, ")"), _ATOM, _SUM
    named = f" ({_REFUSED[code]})" if code in _REFUSED else ""
    raise lines.fault(f"the operator o{code}{named} is not supported; rewrite the model with smooth functions")
