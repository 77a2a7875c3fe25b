"""Where a table stands in a CSV file: its delimiter, its header and its first row of data."""

import contextlib
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from saddlepoint.errors import InvalidProblem, quote
from saddlepoint.formats.cells import is_missing, readings
from saddlepoint.formats.text import lines, refusal

_DELIMITERS = "\t;,| "  # the earlier wins a tie
_HAS_NUMBER = re.compile(r"(?<!\w)\d")
_SAMPLE_ROWS = 60
_SAMPLE_CELLS = 20_000
_SAMPLE_CHARACTERS = 4_000_000


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(bool(cell.strip()) for cell in self.cells)


class Layout(NamedTuple):
    delimiter: str
    header: Row | None
    start: int  # the first line that may hold data


def rows(text: str, delimiter: str, start: int = 1) -> Iterator[Row]:
    """The rows that are not empty, from the line `start` on. A space as delimiter stands for any run of blanks."""
    source: Iterator[str] = itertools.islice(lines(text), start - 1, None)
    if delimiter == " ":
        source = (" ".join(line.split()) + "\n" for line in source)
    latest = ""  # a line of "" alone is how a single column's empty cell is written
    reader, line = (
        csv.reader((latest := content for content in source), delimiter=delimiter, skipinitialspace=True),
        start,
    )
    try:
        for cells in reader:
            if (joined := "".join(cells)).strip() or (cells == [""] and latest.startswith('""')):
                if "\n" in joined and cells[-1].endswith("\n") and next(source, None) is None:
                    raise csv.Error("it runs to the end of the file")
                yield Row(line, cells)
            line = start + reader.line_num
    except csv.Error as error:
        raise refusal(f"a cell is too long, or its quotation mark is never closed: {error}", line) from None


def sample(text: str, delimiter: str, start: int = 1, most: int = _SAMPLE_ROWS) -> list[Row]:
    found, cells = [], 0
    for row in itertools.islice(rows(text, delimiter, start), most):
        found.append(row)
        if (cells := cells + len(row.cells)) > _SAMPLE_CELLS and len(found) > 4:
            break
    return found


def find_layout(text: str, delimiter: str | None, decimal: str | None, header_row: int | None) -> Layout:
    start = header_row or 1
    if declared := re.match(r'"?sep=([\t;,|])"?\n', text, re.IGNORECASE):  # Excel's own way to say it
        delimiter, start = delimiter or declared[1], max(start, 2)
    delimiter = delimiter or _delimiter(text, start, decimal)
    first = sample(text, delimiter, start)
    if not first or (header_row and first[0].line != header_row):
        raise refusal(f"header_row is {header_row}, but that row is empty" if header_row else "the table is empty")
    if header_row == 0:
        return Layout(delimiter, None, start)
    header, data = (first[0], first[1:]) if header_row else _split_at_header(first, delimiter)
    if not data:
        raise refusal("the table has a header but no rows of data")
    return Layout(delimiter, header and _uncommented(header, delimiter), data[0].line)


def _delimiter(text: str, start: int, decimal: str | None) -> str:
    """The one that cuts the rows most evenly into numbers."""
    scores = {delimiter: _score(text, delimiter, start) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    top = itertools.islice(lines(text), start - 1, start - 1 + _SAMPLE_ROWS) if best in ", " else ()
    whole_lines = [line.strip() for line in top if line.strip()]
    words = list(itertools.takewhile(lambda line: not readings(line), whole_lines))
    numbers = whole_lines[len(words) :]
    if scores[best] and numbers and all(readings(line, ",") for line in numbers):
        # Each line is also one number with a decimal comma. What stands above tells, if anything does.
        if decimal == "," and best == ",":
            return ";"
        if words and best not in words[-1] and not decimal:
            if not all(best in line for line in numbers):
                return ";"
            example = f"{quote(numbers[0])} could be one number or several"
            raise refusal(f"{example}; upload the file with delimiter=; for one column, or else with header_row=0 "
                          f"and without the line {quote(words[-1])}", start + len(words))  # fmt: skip
    if scores[best]:
        return best
    return "," if ";" in text[:10_000] and decimal != "," else ";"  # one column: any that splits nothing


def _score(text: str, delimiter: str, start: int) -> float:
    found: list[list[str]] = []
    with contextlib.suppress(InvalidProblem):  # the rows above a broken one still count
        for row in itertools.islice(rows(text[:_SAMPLE_CHARACTERS], delimiter, start), _SAMPLE_ROWS):
            found.append(row.cells)
    counts = [(len(cells), sum(bool(readings(cell)) for cell in cells[:200])) for cells in found]
    widths = Counter(width for width, numbers in counts if numbers and (width > 1 or delimiter == " "))
    if not widths or (width := max(widths, key=lambda w: (widths[w], w == 1, w))) == 1:
        return 0.0
    even = [cells[:200] for cells in found if len(cells) == width]
    numeric = sum(numbers for w, numbers in counts if w == width)
    with_numbers = [cells for cells in even if any(map(readings, cells))]
    share = numeric / sum(bool(cell.strip()) for cells in with_numbers for cell in cells)
    return (len(even) / len(found)) ** 2 * (1 + share) * (0.75 if delimiter == " " else 1)


def _split_at_header(first: list[Row], delimiter: str) -> tuple[Row | None, list[Row]]:
    """The header has words where the rows below have numbers. Whatever is above it is a title."""
    numeric = [{j for j, cell in enumerate(row.cells) if readings(cell)} for row in first]
    with_numbers = [columns for columns in numeric if columns]
    if not with_numbers:
        begins = quote(delimiter.join(first[0].cells))
        raise refusal(f"the file is not CSV with numbers, .npy, .npz, Matrix Market, LIBSVM or PNG; it begins {begins}")
    tally = Counter(j for columns in with_numbers for j in columns)
    usual = {j for j, count in tally.items() if 2 * count >= max(tally.values())}
    whole = next((k for k, columns in enumerate(numeric) if usual <= columns), numeric.index(with_numbers[0]))

    def words(row: Row) -> int:
        cells = _uncommented(row, delimiter).cells
        return sum(not is_missing(cells[j]) and not readings(cells[j]) for j in usual if j < len(cells))

    def is_header(k: int) -> bool:
        row, named = first[k], words(first[k])
        lone_title = row.filled == 1 < len(usual) and row.cells[0].strip()
        if len(row.cells) == 1 and k and first[k - 1].line == row.line - 1 and _HAS_NUMBER.search(row.cells[0]):
            return False  # more likely a bad first cell than a header below a title
        return named > 0 and not lone_title and named > len(usual & numeric[k]) and 2 * named >= len(usual)

    if headers := [k for k in range(whole) if is_header(k)]:
        # The fullest; of equals the last, unless it stands right below another, where it is a bad row of data.
        fullest = max(_uncommented(first[k], delimiter).filled for k in headers)
        fitting = [k for k in headers if len(_uncommented(first[k], delimiter).cells) == len(first[whole].cells)]
        equals = fitting or [k for k in headers if _uncommented(first[k], delimiter).filled == fullest]
        k = max(equals, key=lambda k: (words(first[k]), k))
        while k - 1 in equals and len(first[k].cells) > 1 and first[k - 1].line == first[k].line - 1:
            if first[k - 1].filled < first[k].filled or first[k - 1].cells[0].startswith("#"):
                break
            k -= 1
        return first[k], first[k + 1 :]
    titles = 0
    while titles < whole and not numeric[titles] and words(first[titles]):
        titles += 1
    return None, first[titles:]


def _uncommented(header: Row, delimiter: str) -> Row:
    """NumPy's savetxt writes the header as a comment."""
    first, *rest = header.cells
    if delimiter == " " and first == "#":
        return Row(header.line, rest)
    return Row(header.line, [first.removeprefix("# "), *rest])
